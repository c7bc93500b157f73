"""Independent repeats of a filter whose level and particles the user chose."""
