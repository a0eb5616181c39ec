"""Nowcasts: the current period from indicators, what moved it, and its record."""
