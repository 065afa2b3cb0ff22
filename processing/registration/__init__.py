"""Finding where a frame lies."""
