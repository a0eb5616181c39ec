"""The threshold ARMA with asymmetric shocks (Kichian and Luger)."""
