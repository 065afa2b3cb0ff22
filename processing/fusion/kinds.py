"""The kinds of fusion. Each is a `processing.fusion.fusion.Kind`, tagged so that settings can be stored."""

from typing import TypeAlias

from processing.fusion.radiance import HighDynamicRange

AnyKind: TypeAlias = HighDynamicRange
