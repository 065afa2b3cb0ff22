"""Keeps compiled kernels on disk, under a fingerprint of all that went into each.

numba's own cache watches only a kernel's file, so it would serve stale code after a change to a step or
a constant from another module. It also raises where no folder can be written; we then compile each time.
We do the same under a release of numba that has changed the private names on which this is built.
"""

import hashlib
import inspect
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_log = logging.getLogger(__name__)


def cache_for(function: Callable[..., Any], options: object) -> Any | None:
    """For a dispatcher of `function` that compiles with these options; None if there can be none."""
    stamp = fingerprint(function, options)
    try:
        for folder in _folders():
            with suppress(OSError):
                return _cache_in(folder, stamp, function)
    except (ImportError, AttributeError, TypeError, RuntimeError) as error:
        _log.info("this numba cannot keep compiled kernels, so each run compiles them: %s", error)
    return None


def dispatcher(function: Callable[..., Any], cache: Any | None, **options: object) -> Any:
    """`numba.njit` with those options, which keeps what it compiles in a cache from `cache_for`."""
    import numba

    compiled = numba.njit(**options)(function)
    compiled._cache = cache or compiled._cache
    return compiled


def holds_a_kernel(cache: Any) -> bool:
    with suppress(AttributeError, TypeError):
        return bool(cache._cache_file._load_index())
    return False


def fingerprint(function: Callable[..., Any], options: object = None) -> str:
    """Changes with the function's code, and with any step or constant that it reaches."""
    digest = hashlib.sha256(repr(options).encode())
    for part in _parts(function, set()):
        digest.update(part)
    return digest.hexdigest()[:20]


def _folders() -> Iterator[Path]:
    from numba.misc.appdirs import user_cache_dir

    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield Path(__file__).parent / "__pycache__"
    yield Path(user_cache_dir("lightsweep", appauthor=False))


def _cache_in(folder: Path, stamp: str, function: Callable[..., Any]) -> Any:
    from numba.core import caching
    from numba.core.runtime import rtsys

    begin_runtime, load = rtsys.initialize, caching.FunctionCache._load_overload

    class Locator(caching._CacheLocator):  # type: ignore[misc]
        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> str:
            return stamp

        get_disambiguator = get_source_stamp

        @classmethod
        def from_function(cls, *_: object) -> "Locator":
            return cls()

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = type("Storage", (caching.CompileResultCacheImpl,), {"_locator_classes": (Locator,)})

        def load_overload(self, signature: Any, context: Any) -> Any:
            """numba's own first imports its whole compiler, which a stored kernel does not need."""
            begin_runtime(context)
            with suppress(OSError):
                return load(self, signature, context)

    Locator().ensure_cache_path()
    cache = Cache(function)
    if cache.cache_path != str(folder):  # it would go by numba's own stamp, and serve stale code
        raise RuntimeError("the cache ignores its locator")
    return cache


def _parts(value: Any, seen: set[int]) -> Iterator[bytes]:
    value = getattr(value, "py_func", value)
    if inspect.isfunction(value):
        if id(value) not in seen:
            seen.add(id(value))
            yield from _parts(value.__defaults__, seen)
            yield from _code_parts(value.__code__, value.__globals__, seen, value.__doc__)
    elif isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, int | float | str | tuple | np.generic):
        yield repr(value).encode()
    elif definition := getattr(value, "_defn", None):  # an intrinsic, which its whole module defines
        yield Path(inspect.getfile(definition)).read_bytes()


def _code_parts(code: CodeType, scope: dict[str, Any], seen: set[int], doc: str | None) -> Iterator[bytes]:
    yield code.co_code + repr(code.co_names).encode()
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_parts(constant, scope, seen, doc)
        elif constant is not doc:
            yield repr(constant).encode()
    used = [scope[name] for name in code.co_names if name in scope]
    ours = [m for m in used if isinstance(m, ModuleType) and m.__name__.startswith("lightsweep.")]
    for value in used + [vars(module).get(name) for module in ours for name in code.co_names]:
        yield from _parts(value, seen)
