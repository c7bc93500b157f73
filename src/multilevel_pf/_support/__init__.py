"""Checks, files, progress and workers. These know nothing of models or filters."""
