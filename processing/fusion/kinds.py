"""The kinds of fusion. Each is a `processing.fusion.fusion.Kind`, tagged so that settings can be stored."""

from importlib import import_module
from typing import TypeAlias

from processing.fusion.filters.descriptions import Focus, Polarisation, Spectral
from processing.fusion.fusion import KindName
from processing.fusion.radiance import HighDynamicRange

AnyKind: TypeAlias = HighDynamicRange | Focus | Spectral | Polarisation


def declare_kernels(name: KindName) -> None:
    """Imports a kind's fusion, so that `load_kernels` knows of it. Other pans need not compile it."""
    if name != "hdr":
        import_module(f"processing.fusion.filters.{name}")
