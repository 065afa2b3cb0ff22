"""Packs samples as industrial cameras do, bit by bit."""

import numpy as np


def packed(samples, packing, bits):
    samples = np.asarray(samples, np.uint16).ravel()
    if packing == "lsb":
        return np.packbits(
            (samples[:, None] >> np.arange(bits) & 1).astype(np.uint8), bitorder="little"
        ).tobytes()
    high, low = np.divmod(np.pad(samples, (0, len(samples) % 2)).reshape(-1, 2), 2 ** (bits - 8))
    return np.column_stack([high[:, 0], low[:, 0] + 16 * low[:, 1], high[:, 1]]).astype(np.uint8).tobytes()
