"""Real camera drivers against emulated cameras.

Each rig runs pytest once more, in a sandbox, on the `check_*.py` files of its folder.
"""
