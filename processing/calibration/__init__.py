"""Measuring a camera."""
