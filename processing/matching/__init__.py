"""The front end for a set of stills: which overlap, and where, from their appearance alone."""
