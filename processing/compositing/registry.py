"""The kinds of fusion. Each is a `processing.fusion.fusion.Kind`, tagged so that settings can be stored."""

from importlib import import_module
from typing import TypeAlias

from lightsweep.processing.compositing.fusion import KindName
from lightsweep.processing.compositing.radiance import HighDynamicRange
from lightsweep.processing.model.filters import Focus, Polarisation, Spectral

AnyFilter: TypeAlias = HighDynamicRange | Focus | Spectral | Polarisation


def declare_kernels(name: KindName) -> None:
    """Imports a kind's fusion, so that `load_kernels` knows of it. Other pans need not compile it."""
    if name != "hdr":
        import_module(f"lightsweep.processing.compositing.kinds.{name}")
