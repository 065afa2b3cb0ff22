"""Chooses a camera's exposures from what the mosaic still lacks."""
