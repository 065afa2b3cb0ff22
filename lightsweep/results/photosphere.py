"""The XMP tags with which viewers wrap a picture round the spectator."""

import numpy as np

from lightsweep.processing.geometry.projection import Projection, Sphere

_DESCRIPTION = '<rdf:Description rdf:about="" xmlns:GPano="http://ns.google.com/photos/1.0/panorama/" {}/>'


def photo_sphere_xmp(sphere: Projection | None, size: tuple[int, int]) -> str:
    """An XMP description of a picture of `size`, with `sphere` in its pixels. Empty for other projections.

    Viewers cannot show a picture that crosses their seam, so such a one is turned until it does not.
    """
    if not isinstance(sphere, Sphere):
        return ""
    width, height = size
    full_width = max(round(sphere.turn_px), width)
    full_height = max(round(full_width / 2), height)
    left, top = np.array([full_width, full_height]) / 2 - sphere.origin - 0.5
    tags = {
        "ProjectionType": "equirectangular",
        "UsePanoramaViewer": "True",
        "FullPanoWidthPixels": full_width,
        "FullPanoHeightPixels": full_height,
        "CroppedAreaImageWidthPixels": width,
        "CroppedAreaImageHeightPixels": height,
        "CroppedAreaLeftPixels": min(round(left) % full_width, full_width - width),
        "CroppedAreaTopPixels": min(max(round(top), 0), full_height - height),
    }
    return _DESCRIPTION.format(" ".join(f'GPano:{name}="{value}"' for name, value in tags.items()))
