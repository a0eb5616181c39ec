"""What a model declares: its parameters, likelihood and data, and the same in PyMC."""
