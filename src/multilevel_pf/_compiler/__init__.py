"""From a model's plain Python to machine code."""
