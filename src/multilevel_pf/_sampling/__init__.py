"""Adaptive importance sampling, over random effects and over parameters alike."""
