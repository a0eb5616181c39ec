"""The vector autoregression, and its structural shocks."""
