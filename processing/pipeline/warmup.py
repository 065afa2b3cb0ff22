"""Compiles the kernels before a pan, so that it does not lose its first frames."""

from collections.abc import Callable

from numba.core import event

import lightsweep.processing.pipeline.mosaicker  # noqa: F401  (it declares the kernels)
from lightsweep.processing.compositing.registry import fusion_type
from lightsweep.processing.model.filters import KindName
from lightsweep.processing.runtime.compiled import load_kernels


def compile_kernels(announce: Callable[[], None], kind: KindName = "hdr") -> None:
    """Calls `announce` once if there is compiling to do, rather than only loading."""
    fusion_type(kind)
    announcements = [announce]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if announcements:
                announcements.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        load_kernels()
