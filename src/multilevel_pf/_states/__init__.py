"""Paths of the hidden state."""
