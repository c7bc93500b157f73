"""The result of `fit`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from ..._compiler.identity.shipping import KeptModel
from ..._model.diffusion import Diffusion
from ..._problem.units import Units
from ..._stored import Stored
from ..._support.doubts import warn
from ..._support.printing import Printed
from ..coordinates import Bounds, Coordinates, is_one_pair
from ..derived import Derived, OfParameters, Quantity, checked_confidence
from ..job import Job, observations_digests, working
from ..parameters import FreeParameters
from ..priors import Prior, priors_of, storable
from .intervals import Profile, Profiler, interval_of_a_function
from .maximum import MaximumLikelihood
from .standard_errors import Curvature, StandardErrors
from .uncertainty import Uncertainty

if TYPE_CHECKING:
    import pandas as pd

    from ..._plots.style import Panels

_MOST_PROFILES_UNASKED = 6
_PROFILE_FITS, _LEAST_PROFILE_WORK = 16, 4e9  # one profile's budget


class Fit(Printed, Stored):
    """A maximum-likelihood fit. It goes wherever a model does in `smooth`, `forecast` and the like.

    Attributes:
        params: The free parameters' estimates.
        std_errors: From the curvature. NaN on a bound or unless `converged`, and infinite
            along a flat direction.
        log_likelihood: At the estimates, without any priors.
        log_likelihood_error: Its root mean square error.
        aic: Akaike's criterion: twice the free parameters, less twice the log-likelihood.
        converged: Whether the estimates are within 0.1 of a maximum of the log-likelihood.
        finished: False if `max_work` ended the run.
        failures: How many of the points tried gave NaN, and were rejected.
        doubts: The texts of the warnings.

    Examples:
        >>> y = mlpf.simulate(mlpf.models.ou(), observations=200, seed=1)["y"]
        >>> found = mlpf.fit(mlpf.models.ou(), y, free={"tau2": (0, None)}, seed=1)
        >>> low, high = found.interval("tau2")
        >>> low < found.params["tau2"] < high, list(found.summary().columns)
        (True, ['estimate', 'std_error'])
    """

    # Format 1 lacks these.
    _priors: dict[str, Prior] = {}
    _curvature: Curvature | None = None
    _kept: KeptModel | None = None
    _is_shown_whole = True

    def __init__(
        self,
        free: FreeParameters[Bounds],
        bounds: np.ndarray,
        priors: dict[str, Prior],
        values: np.ndarray,
        found: StandardErrors | None,
        log_likelihood: tuple[float, float],
        finished: bool,
        doubts: list[str],
        job: Job,
    ) -> None:
        errors = found.values if found else np.full(len(free), math.nan)
        self.params, self.std_errors = free.by_name(values), free.by_name(errors, others=0.0)
        self.model = free.model_at(values)
        self._priors, self._curvature = priors, found.curvature if found else None
        self.log_likelihood, self.log_likelihood_error = log_likelihood
        self.aic = 2 * len(free) - 2 * self.log_likelihood
        self.converged, self.finished = found is not None, finished
        self.failures, self.doubts = len(job.failures), tuple(doubts)
        self._labels, self._values, self._errors = free.labels, values, errors
        self._bounds, self._level, self._is_at_a_maximum = bounds, job.level, finished
        budget = min(max(_PROFILE_FITS * job.work, _LEAST_PROFILE_WORK), job.max_work)
        self._panel, self._key, self._budget = dict(job.units.panel), job.key, budget
        self._observations = observations_digests(job.units)
        self._profiles: dict[tuple[str, float], Profile] = {}

    @property
    def model(self) -> Diffusion:
        """The model with the estimates, and with whatever it read as that was during the fit."""
        return self._kept.model if self._kept else vars(self)["model"]

    @model.setter
    def model(self, model: Diffusion) -> None:
        self._kept = KeptModel(model)

    def _asdict(self) -> dict[str, Any]:
        priors = {label: storable(prior) for label, prior in self._priors.items()}
        return vars(self) | {"model": self.model, "_kept": None, "_priors": priors}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """From a pickle of the second release. Later ones are made by `Stored`."""
        own = vars(self)
        own.update(state)
        problems, _, self._key, self._budget = own.pop("_problem")
        self._panel = {label: problem.series for label, problem in problems.items()}
        coordinates, summit = own.pop("_coordinates"), own.pop("_summit")
        self._bounds = np.array([coordinates.low, coordinates.high])
        self._is_at_a_maximum, self._level = summit is not None, None
        if summit is not None:
            level, _, _, _, is_level_fixed, *_ = summit[2]
            self._level = level if is_level_fixed else None

    def interval(self, name: str, confidence: float = 0.95) -> tuple[float, float]:
        """A confidence interval from the profile likelihood. It takes about as long as a few fits.

        Args:
            name: A free parameter, or an item of one, as in `"log_beta[2]"`.
            confidence: Between 0 and 1.

        Returns:
            `(low, high)`. An end that the likelihood does not rule out is the parameter's bound.
        """
        if name not in self._labels:
            raise ValueError(
                f"{name!r} is not free in this fit; give one of {', '.join(self._labels)}"
            )
        known = self._profiles.get((name, confidence := checked_confidence(confidence)))
        return (known or self._profile(self._labels.index(name), confidence)).interval

    @property
    def _free(self) -> FreeParameters[None]:
        return FreeParameters(self.model, "free", dict.fromkeys(self._labels), is_one_pair)

    @contextmanager
    def _job(self, title: str, *key: int) -> Iterator[Job]:
        units, free = Units(self.model, self._panel), self._free
        with working(title, 1, None) as (pool, shown):
            job = Job(
                units, free.places, self._level, (*self._key, *key), self._budget, pool, shown
            )
            job.priors = priors_of(self.model, self._priors)
            yield job

    def _profile(self, index: int, confidence: float) -> Profile:
        if not self._is_at_a_maximum:
            raise ValueError("this fit ended before it reached a maximum; raise max_work")
        name = self._labels[index]
        if (known := self._profiles.get((name, confidence))) is None or known.path is None:
            with self._job(f"profile of {name}", 0, index) as job:
                coordinates = Coordinates(self._bounds)
                profiler = Profiler(job, coordinates, self._values, index, self._errors[index])
                found = profiler.profile(ndtri((1 + confidence) / 2))
            self._profiles[name, confidence] = found
            if not found.is_whole:
                warn(
                    f"the profile of {name} was not followed to both its ends, for the work or "
                    "the fine steps that it needs; such an end is given as the bound, so the "
                    "interval may be too wide; posterior copes better with a weak likelihood"
                )
        return self._profiles[name, confidence]

    def _known_curvature(self) -> Curvature | None:
        """A fit that was saved in format 1 measures it again."""
        if self.converged and self._curvature is None:
            with self._job("curvature", 0) as job, job.within(job.max_work):
                coordinates = Coordinates(self._bounds)
                search = MaximumLikelihood(job, coordinates, coordinates.start(self._values))
                search.run(is_local=True)
                self._curvature = (found := search.standard_errors()) and found.curvature
        return self._curvature

    def _uncertainty(self) -> Uncertainty:
        if (curvature := self._known_curvature()) is None:
            raise ValueError(
                "this fit did not converge, so the error of its estimates is unknown; fit again "
                "from its model, or use posterior"
            )
        return Uncertainty(self._labels, self._values, self._bounds, curvature, self._profile)

    @property
    def covariance(self) -> "pd.DataFrame":
        """Of the estimates, by parameter. It is NaN for those that have no standard error."""
        import pandas as pd

        matrix, errors = np.full((len(self._labels),) * 2, math.nan), self._errors
        with np.errstate(all="ignore"):
            if curvature := self._known_curvature():
                factors = errors / np.sqrt(curvature.covariance.diagonal())
                factors[~np.isfinite(factors)] = math.nan
                matrix = curvature.covariance * np.outer(factors, factors)
            np.fill_diagonal(matrix, errors**2)
        return pd.DataFrame(matrix, pd.Index(self._labels, name="parameter"), self._labels)

    def derived(self, function: OfParameters, confidence: float = 0.95) -> Derived:
        """A function of the parameters, such as a half-life, with its error and its interval.

        If it rests on a loosely known parameter, a profile likelihood is computed first.

        Args:
            function: From `p`, with the parameters as the model reads them, to a number.
            confidence: Of the interval, between 0 and 1.

        Returns:
            Its `value`, `std_error` and `interval`.
        """
        quantity = Quantity(function, self.model, self._free.places)
        uncertainty = self._uncertainty()
        quantile = ndtri((1 + (confidence := checked_confidence(confidence))) / 2)

        def refine(interval: np.ndarray) -> np.ndarray:
            with self._job("profile", 1) as job, job.within(job.max_work):
                own = Coordinates(self._bounds), self._values, quantity
                interval = interval_of_a_function(job, *own, interval, quantile)
            return interval

        with np.errstate(all="ignore"):
            return uncertainty.derived(quantity, confidence, refine)

    def summary(self) -> "pd.DataFrame":
        """A row for each free number, with its `estimate` and `std_error`."""
        import pandas as pd

        columns = {"estimate": self._values, "std_error": self._errors}
        return pd.DataFrame(columns, index=pd.Index(self._labels, name="parameter"))

    def plot(self, ax: "Panels | None" = None) -> "Panels":
        """Draw each parameter's profile likelihood, beside the parabola of its standard error.

        With more than six parameters, only the profiles that `interval` has computed are drawn.

        Args:
            ax: Axes to draw on, one for each parameter. Default: a new figure.

        Returns:
            The axes.
        """
        from ..._plots.inference import draw_profiles

        if len(self._labels) <= _MOST_PROFILES_UNASKED and self.converged:
            for label in self._labels:
                self.interval(label)
        profiles = [self._profiles.get((label, 0.95)) for label in self._labels]
        curves = [each and (each.interval, each.values, each.drops) for each in profiles]
        return draw_profiles(self._labels, self._values, self._errors, curves, ax)

    def _heading(self) -> str:
        state = (
            "converged" if self.converged else "not converged" if self.finished else "unfinished"
        )
        error = f" ± {self.log_likelihood_error:.2g}" * (
            1e-3 < self.log_likelihood_error < math.inf
        )
        title = "Fit with priors" if self._priors else "Fit"
        return (
            f"{title}, {state}: log-likelihood {self.log_likelihood:.2f}{error}, AIC {self.aic:.1f}"
        )

    def _table(self) -> "pd.DataFrame":
        return self.summary()
