"""The front end: places each image in the reconstruction."""
