"""The compositor: fuses posed images into radiance on a canvas."""
