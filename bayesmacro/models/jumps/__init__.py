"""The jump diffusion of output growth (Posch, 2007)."""
