"""The mosaicker: tracks, fuses and refines a pan."""
