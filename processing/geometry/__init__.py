"""Lenses, poses and the surfaces that mosaics lie on."""
