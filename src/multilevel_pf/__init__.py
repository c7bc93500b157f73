"""Likelihoods, fits and forecasts for partially observed diffusions."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import densities, models
from ._model.diffusion import Diffusion, ModelError
from ._support.doubts import DoubtWarning

if TYPE_CHECKING:
    from ._data.data import Data
    from ._estimate.estimate import estimate
    from ._exact.likelihood import exact_log_likelihood
    from ._filters.multilevel import multilevel_filter
    from ._filters.online import MultilevelFilter
    from ._filters.results import CoupledResult, Estimate, FilterResult, MultilevelResult, SignedLog
    from ._filters.single import coupled_filter, particle_filter
    from ._states.simulate import simulate

__all__ = [
    "CoupledResult",
    "Data",
    "Diffusion",
    "DoubtWarning",
    "Estimate",
    "FilterResult",
    "ModelError",
    "MultilevelFilter",
    "MultilevelResult",
    "SignedLog",
    "coupled_filter",
    "densities",
    "estimate",
    "exact_log_likelihood",
    "models",
    "multilevel_filter",
    "particle_filter",
    "simulate",
]

# These load on first use, so that `mlpf --help` and the Snakefile start without Numba.
_HOMES = {
    "CoupledResult": "_filters.results",
    "Data": "_data.data",
    "Estimate": "_filters.results",
    "FilterResult": "_filters.results",
    "MultilevelFilter": "_filters.online",
    "MultilevelResult": "_filters.results",
    "SignedLog": "_filters.results",
    "coupled_filter": "_filters.single",
    "estimate": "_estimate.estimate",
    "exact_log_likelihood": "_exact.likelihood",
    "multilevel_filter": "_filters.multilevel",
    "particle_filter": "_filters.single",
    "simulate": "_states.simulate",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
