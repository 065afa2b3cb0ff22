"""Merges shots from a camera that stayed put: exposure brackets and focus stacks."""
