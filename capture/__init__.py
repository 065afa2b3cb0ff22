"""Sources of frames, exposure control and the capture daemon."""
