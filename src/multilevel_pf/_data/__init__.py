"""Observations with their times, and the readers of their files."""
