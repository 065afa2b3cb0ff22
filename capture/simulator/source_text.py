"""Reads and writes the text `sim:key=value,...`. The fields of `Setup` say what each value may be."""

import difflib
import math
import re
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from lightsweep.stream.errors import BadSourceError

_SWITCH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


def parse_options(source: str, kinds: dict[str, Any]) -> dict[str, Any]:
    """`kinds` gives each option's type."""
    options = {}
    for item in filter(str.strip, source.partition(":")[2].split(",")):
        written, equals, text = (part.strip() for part in item.partition("="))
        if not equals and written.lower().endswith((".hdr", ".exr")):
            written, equals, text = "scene", "=", written
        name = written.lower().replace("-", "_").replace("color", "colour")
        if name not in kinds:
            near = difflib.get_close_matches(name, kinds, 1)
            remedy = f"did you mean {near[0]}?" if near else f"the options are {', '.join(kinds)}"
            raise BadSourceError(f"sim has no option {written!r}; {remedy}")
        if name in options:
            raise BadSourceError(f"sim option {name} is given twice; keep one")
        options[name] = _parse(
            name, text if equals or kinds[name] not in (bool, bool | None) else "on", kinds[name]
        )
    return options


def write_options(options: dict[str, Any]) -> str:
    items = [f"{name}={_write(name, value)}" for name, value in options.items()]
    return f"sim:{','.join(items)}" if items else "sim"


def parse_format(name: str) -> dict[str, Any]:
    if not (found := re.fullmatch(r"(rgb|gr[ae]y|mono|y)([0-9]{0,2})", name.lower())):
        raise BadSourceError(f"the simulator has no format {name!r}; use RGB8 to RGB16, or GREY8 to GREY16")
    return {"colour": found[1] == "rgb", "bits": int(found[2] or 8)}


def _write(name: str, value: Any) -> str:
    if isinstance(value, tuple):
        return ("x" if name == "size" else ":").join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _parse(name: str, text: str, kind: Any) -> Any:
    kinds = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    choices = sorted((one for one in kinds if one is not NoneType), key=lambda one: one is str)
    for choice in choices:
        try:
            return _parse_as(text, choice)
        except (ValueError, KeyError):
            continue
    raise BadSourceError(f"sim option {name} is {text!r}; give {_describe(name, choices[-1])}")


def _parse_as(text: str, kind: Any) -> Any:
    if get_origin(kind) is Literal:
        return {word: word for word in get_args(kind)}[text.lower().replace("polarizer", "polariser")]
    if get_origin(kind) is tuple:
        values = tuple(_parse_as(part, get_args(kind)[0]) for part in re.split("[:xX]", text))
        if len(values) != 2 and ... not in get_args(kind):
            raise ValueError(text)
        return values
    if kind is bool:
        return _SWITCH[text.lower()]
    value = kind(text)
    if not text or (kind is float and not math.isfinite(value)):
        raise ValueError(text)
    return value


def _describe(name: str, kind: Any) -> str:
    if get_origin(kind) is Literal:
        return f"one of {', '.join(get_args(kind))}"
    if get_origin(kind) is tuple:
        return "a width and height, as in 640x480" if name == "size" else "two numbers, as A:B"
    return {bool: "true or false", int: "a whole number", float: "a number"}.get(kind, "a name")
