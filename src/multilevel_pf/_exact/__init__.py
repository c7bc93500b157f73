"""Kalman and grid filters."""
