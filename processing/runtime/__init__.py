"""How work is run: compiled kernels, vector instructions and threads."""
