"""Painters of the things in the room."""

import itertools

import cv2
import numpy as np

from lightsweep.capture.simulator.arrays import Array, colour, smoothstep
from lightsweep.capture.simulator.room.landscape import landscape
from lightsweep.capture.simulator.room.materials import sunken
from lightsweep.capture.simulator.room.panel import Painter
from lightsweep.capture.simulator.room.sheet import Sheet

_BINDINGS = "7c3630 33495f 3a5545 b0904e c8bda4 5b3a29 9a5838 3b3b4a 76858f 5c3038"
_FILAMENT = np.array([330_000, 210_000, 80_000], np.float32)


def books(sheet: Sheet) -> None:
    """A shelf's worth, standing on the lower edge."""
    x, rng = 0.01, sheet.rng
    while x < sheet.width - 0.06:
        if rng.random() < 0.05:
            x += rng.uniform(0.04, 0.12)
        thickness, height = rng.uniform(0.025, 0.06), sheet.height * rng.uniform(0.6, 0.9)
        top, binding = sheet.height - height, sheet.pick(_BINDINGS)
        sheet.rectangle(x, top, thickness - 0.004, height, binding)
        label = sheet.pick("d9b45c e6dcc3 1c1a18")
        sheet.rectangle(
            x + 0.005, top + height * rng.uniform(0.1, 0.3), thickness - 0.014, rng.uniform(0.01, 0.06), label
        )
        x += thickness
    sheet.shade(0.35 + 0.65 * smoothstep(0, 0.6, sheet.y / sheet.height))
    sheet.mottle(0.12, 0.05)


def logs(sheet: Sheet) -> None:
    """Firewood, end on."""
    sheet.fill("2a211b")
    for row, y in enumerate(np.arange(sheet.height - 0.06, 0.18, -0.115)):
        for x in np.arange(0.07 + 0.065 * (row % 2), sheet.width - 0.04, 0.135):
            radius, heart = sheet.rng.uniform(0.048, 0.068), sheet.pick("c9a273 b58a5a d8b88a")
            for ring, tone in ((1, 0.3), (0.85, 1), (0.55, 0.7), (0.4, 1), (0.12, 0.4)):
                sheet.ellipse(x, y, ring * radius, ring * radius, heart * tone)
    sheet.mottle(0.3, 0.06)
    sheet.shade(0.25 + sheet.y / sheet.height)


def painting(palette: str) -> Painter:
    def paint(sheet: Sheet) -> None:
        sheet.fill(np.minimum(landscape(sheet, palette, (sheet.rng.uniform(0.3, 0.7), 0.38)), 0.9))
        inset = np.minimum(
            np.minimum(sheet.x, sheet.width - sheet.x), np.minimum(sheet.y, sheet.height - sheet.y)
        )
        sheet.blend("e8e2d2", smoothstep(0.095, 0.088, inset))
        sheet.blend(
            colour("a8803a") * (1 + 0.5 * np.sin(200 * inset))[..., None], smoothstep(0.047, 0.04, inset)
        )

    return paint


def door(sheet: Sheet) -> None:
    sheet.fill("ddd6c4")
    sheet.rectangle(0.08, 0.08, sheet.width - 0.16, sheet.height, "1c2a30")
    sheet.rectangle(0.09, 0.09, sheet.width - 0.18, sheet.height - 0.1, "3f6470")
    for x in (0.19, sheet.width / 2 + 0.04):
        for y, height in ((0.22, 0.9), (1.3, 0.65)):
            sunken(sheet, x, y, sheet.width / 2 - 0.23, height, "3f6470")
    sheet.ellipse(0.16, 1.2, 0.03, 0.03, "e0b860")
    sheet.mottle(0.12, 0.04, 0.4)


def drawers(sheet: Sheet) -> None:
    sheet.fill("8a5a36")
    for x in np.arange(0.03, sheet.width - 0.2, 0.39):
        for y in np.arange(0.03, sheet.height - 0.15, 0.21):
            sunken(sheet, x, y, 0.36, 0.18, "96643c")
            sheet.ellipse(x + 0.18, y + 0.09, 0.018, 0.018, "f0d080")
    sheet.mottle(0.2, 0.5, 0.03)


def clock(sheet: Sheet) -> None:
    radius = sheet.width / 2
    sheet.ellipse(radius, radius, radius, radius, "2a2420")
    sheet.ellipse(radius, radius, 0.88 * radius, 0.88 * radius, "efe8d6")
    marks = [(hour, 0.66, 0.8) for hour in range(12)]
    for hour, start, end in (*marks, (7.17, -0.1, 0.45), (2, -0.1, 0.68)):
        way = radius * np.array([np.sin(hour * np.pi / 6), -np.cos(hour * np.pi / 6)])
        sheet.stroke([radius + start * way, radius + end * way], 0.06 * radius, "1c1a18")


def cushion(code: str) -> Painter:
    def paint(sheet: Sheet) -> None:
        x, y = 2 * sheet.x / sheet.width - 1, 2 * sheet.y / sheet.height - 1
        bulge = x**6 + y**6
        sheet.blend(code, smoothstep(0.98, 0.85, bulge))
        sheet.shade(
            (1.1 - 0.6 * np.minimum(bulge, 1) - 0.25 * y)
            * (1 + 0.3 * np.sign(np.sin(16 * y + 2 * np.abs(x % 0.4 - 0.2) * 8)))
        )
        sheet.mottle(0.14, 0.08)

    return paint


def vase(code: str, radii: tuple[float, ...]) -> Painter:
    """Turned on a wheel. `radii` run from top to bottom, as shares of the half width."""

    def paint(sheet: Sheet) -> None:
        outline: Array = np.interp(sheet.y / sheet.height, np.linspace(0, 1, len(radii)), radii)
        outline = cv2.GaussianBlur(outline, (0, 0), sheet.shape[0] / 25 + 0.1)
        across = (2 * sheet.x / sheet.width - 1) / outline
        sheet.blend(code, np.clip((1 - np.abs(across)) * outline * sheet.shape[1] / 2 + 0.5, 0, 1))
        rounded = np.sqrt(np.maximum(1 - across**2, 0))
        sheet.shade(0.3 + 0.75 * rounded + 1.3 * np.exp(-(((across + 0.45) / 0.14) ** 2)))
        sheet.mottle(0.16, 0.2, 0.02)

    return paint


def plant(leaves: int, leaf_length: float, blossom: str = "") -> Painter:
    """Stems that fan out from the middle of the lower edge."""

    def paint(sheet: Sheet) -> None:
        rng, t = sheet.rng, np.linspace(0, 1, 9)
        room = np.array([sheet.width / 2 - leaf_length, sheet.height - leaf_length])
        for number in range(leaves):
            lean = rng.uniform(-1, 1)
            tip = room * (lean, -rng.uniform(0.3, 1) * (1 - 0.4 * lean**2))
            stem = (sheet.width / 2, sheet.height) + tip * np.c_[t**2, t]
            sheet.stroke(stem, 0.035 * leaf_length + 0.002, "3c4a24")
            angle = 1.5 * lean + rng.normal(0, 0.5)
            blade = stem[-1] + leaf_length * np.c_[t * np.sin(angle), 0.3 * t**2 - t * np.cos(angle)] * 0.9
            green = sheet.pick("3f7a3a 5a9440 2f6238 7aa848") * (0.5 + 0.8 * number / leaves)
            sheet.stroke(blade, 0.42 * leaf_length * np.sin(np.pi * t**0.8), green)
            sheet.stroke(blade, 0.03 * leaf_length, green * 1.8)
            if blossom and number % 2:
                x, y = stem[-1]
                sheet.ellipse(x, y, 0.3 * leaf_length, 0.26 * leaf_length, sheet.pick(blossom))
                sheet.ellipse(x, y, 0.08 * leaf_length, 0.08 * leaf_length, "5b3a19")

    return paint


def lamp(sheet: Sheet) -> None:
    """A clear bulb under a shade, on its flex. The filament is 0.2 m above the lower edge."""
    middle, y = sheet.width / 2, sheet.height - 0.2
    sheet.stroke([(middle, 0), (middle, y - 0.2)], 0.008, "1c1a18")
    sheet.rectangle(middle - 0.024, y - 0.26, 0.048, 0.08, "b08a40")
    turn = np.linspace(0, np.pi, 24)
    sheet.polygon(np.c_[middle + 0.19 * np.cos(turn), y - 0.1 - 0.1 * np.sin(turn)], "2f6a5a")
    sheet.shade(0.6 + 1.6 * np.exp(-(((sheet.x - middle + 0.08) / 0.04) ** 2)))
    shine = sheet.blank()
    shine.ellipse(middle, y - 0.1, 0.185, 0.03, 1500 * colour("ffd9a8"))
    shine.rectangle(middle - 0.018, y - 0.125, 0.036, 0.05, 300 * colour("c89040"))
    from_middle = np.hypot(sheet.x - middle, (sheet.y - y) * np.where(sheet.y < y, 0.72, 1)) / 0.066
    glass = smoothstep(1.02, 0.96, from_middle) * (500 + 1500 * np.minimum(from_middle, 1) ** 8)
    zigzag = [(middle + 0.0095 * n, y + (0.03 if n % 2 == 0 else -0.035)) for n in range(-3, 4)]
    for start, end in itertools.pairwise(zigzag):
        shine.stroke([start, end], 0.002, _FILAMENT)
    halo = 260 * np.exp(-from_middle * 1.1) * smoothstep(3, 2, from_middle)
    sheet.glow = (shine.albedo + (glass + halo)[..., None] * colour("ffc27a")).astype(np.float32)
