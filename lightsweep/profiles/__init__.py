"""Camera profiles as files."""
