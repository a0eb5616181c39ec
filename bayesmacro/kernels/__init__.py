"""Pure mathematics: pointwise log densities and filters in JAX, simulators in NumPy.

A log density returns one term an observation. NaN marks a missing observation, whose term is
zero, so data can be padded with NaN to a few lengths that share compiled programs.
"""
