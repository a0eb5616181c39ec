"""Earnings as the integral of a continuous-time flow (Schluter and Trede, 2011)."""
