"""Compiles the few kernels that sources need."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from lightsweep.kernel_cache import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])


def cached_kernel(**options: object) -> Callable[[Function], Function]:
    """`numba.njit`, without the GIL. Where no folder can be written, it compiles on every run."""

    def compile_lazily(function: Function) -> Function:
        @functools.cache
        def dispatcher() -> Any:  # at the first call, when all that the fingerprint reaches is defined
            compiled = numba.njit(nogil=True, **options)(function)
            compiled._cache = cache_for(function, options) or compiled._cache
            return compiled

        return cast(Function, functools.wraps(function)(lambda *arguments: dispatcher()(*arguments)))

    return compile_lazily
