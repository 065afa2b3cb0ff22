"""The pictures of a result folder."""

from collections.abc import Mapping
from pathlib import Path

from lightsweep.results import folder as names
from lightsweep.results.images import write_image
from lightsweep.results.photosphere import photo_sphere_xmp
from processing.arrays import Array
from processing.geometry.projection import Sphere
from processing.mosaic.product import Product
from processing.rendering.rasters import Reduction, radiance_layers, reduced_projection, step_to_fit
from processing.rendering.survey import is_full_circle
from processing.rendering.tone import ToneMap

MAX_PIXELS, MAX_SIDE = 16_000_000, 16_384  # what phones and browsers take as one texture


class Previews:
    """Gathers reduced copies from a raster's bands, then draws them."""

    def __init__(self, product: Product) -> None:
        self._product = product
        size, layers = product.raster.size, product.raster.layers
        self.step = step_to_fit(size, pixels=MAX_PIXELS, side=MAX_SIDE)
        self._radiance = Reduction(size, radiance_layers(layers), self.step)

    def add(self, top: int, band: Mapping[str, Array]) -> None:
        self._radiance.add(top, band)

    def write(self, folder: Path) -> None:
        raster, radiance = self._product.raster, self._radiance
        wraps = is_full_circle(self._product.projection, raster.size[0])
        tones = ToneMap.fit(radiance.values, radiance.seen, wraps=wraps)
        projection = reduced_projection(self._product.projection, raster.size[0], self.step)
        xmp = (
            photo_sphere_xmp(projection, radiance.seen.shape[::-1]) if isinstance(projection, Sphere) else b""
        )
        write_image(folder / names.PREVIEW, tones.apply(radiance.values), xmp=xmp)
        if not isinstance(projection, Sphere):
            from lightsweep.results.slide import write_slide  # tifffile is slow to import

            write_slide(folder / names.SLIDE, raster, tones)
