"""The work behind the commands `fuse`, `render`, `export` and `info`."""
