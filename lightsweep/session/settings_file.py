"""Keeps what the user said of a pan beside its checkpoint, so that nobody need say it twice."""

import json
from dataclasses import fields, replace
from pathlib import Path

import msgspec

from lightsweep.atomic import replacing
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.settings import Settings
from lightsweep.profiles.file import read_profile, write_profile

FORMAT = 1
SETTINGS, _PROFILE = "settings.json", "given-profile.json"

_OPTIONS = [field for field in fields(Settings) if field.name != "profile"]


def write_settings(folder: Path, settings: Settings) -> None:
    write_profile(folder / _PROFILE, settings.profile)
    document = {"format": FORMAT} | {option.name: getattr(settings, option.name) for option in _OPTIONS}
    with replacing(folder / SETTINGS) as scratch:
        scratch.write_bytes(msgspec.json.format(msgspec.json.encode(document)))


def read_settings(folder: Path) -> Settings | None:
    """None where the folder holds no checkpoint."""
    path = folder / SETTINGS
    if not path.is_file():
        return None
    try:
        document = json.loads(path.read_bytes())
        version = int(document["format"])
        known = [option for option in _OPTIONS if option.name in document and version <= FORMAT]
        options = {option.name: msgspec.convert(document[option.name], option.type) for option in known}
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise UnusableInputError(f"{path} is damaged ({error}); copy the folder again") from error
    if version > FORMAT:
        raise UnusableInputError(
            f"{path} has format {version}, but this version reads {FORMAT}; upgrade Lightsweep"
        )
    return replace(Settings(**options), profile=read_profile(folder / _PROFILE))
