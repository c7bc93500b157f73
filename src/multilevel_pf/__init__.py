"""Likelihoods, fits and forecasts for partially observed diffusions."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import densities, models
from ._model.diffusion import Diffusion
from ._model.doses import Dose
from ._model.errors import ModelError
from ._model.jumps import Jump
from ._stored import register_moved_modules as _register_moved_modules
from ._support.doubts import DoubtWarning

Model = Diffusion

if TYPE_CHECKING:
    from . import distributions
    from ._data.data import Data
    from ._data.reader.reading import read_data
    from ._estimate.estimate import estimate
    from ._estimate.exact import exact_log_likelihood
    from ._estimate.repeated.averaged import RepeatedResult, repeated_filter
    from ._estimate.repeated.diagnose import Diagnosis, diagnose
    from ._filters.multilevel import multilevel_filter
    from ._filters.online import MultilevelFilter
    from ._filters.results import CoupledResult, Estimate, FilterResult, MultilevelResult, SignedLog
    from ._filters.single import coupled_filter, particle_filter
    from ._inference.compare import compare
    from ._inference.derived import Derived
    from ._inference.fitting.fit import fit
    from ._inference.fitting.fit_result import Fit
    from ._inference.sampling.posterior import posterior
    from ._inference.sampling.posterior_result import Posterior
    from ._states.check import PredictiveCheck, predictive_check
    from ._states.forecast import forecast
    from ._states.panels import PanelPaths, PanelResiduals
    from ._states.residuals import Residuals, residuals
    from ._states.results import Paths
    from ._states.simulate import simulate
    from ._states.smooth import smooth

__all__ = [
    "CoupledResult",
    "Data",
    "Derived",
    "Diagnosis",
    "Diffusion",
    "Dose",
    "DoubtWarning",
    "Estimate",
    "FilterResult",
    "Fit",
    "Jump",
    "Model",
    "ModelError",
    "MultilevelFilter",
    "MultilevelResult",
    "PanelPaths",
    "PanelResiduals",
    "Paths",
    "Posterior",
    "PredictiveCheck",
    "RepeatedResult",
    "Residuals",
    "SignedLog",
    "compare",
    "coupled_filter",
    "densities",
    "diagnose",
    "distributions",
    "estimate",
    "exact_log_likelihood",
    "fit",
    "forecast",
    "models",
    "multilevel_filter",
    "particle_filter",
    "posterior",
    "predictive_check",
    "read_data",
    "repeated_filter",
    "residuals",
    "simulate",
    "smooth",
]

# These load on first use, so that `mlpf --help` and the Snakefile start without Numba.
_HOMES = {
    "CoupledResult": "_filters.results",
    "Data": "_data.data",
    "Derived": "_inference.derived",
    "Diagnosis": "_estimate.repeated.diagnose",
    "Estimate": "_filters.results",
    "FilterResult": "_filters.results",
    "Fit": "_inference.fitting.fit_result",
    "MultilevelFilter": "_filters.online",
    "MultilevelResult": "_filters.results",
    "PanelPaths": "_states.panels",
    "PanelResiduals": "_states.panels",
    "Paths": "_states.results",
    "Posterior": "_inference.sampling.posterior_result",
    "PredictiveCheck": "_states.check",
    "RepeatedResult": "_estimate.repeated.averaged",
    "Residuals": "_states.residuals",
    "SignedLog": "_filters.results",
    "compare": "_inference.compare",
    "coupled_filter": "_filters.single",
    "diagnose": "_estimate.repeated.diagnose",
    "estimate": "_estimate.estimate",
    "exact_log_likelihood": "_estimate.exact",
    "fit": "_inference.fitting.fit",
    "forecast": "_states.forecast",
    "multilevel_filter": "_filters.multilevel",
    "particle_filter": "_filters.single",
    "posterior": "_inference.sampling.posterior",
    "predictive_check": "_states.check",
    "read_data": "_data.reader.reading",
    "repeated_filter": "_estimate.repeated.averaged",
    "residuals": "_states.residuals",
    "simulate": "_states.simulate",
    "smooth": "_states.smooth",
}


def __getattr__(name: str) -> object:
    if name == "distributions":
        return import_module(".distributions", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_register_moved_modules()
