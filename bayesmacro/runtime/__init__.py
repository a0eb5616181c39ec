"""How work is run: compiled, padded to a few shapes, on threads, with a progress bar."""
