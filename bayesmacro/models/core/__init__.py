"""What every model shares: parameters, priors, fits and their files."""
