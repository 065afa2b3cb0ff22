"""Linux cameras, through linuxpy's calls to the driver and none of its objects, which cache stale values."""
