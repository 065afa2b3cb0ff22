"""How per-pixel work is compiled.

A kernel's annotations are its signature, so every kernel can be compiled before the first frame
arrives and no odd argument starts the compiler in mid-pan.
"""

import functools
import itertools
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, TypeAlias, TypeVar, cast

import numpy as np
from numba import types
from numba.extending import register_jitable

from lightsweep.kernel_cache import cache_for, dispatcher, holds_a_kernel
from lightsweep.processing.arrays import Array
from lightsweep.processing.runtime.cores import MOST_THREADS, this_thread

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
Bytes2: TypeAlias = Annotated[Array, types.uint8[:, ::1]]
Words3: TypeAlias = Annotated[Array, types.uint16[:, :, ::1]]
Pixels: TypeAlias = Annotated[
    Array, types.Array(types.uint8, 3, "C", readonly=True), types.Array(types.uint16, 3, "C", readonly=True)
]

_SCALARS = {int: (types.int64,), float: (types.float64,), bool: (types.boolean,)}

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}

# Gives a background thread a third of a busy one's time. With less, it starves when frames come too fast.
_BACKGROUND_NICENESS = 5

_LINE = 64  # bytes in a cache line


class Variant:
    """A kernel for one type of pixel. It is compiled on first use, or loaded from an earlier run."""

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...], *, deep: bool) -> None:
        self.function, self.deep, self._signature = function, deep, signature
        self.name = f"{function.__module__}.{function.__name__}{'.deep' * deep}"
        self.settled = threading.Event()  # clear while another process compiles it
        self.settled.set()
        self.load = functools.cache(self._load)

    @functools.cached_property
    def _cache(self) -> Any:
        return cache_for(self.function, (sorted(_FAST_MATH), str(self._signature)))

    @property
    def can_be_stored(self) -> bool:
        return self._cache is not None

    def is_stored(self) -> bool:
        return self.can_be_stored and holds_a_kernel(self._cache)

    def _load(self) -> Any:
        self.settled.wait()
        compiled = dispatcher(self.function, self._cache, **_OPTIONS)
        compiled.compile(self._signature)
        compiled.disable_compile()
        return compiled


VARIANTS: dict[str, Variant] = {}
"""Of every kernel in the modules imported so far, by name."""


def kernel(function: Function) -> Function:
    """Compiles a function with numba, for the types in its annotations. It runs without the GIL.

    One argument may be `Pixels`, whose type then chooses the variant: 8 bits, or `deep` for 16.
    """
    hints = [hint for name, hint in function.__annotations__.items() if name != "return"]
    signatures = itertools.product(*(_SCALARS.get(hint) or hint.__metadata__ for hint in hints))
    variants = [Variant(function, signature, deep=bool(n)) for n, signature in enumerate(signatures)]
    at = hints.index(Pixels) if len(variants) > 1 else None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if pause := getattr(this_thread, "pause", None):
            pause()
        return variants[0 if at is None else arguments[at].itemsize - 1].load()(*arguments)

    VARIANTS.update({variant.name: variant for variant in variants})
    return cast(Function, call)


def inlined(function: Function) -> Function:
    """A step that kernels call. Python sees the plain function, so no entry from Python is compiled."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def give_way(pause: Callable[[], object]) -> None:
    """From now on the calling thread takes one core at most, and on Linux yields that to others.

    It calls `pause` before each kernel, since a lower priority alone still takes a share of the cores.
    """
    this_thread.pause, this_thread.spared = pause, MOST_THREADS
    if sys.platform == "linux":  # elsewhere a priority is the whole process's
        with suppress(OSError):
            os.nice(_BACKGROUND_NICENESS)


def stop_giving_way() -> None:
    """The calling thread may use every core again. Its priority stays low, since only root can raise one."""
    this_thread.pause, this_thread.spared = None, 0


def aligned(count: int) -> Array:
    """So many float32 zeros that start on a cache line: a wide vector that straddles two costs double."""
    spare = np.zeros(count + _LINE // 4, np.float32)
    first = -np.int64(spare.ctypes.data) % _LINE // 4
    return spare[first : first + count]


scratch = inlined(aligned)
"""The same, inside a kernel."""
