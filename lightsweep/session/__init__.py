"""Runs a pan: takes frames from a feed to the mosaicker, and the mosaic to a folder."""
