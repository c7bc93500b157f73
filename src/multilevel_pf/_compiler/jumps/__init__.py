"""A model with jumps, as formulas and as the loops that `kernels.jumps` calls."""
