"""The work behind the commands `fuse`, `render` and `info`."""
