"""Paints and lights each panel, and lays it over an equirectangular picture, the farthest first."""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from lightsweep.capture.simulator.arrays import Array
from lightsweep.capture.simulator.room.lighting import soft_light, sunlight
from lightsweep.capture.simulator.room.panel import Panel
from lightsweep.capture.simulator.room.sheet import Sheet

_LIGHT_STEP_TEXELS = 12  # soft light is worked out on a grid this coarse
_MOST_TEXELS = 700_000


class Panorama:
    def __init__(self, width: int, with_traits: bool, solids: list[Array]) -> None:
        self.radiance = np.full((width // 2, width, 3), 2, np.float32)
        self.traits = np.full_like(self.radiance, (0.2, 0, 0)) if with_traits else None
        self._scale = width / math.tau
        self._solids = np.array(solids, np.float32)
        self._longitude = ((np.arange(width) + 0.5) / self._scale - math.pi).astype(np.float32)
        self._slope = np.tan((np.arange(width // 2) + 0.5) / self._scale - math.pi / 2).astype(np.float32)
        self._panels = 0

    def add(self, panel: Panel) -> None:
        normal = np.cross(panel.across, panel.down)
        normal = (normal * -np.sign(normal @ panel.corner) / np.linalg.norm(normal)).astype(np.float32)
        outline = _points(panel, *(np.linspace(0, 1, 33, dtype=np.float32),) * 2).reshape(-1, 3)
        texture = self._texture(panel, normal, float(np.linalg.norm(outline, axis=1).mean()))
        for rows, cols in self._windows(outline, normal):
            self._lay(panel, normal, texture, rows, cols)

    def _texture(self, panel: Panel, normal: Array, distance: float) -> Array:
        """(rows, cols, 4): radiance and cover, with texels about the size of the panorama's pixels."""
        width, height = float(np.linalg.norm(panel.across)), float(np.linalg.norm(panel.down))
        density = min(1.15 * self._scale / distance, math.sqrt(_MOST_TEXELS / (width * height)))
        self._panels += 1
        sheet = Sheet(width, height, density, seed=self._panels)
        panel.paint(sheet)
        radiance = sheet.albedo * self._light(panel, normal, sheet) if sheet.albedo.any() else sheet.albedo
        texture = cv2.merge([radiance if sheet.glow is None else radiance + sheet.glow, sheet.cover])
        middle = panel.corner + (panel.across + panel.down) / 2
        sight = middle / np.linalg.norm(middle)
        slants = [
            np.linalg.norm(np.cross(sight, side)) / np.linalg.norm(side)
            for side in (panel.across, panel.down)
        ]
        if max(width, height) > 2 or min(slants) > 0.7:
            return texture
        size = [
            max(round(texels * slant), 2) for texels, slant in zip(sheet.shape[::-1], slants, strict=True)
        ]
        return cv2.resize(texture, size, interpolation=cv2.INTER_AREA)  # or it would alias

    def _light(self, panel: Panel, normal: Array, sheet: Sheet) -> Array:
        rows, cols = (texels // _LIGHT_STEP_TEXELS + 2 for texels in sheet.shape)
        coarse = _points(panel, _middles(cols), _middles(rows)).reshape(-1, 3)
        soft = soft_light(coarse, normal, self._solids).reshape(rows, cols, 4)
        soft = cv2.resize(cv2.GaussianBlur(soft, (5, 5), 0.8), sheet.shape[::-1])
        light: Array = cv2.cvtColor(soft, cv2.COLOR_RGBA2RGB)
        if sunlight(coarse, normal) is not None:
            sun = sunlight(_points(panel, _middles(sheet.shape[1]), _middles(sheet.shape[0])), normal)
            light += 0 if sun is None else sun * soft[..., 3:]
        return light * np.float32(panel.dimmed)

    def _windows(self, outline: Array, normal: Array) -> Iterator[tuple[slice, slice]]:
        """The parts of the panorama that hold these points."""
        height, width = self.radiance.shape[:2]
        x, y, z = outline.T
        rows = np.arctan2(y, np.hypot(x, z)) * self._scale + height / 2
        top, bottom = max(int(rows.min()) - 3, 0), int(rows.max()) + 4
        if abs(normal[1]) > 0.5 and x.min() < 0 < x.max() and z.min() < 0 < z.max():  # it holds a pole
            yield slice(top, None) if y[0] > 0 else slice(0, bottom), slice(0, width)
            return
        middle = math.atan2(x.mean(), z.mean())
        cols = (middle + (np.arctan2(x, z) - middle + math.pi) % math.tau) * self._scale
        for turn in (-width, 0, width):
            left, right = max(int(cols.min()) - 3 + turn, 0), min(int(cols.max()) + 4 + turn, width)
            if left < right:
                yield slice(top, bottom), slice(left, right)

    def _lay(self, panel: Panel, normal: Array, texture: Array, rows: slice, cols: slice) -> None:
        sin, cos, slope = (
            np.sin(self._longitude[cols]),
            np.cos(self._longitude[cols]),
            self._slope[rows, None],
        )

        def along(vector: Array) -> Array:
            x, y, z = vector.astype(np.float32)
            product: Array = (x * sin + z * cos) + y * slope
            return product

        reach = np.float32(normal @ panel.corner) / np.minimum(along(normal), -1e-4)
        places = []
        for side, texels in zip((panel.across, panel.down), texture.shape[1::-1], strict=True):
            per_metre = side * texels / (side @ side)
            stretch = texels / (texels + 0.6)  # neighbours overlap a little, so no gap shows between them
            at = reach * along(per_metre * stretch)
            places.append(
                at + np.float32((texels - 1) / 2 - (per_metre @ panel.corner + texels / 2) * stretch)
            )
        laid = cv2.remap(texture, places[0], places[1], cv2.INTER_LINEAR)
        cover = laid[..., 3]
        behind = cv2.cvtColor(1 - cover, cv2.COLOR_GRAY2RGB)
        self.radiance[rows, cols] = self.radiance[rows, cols] * behind + cv2.cvtColor(
            laid, cv2.COLOR_RGBA2RGB
        )
        if self.traits is not None:
            doubled = 2 * (math.atan2(normal[1], normal[0]) + 0.5 * normal[2]) + math.pi + 1.2 * sin
            degree = np.broadcast_to(np.float32(max(panel.gloss, 0.04)), cover.shape)
            dioptres = np.maximum(1 / (reach * np.sqrt(1 + slope**2)), 1 / 6)
            traits = np.dstack([dioptres, degree * np.cos(doubled), degree * np.sin(doubled)])
            self.traits[rows, cols] = self.traits[rows, cols] * behind + traits * cover[..., None]


def _middles(count: int) -> Array:
    return (np.arange(count, dtype=np.float32) + 0.5) / count


def _points(panel: Panel, across: Array, down: Array) -> Array:
    """(rows, cols, 3) float32, at these shares of the panel's sides."""
    start = (panel.corner + across[:, None] * panel.across).astype(np.float32)
    points: Array = start + (down[:, None, None] * panel.down).astype(np.float32)
    return points
