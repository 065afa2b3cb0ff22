"""Measuring a camera that stays put: two lamps, a bracket, an even light and a lens cap."""
