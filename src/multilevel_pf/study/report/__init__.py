"""Figures, tables and the article."""
