"""The pictures of a result folder."""

from collections.abc import Mapping
from pathlib import Path

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.projection import Plane
from lightsweep.processing.model.product import Product
from lightsweep.processing.rendering.choices import Style
from lightsweep.processing.rendering.highlights import lift_bounds
from lightsweep.processing.rendering.rasters import Reduction, radiance_layers, step_to_fit
from lightsweep.processing.rendering.styles import DEPTH_LAYERS, STOKES_LAYERS, draw
from lightsweep.processing.rendering.tone import ToneMap
from lightsweep.results import folder as names
from lightsweep.results.images import write_image
from lightsweep.results.photosphere import photo_sphere_xmp

MAX_PIXELS, MAX_SIDE = 16_000_000, 16_384  # what phones and browsers take as one texture

_EXTRA_PICTURES: dict[tuple[str, ...], dict[str, Style]] = {
    STOKES_LAYERS: {names.DEGREE: "degree", names.ANGLE: "angle"},
    (*STOKES_LAYERS, "Y"): {names.GLARE_REMOVED: "glare-removed"},
    (*STOKES_LAYERS, *"RGB"): {names.GLARE_REMOVED: "glare-removed"},
    DEPTH_LAYERS: {names.DEPTH_PICTURE: "depth"},
}


class Previews:
    """Gathers reduced copies from a raster's bands, then draws them."""

    def __init__(self, product: Product) -> None:
        self._product, layers = product, product.raster.layers
        self.step = step_to_fit(product.raster.size, pixels=MAX_PIXELS, side=MAX_SIDE)
        self._radiance = Reduction(product, radiance_layers(layers), self.step)
        self._clipped = Reduction(product, ("clipped",), self.step)
        self._extras = {
            group: Reduction(product, group, self.step)
            for group in _EXTRA_PICTURES
            if set(group) <= set(layers)
        }

    def add(self, top: int, band: Mapping[str, Array]) -> None:
        for reduction in (self._radiance, self._clipped, *self._extras.values()):
            reduction.add(top, band)

    def write(self, folder: Path) -> None:
        layered = self._radiance.layered
        lift_bounds(layered.values, layered.seen, self._clipped.layered.values[..., 0] > 0.5)
        tones = ToneMap.fit(layered.values, layered.seen, wraps=layered.wraps)
        xmp = photo_sphere_xmp(layered.projection, layered.size)
        write_image(folder / names.PREVIEW, tones.apply(layered.values), xmp=xmp)
        for group, reduction in self._extras.items():
            for name, style in _EXTRA_PICTURES[group].items():
                write_image(folder / name, draw(style, reduction.layered, self._product), xmp=xmp)
        if isinstance(layered.projection, Plane):
            from lightsweep.results.slide import write_slide  # tifffile is slow to import

            write_slide(folder / names.SLIDE, self._product.raster, tones)
