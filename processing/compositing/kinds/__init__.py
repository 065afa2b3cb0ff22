"""Mosaics through a filter that varies focus, wavelength or polarisation across the frame.

After Schechner and Nayar, "Multidimensional fusion by image mosaics". Each kind's fusion is in the
module of its name, which only a pan of that kind imports and compiles.
"""
