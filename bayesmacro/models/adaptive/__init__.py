"""An autoregression that adapts its mean and scale, and keeps outliers out of both."""
