"""The classes that `lightsweep` exports for Python programs."""
