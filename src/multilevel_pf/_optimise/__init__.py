"""Maximising functions that have no noise. It knows nothing of models."""
