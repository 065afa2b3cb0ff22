"""Finds the byte order of 16-bit samples. The standard says little-endian, but some cameras are not."""

from typing import Any

import numpy as np

from lightsweep.stream.wire import Bytes

_RUNS, _RUN_SAMPLES = 32, 256  # runs of neighbouring samples, spread over the frame
_NOISELIKE = 0.8  # independent samples give 1.13, and a picture under 0.4
_CONTRAST = 3.0  # one order must be this many times rougher than the other
_KNOWN_BIG_ENDIAN = ("Blackfly BFLY-PGE",)  # Aravis's bug 921; their `pgrPixelBigEndian` does nothing


class ByteOrder:
    """Read the wrong way round, a picture's least significant bits lead, and it looks like noise."""

    def __init__(self, camera: str, pixel_format: str) -> None:
        self.is_big = pixel_format.endswith("16") and any(name in camera for name in _KNOWN_BIG_ENDIAN)
        self._settled = False

    def see(self, data: Bytes) -> None:
        """Decides from this frame if it can. One that is blank, or all noise, decides nothing."""
        if self._settled or len(data) < 2 * _RUN_SAMPLES:
            return
        samples = np.frombuffer(data, "<u2", len(data) // 2)
        starts = np.linspace(0, len(samples) - _RUN_SAMPLES, _RUNS, dtype=int)
        runs = samples[starts[:, None] + np.arange(_RUN_SAMPLES)]
        little, big = _roughness(runs), _roughness(runs.byteswap())
        if max(little, big) > max(_NOISELIKE, _CONTRAST * min(little, big)):
            self.is_big, self._settled = big < little, True


def _roughness(runs: Any) -> float:
    """The mean step between neighbours of one Bayer colour, in standard deviations."""
    values = runs[:, ::2].astype(np.float32)
    return float(np.abs(np.diff(values)).mean() / max(values.std(), 1e-3))
