"""ARMA models and the persistence of shocks (Campbell and Mankiw, 1987)."""
