"""Where pickles of the first release look for the result types."""

from ._filters.results import CoupledResult, Estimate, FilterResult, MultilevelResult, SignedLog

__all__ = ["CoupledResult", "Estimate", "FilterResult", "MultilevelResult", "SignedLog"]
