"""The likelihood of a partially observed diffusion, by multilevel particle filters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import densities, models
from ._model.diffusion import Diffusion, ModelError

if TYPE_CHECKING:
    from ._estimate.estimate import estimate
    from ._exact.likelihood import exact_log_likelihood
    from ._filters.multilevel import MultilevelFilter, multilevel_filter
    from ._filters.single import coupled_filter, particle_filter

__all__ = [
    "Diffusion",
    "ModelError",
    "MultilevelFilter",
    "coupled_filter",
    "densities",
    "estimate",
    "exact_log_likelihood",
    "models",
    "multilevel_filter",
    "particle_filter",
]

# These import Numba, so they load on first use: `mlpf --help` and the Snakefile start without it.
_HOMES = {
    "MultilevelFilter": "_filters.multilevel",
    "coupled_filter": "_filters.single",
    "estimate": "_estimate.estimate",
    "exact_log_likelihood": "_exact.likelihood",
    "multilevel_filter": "_filters.multilevel",
    "particle_filter": "_filters.single",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
