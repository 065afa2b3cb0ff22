"""Frames, and how they travel and are recorded."""
