"""The `lightsweep` command."""
