"""Formulas as graphs: their functions, their derivatives, and what they prove of a model."""
