"""Names for the arrays that pass between modules. Images are `[row, col]`; points are `(x, y)`."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
