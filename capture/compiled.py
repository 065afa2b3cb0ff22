"""Compiles the few kernels that sources need."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from lightsweep.kernel_cache import cache_for, dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])


def cached_kernel(**options: object) -> Callable[[Function], Function]:
    """`numba.njit`, without the GIL. Where no folder can be written, it compiles on every run."""

    def compile_lazily(function: Function) -> Function:
        @functools.cache
        def compiled() -> Any:  # at the first call, when all that the fingerprint reaches is defined
            return dispatcher(function, cache_for(function, options), nogil=True, **options)

        return cast(Function, functools.wraps(function)(lambda *arguments: compiled()(*arguments)))

    return compile_lazily
