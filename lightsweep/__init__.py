"""High-dynamic-range panoramas, built live while a camera pans."""
