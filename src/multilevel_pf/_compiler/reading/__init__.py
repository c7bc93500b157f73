"""From a model's Python functions to formulas, checked against that Python."""
