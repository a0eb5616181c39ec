"""Models and results in netCDF files."""
