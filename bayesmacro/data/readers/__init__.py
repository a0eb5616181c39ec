"""Files as they were downloaded: bytes, then a grid of cells, then a table, then a series."""
