"""Blind calibration from the frames of a pan (Litvinov and Schechner)."""
