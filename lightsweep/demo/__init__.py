"""The simulated pans of `lightsweep demo`, and their error against the truth."""
