"""How per-pixel work is compiled.

A kernel's annotations are its signature, so every kernel can be compiled before the first frame
arrives and no odd argument starts the compiler in mid-pan.
"""

import functools
import itertools
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numba import types

from lightsweep.processing.arrays import Array
from lightsweep.processing.runtime.cores import this_thread
from lightsweep.processing.runtime.kernel_cache import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])
Floats1: TypeAlias = Annotated[Array, types.float32[::1]]
Floats2: TypeAlias = Annotated[Array, types.float32[:, ::1]]
Floats3: TypeAlias = Annotated[Array, types.float32[:, :, ::1]]
Floats4: TypeAlias = Annotated[Array, types.float32[:, :, :, ::1]]
Doubles1: TypeAlias = Annotated[Array, types.float64[::1]]
Doubles2: TypeAlias = Annotated[Array, types.float64[:, ::1]]
Doubles3: TypeAlias = Annotated[Array, types.float64[:, :, ::1]]
Ints1: TypeAlias = Annotated[Array, types.int64[::1]]
Ints2: TypeAlias = Annotated[Array, types.int64[:, ::1]]
Pixels: TypeAlias = Annotated[
    Array, types.Array(types.uint8, 3, "C", readonly=True), types.Array(types.uint16, 3, "C", readonly=True)
]

_SCALARS = {int: (types.int64,), float: (types.float64,), bool: (types.boolean,)}

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True}

# A third of a busy thread's share. With less, frames that outrun the machine leave it next to nothing.
_BACKGROUND_NICENESS = 5

_LINE = 64  # bytes

_loaders: list[Callable[[], object]] = []


def kernel(function: Function) -> Function:
    """Compiles on first use, or loads what an earlier run compiled. It runs without the GIL."""

    @functools.cache
    def load() -> Any:
        hints = get_type_hints(function, include_extras=True)
        choices = [
            _SCALARS.get(hint) or hint.__metadata__ for name, hint in hints.items() if name != "return"
        ]
        compiled = numba.njit(**_OPTIONS)(function)
        compiled._cache = cache_for(function, sorted(_FAST_MATH))
        for signature in itertools.product(*choices):
            compiled.compile(signature)
        compiled.disable_compile()
        return compiled

    @functools.wraps(function)
    def call(*arguments: object) -> Any:
        if pause := getattr(this_thread, "pause", None):
            pause()
        return load()(*arguments)

    _loaders.append(load)
    return cast(Function, call)


def inlined(function: Function) -> Function:
    """A step that kernels call."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def load_kernels() -> None:
    """Makes ready every kernel of the modules imported so far."""
    for load in _loaders:
        load()


def give_way(pause: Callable[[], object]) -> None:
    """From now on the calling thread takes one core at most, and on Linux yields that to others.

    It calls `pause` before each kernel, since a lower priority alone still takes a share of the cores.
    """
    this_thread.pause = pause
    if sys.platform == "linux":  # elsewhere a priority is the whole process's
        with suppress(OSError):
            os.nice(_BACKGROUND_NICENESS)


def aligned(count: int) -> Array:
    """So many float32 zeros that start on a cache line: a wide vector that straddles two costs double."""
    spare = np.zeros(count + _LINE // 4, np.float32)
    first = -np.int64(spare.ctypes.data) % _LINE // 4
    return spare[first : first + count]


scratch = inlined(aligned)
"""The same, inside a kernel."""
