"""The formulas that filters run: time steps, weights, bridges and changes of scale."""
