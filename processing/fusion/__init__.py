"""Merging many samples of each scene point."""
