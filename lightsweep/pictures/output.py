"""Which formats hold which kinds of pixel."""

from pathlib import Path

from lightsweep.processing.errors import UnusableInputError
from lightsweep.results.images import EXR, JPEG, PNG, RGBE, TIFF

RADIANCE_BITS = 32

_BITS = {
    JPEG: (8,),
    PNG: (8, 16),
    TIFF: (8, 16, RADIANCE_BITS),
    EXR: (RADIANCE_BITS,),
    RGBE: (RADIANCE_BITS,),
}


def output_bits(path: Path, wanted: int | None) -> int:
    """8 or 16 for a picture; 32 for linear radiance. The default is the least that the format holds."""
    held = next((bits for suffixes, bits in _BITS.items() if path.suffix.lower() in suffixes), None)
    if held is None:
        raise UnusableInputError(
            f"cannot tell a format from {path.name}; end it in .jpg, .png, .tif, .exr or .hdr"
        )
    if wanted is not None and wanted not in held:
        raise UnusableInputError(
            f"a {path.suffix} file holds {' or '.join(map(str, held))} bits, not {wanted}; "
            "a .tif holds 8, 16 or 32"
        )
    return wanted or held[0]
