"""Turns what a user says of a pan into the mosaicker's settings."""
