"""A surface to paint on, measured in metres from its top left corner."""

from collections.abc import Sequence

import cv2
import numpy as np

from lightsweep.capture.simulator.arrays import Array, colour, fractal

_SUBPIXEL_BITS = 4


class Sheet:
    def __init__(self, width: float, height: float, texels_per_metre: float, seed: int) -> None:
        self.width, self.height, self._texels_per_metre = width, height, texels_per_metre
        self.shape = (max(round(height * texels_per_metre), 2), max(round(width * texels_per_metre), 2))
        self.rng = np.random.default_rng(seed)
        self.albedo = np.zeros((*self.shape, 3), np.float32)  # already multiplied by `cover`
        self.cover = np.zeros(self.shape, np.float32)
        self.glow: Array | None = None  # radiance of its own
        self.x = ((np.arange(self.shape[1], dtype=np.float32) + 0.5) * (width / self.shape[1]))[None]
        self.y = ((np.arange(self.shape[0], dtype=np.float32) + 0.5) * (height / self.shape[0]))[:, None]

    def noise(self, across: float, down: float | None = None, keep: float = 0.6) -> Array:
        """Blobs of about this size, and finer."""
        cells = (self.width / across, self.height / (down or across))
        return fractal(int(self.rng.integers(2**31)), self.shape, cells, keep)

    def fill(self, paint: str | Array) -> None:
        self.albedo[:], self.cover[:] = _linear(paint), 1

    def shade(self, factor: Array) -> None:
        self.albedo *= np.asarray(factor, np.float32)[..., None]

    def mottle(self, strength: float, across: float, down: float | None = None, keep: float = 0.75) -> None:
        self.shade(np.exp(strength * self.noise(across, down, keep)))

    def blend(self, paint: str | Array, share: Array) -> None:
        share = np.broadcast_to(share, self.shape).astype(np.float32)
        self.albedo += (_linear(paint) - self.albedo) * share[..., None]
        self.cover += (1 - self.cover) * share

    def polygon(self, points: Sequence[Sequence[float]] | Array, paint: str | Array) -> None:
        """With smooth edges: it is drawn four times too large and scaled down."""
        texels = np.asarray(points) * (self.shape[1] / self.width, self.shape[0] / self.height)
        left, top = np.maximum(np.floor(texels.min(0)), 0).astype(int)
        right, bottom = np.minimum(np.ceil(texels.max(0)), self.shape[::-1]).astype(int)
        if right <= left or bottom <= top:
            return
        large = np.zeros((4 * (bottom - top), 4 * (right - left)), np.uint8)
        corners = ((texels - (left, top)) * 4 - 0.5) * 2**_SUBPIXEL_BITS
        cv2.fillPoly(large, [corners.astype(np.int32)], (255,), shift=_SUBPIXEL_BITS)
        share = cv2.resize(large, (right - left, bottom - top), interpolation=cv2.INTER_AREA) / np.float32(
            255
        )
        albedo, cover = self.albedo[top:bottom, left:right], self.cover[top:bottom, left:right]
        albedo += (_linear(paint) - albedo) * share[..., None]
        cover += (1 - cover) * share

    def cover_of(self, polygons: Array) -> Array:
        """How much of each texel many small (count, corners, 2) polygons cover. It paints nothing."""
        large = np.zeros((3 * self.shape[0], 3 * self.shape[1]), np.uint8)
        texels = polygons * (self.shape[1] / self.width, self.shape[0] / self.height)
        for corners in ((3 * texels - 0.5) * 2**_SUBPIXEL_BITS).astype(np.int32):
            cv2.fillPoly(large, [corners], (255,), shift=_SUBPIXEL_BITS)
        return cv2.resize(large, self.shape[::-1], interpolation=cv2.INTER_AREA) / np.float32(255)

    def blank(self) -> "Sheet":
        """An empty sheet of the same size."""
        return Sheet(self.width, self.height, self._texels_per_metre, seed=0)

    def rectangle(self, x: float, y: float, width: float, height: float, paint: str | Array) -> None:
        self.polygon([(x, y), (x + width, y), (x + width, y + height), (x, y + height)], paint)

    def ellipse(self, x: float, y: float, across: float, down: float, paint: str | Array) -> None:
        turn = np.linspace(0, 2 * np.pi, 40)
        self.polygon(np.c_[x + across * np.cos(turn), y + down * np.sin(turn)], paint)

    def stroke(
        self, points: Sequence[Sequence[float]] | Array, thickness: float | Array, paint: str | Array
    ) -> None:
        line = np.asarray(points, float)
        along = np.gradient(line, axis=0)
        aside = along[:, ::-1] * (1, -1) / np.hypot(*along.T)[:, None] * np.reshape(thickness, (-1, 1)) / 2
        self.polygon(np.r_[line + aside, (line - aside)[::-1]], paint)

    def pick(self, palette: str, spread: float = 0.2) -> Array:
        """One of the colours that `palette` lists, a little lighter or darker."""
        codes = palette.split()
        return colour(codes[self.rng.integers(len(codes))]) * np.float32(self.rng.lognormal(0, spread))


def _linear(paint: str | Array) -> Array:
    return colour(paint) if isinstance(paint, str) else paint
