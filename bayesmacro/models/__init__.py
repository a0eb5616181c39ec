"""One package a model, on a shared core."""
