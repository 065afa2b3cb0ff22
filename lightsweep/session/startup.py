"""Readies this process for a pan, as quickly as it can."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from lightsweep.cli.terminal import say

if TYPE_CHECKING:
    from lightsweep.processing.model.filters import KindName

_SWITCH_S = 0.0005  # a frame takes the interpreter back dozens of times; by default each may wait 5 ms


class _NotCompiledError(Exception):
    pass


def preload() -> None:
    """Loads what an earlier run compiled, but compiles nothing: a refusal may be on its way."""

    def refuse() -> None:
        raise _NotCompiledError

    with _for_good(), suppress(_NotCompiledError):
        from lightsweep.processing.pipeline.warmup import compile_kernels

        compile_kernels(refuse)


def preload_solvers() -> None:
    """For a live pan. Imported when the optimiser first needs them, they would hold the frames up."""
    with _for_good():
        import scipy.optimize  # noqa: F401


def warm_up(kind: "KindName" = "hdr") -> None:
    """Loads or compiles every kernel, so that no frame waits for one."""
    import cv2

    from lightsweep.processing.pipeline.warmup import compile_kernels

    def announce() -> None:
        say("compiling the kernels for this machine; this happens once")
        gc.enable()

    with _for_good():
        compile_kernels(announce, kind)
    sys.setswitchinterval(_SWITCH_S)
    cv2.setNumThreads(1)  # a pan keeps both cores busy itself, so more threads only add waiting


@contextmanager
def _for_good() -> Iterator[None]:
    """Hides what the block makes from the garbage collector.

    Walking numba's objects would slow the start and the exit, and stop a pan for 100 ms at a time.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
