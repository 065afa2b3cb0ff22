"""`lightsweep check`: what a camera really does, against what it says."""
