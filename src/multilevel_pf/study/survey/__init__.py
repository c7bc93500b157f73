"""The study's conclusions put to further tests: many data sets, other designs, fixed counts."""
