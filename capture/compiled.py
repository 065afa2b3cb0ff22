"""Compiles the few kernels that sources need."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def cached_kernel(**options: object) -> Callable[[Function], Function]:
    """`numba.njit`, without the GIL. Where no folder can be written, it compiles on every run."""

    def compile_lazily(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:
            return cast(Function, numba.njit(nogil=True, **options)(function))

    return compile_lazily
