"""The multilevel filter, one observation at a time."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.clock import as_numbers
from .._data.data import Covariates, Data, Interpolation, checked_observations, forgotten_start
from .._data.matching import matched
from .._data.series import Series, as_series, with_tables
from .._model.diffusion import Diffusion
from .._problem.problem import Problem, refuse_exact_observations
from .._support.checks import finite_number, real_array
from .._support.doubts import warn
from .._support.printing import Printed, counted
from .._support.seeds import Seed, seed_key
from .collapse import collapse_doubts
from .multilevel import combine, level_shapes
from .options import FilterOptions, check_memory, check_steps
from .results import SignedLog
from .running import RunningFilter
from .single import result_of

if TYPE_CHECKING:
    import pandas as pd

_FORMAT = 1
_SAVED = ["log_likelihood", "mean", "ess", "cost", "_model", "_key", "_time", "_width", "_seen"]
_SAVED += ["_is_scalar", "_first_time", "_doubts"]


class MultilevelFilter(Printed):
    """`multilevel_filter`, one observation at a time, with the same result for the same seed.

    No history is kept, so memory does not grow with the data. Between updates it can be copied, or
    pickled and resumed in another process. The other arguments are those of `multilevel_filter`.

    Args:
        covariates: As for `Data`. They must cover each observation when it arrives.
        interpolation: As for `Data`.
        events: As for `Data`.

    Attributes:
        log_likelihood: The non-negative estimator, for the observations so far.
        unbiased: The unbiased estimator, as a sign and a log.
        mean: The filter mean of phi at the last observation.
        ess: The effective sample size at each level.
        cost: Euler steps so far.

    Examples:
        >>> model, sizes = mlpf.models.ou(), [800, 400, 200]
        >>> online = mlpf.MultilevelFilter(model, particles=sizes, seed=1)
        >>> for y in (0.3, -0.1):
        ...     online.update(y)
        >>> batch = mlpf.multilevel_filter(model, [0.3, -0.1], particles=sizes, seed=1)
        >>> online.log_likelihood == batch.log_likelihood
        True
    """

    def __init__(
        self,
        model: Diffusion,
        *,
        particles: Iterable[int],
        seed: Seed = None,
        ess_threshold: float = 0.25,
        coupling: str = "maximal",
        t0: float | None = None,
        covariates: Covariates = None,
        interpolation: Interpolation = "linear",
        events: "pd.DataFrame | None" = None,
    ) -> None:
        as_series(model, [math.nan], is_design=True)
        refuse_exact_observations(model)
        if model._reset_columns:
            raise ValueError(
                "a MultilevelFilter cannot reset accumulators by column; give all the data to "
                "multilevel_filter"
            )
        self._model, self._shapes = model, level_shapes(particles)
        self._options, self._key = FilterOptions(ess_threshold, coupling), seed_key(seed)
        if not callable(model._x0):
            check_memory(model._dimension, self._shapes)
        self._time = 0.0 if t0 is None else finite_number("t0", t0)
        self._first_time = math.nan if t0 is None else math.inf  # NaN while t0 may be forgotten
        self._tables: Data | None = None
        if covariates is not None or events is not None:
            self._tables = Data(
                [math.nan], covariates=covariates, interpolation=interpolation, events=events
            )
        self._filters: list[RunningFilter] = []
        self._saved_clouds: list[dict[str, Any]] = []
        self._width = self._seen = 0
        self._is_scalar = self._is_between_observations = True
        self._doubts: set[str] = set()
        self.log_likelihood = 0.0
        self.unbiased = SignedLog(1, 0.0)
        self.mean: float | np.ndarray | None = None
        self.ess = np.array([shape.particles for shape in self._shapes], dtype=float)
        self.cost = 0

    def update(self, y: "ArrayLike | Data", time: float | None = None) -> None:
        """Take the next observation, and bring the attributes up to date.

        Args:
            y: One observation; or a `Data` of any number, whose covariates and events, if it has
                any, replace the earlier ones.
            time: Of the one observation. Default: one interval after the last.
        """
        self._check_is_between_observations()
        series, tables = self._next_series(y, time)
        check_steps(series, self._shapes)
        problem = Problem(self._model, series)
        if not self._filters or problem.course.covariates != self._covariate_count:
            self._make_filters(problem)
        deaths = [set(running.deaths) for running in self._filters]
        self._is_between_observations = False
        result = combine([result_of(running, problem) for running in self._filters])
        self._is_between_observations = True
        collapse = collapse_doubts(series, result.ess[:, 0], self._shapes[0].particles, self._seen)
        doubts = [*series.doubts, *self._start_doubts(series), *collapse]
        doubts += problem.doubts if problem.code.draws_at_random or len(series.times) > 1 else []
        self._time, self._seen = float(series.times[-1]), self._seen + len(series.times)
        self._tables = tables
        self._width = series.values.shape[1]
        self._is_scalar = series.is_scalar
        self.log_likelihood, self.unbiased = result.log_likelihood, result.unbiased
        self.mean, self.ess, self.cost = result.means[-1], result.ess[-1], result.cost
        # Each kind of doubt is raised once. Its first words tell the kind.
        fresh = [doubt for doubt in doubts if doubt[:12] not in self._doubts]
        self._doubts |= {doubt[:12] for doubt in doubts}
        for running, known in zip(self._filters, deaths, strict=True):
            fresh += [text for member, text in running.deaths.items() if member not in known]
        warn(*fresh)

    def _heading(self) -> str:
        seen = counted(self._seen, "observation")
        return f"Multilevel filter after {seen}: log-likelihood {self.log_likelihood:.3f}"

    def _check_is_between_observations(self) -> None:
        if not self._is_between_observations:
            raise RuntimeError("an earlier update stopped halfway; start a new MultilevelFilter")

    def _next_series(self, y: "ArrayLike | Data", time: float | None) -> tuple[Series, Data | None]:
        first, tables, start = self._seen + 1, self._tables, self._time
        origin = tables._origin if tables else None
        if isinstance(y, Data):
            if time is not None:
                raise ValueError("a Data has its own times, so do not give time as well")
            if origin is not None and y._origin is not None:
                y = y._counted_from(origin)
            tables = y if y._covariates or len(y._events.times) or not tables else tables
            values, times = y.y, y.times
            start = y.t0 if first == 1 and math.isnan(self._first_time) else start
        else:
            values = checked_observations(real_array("y", [y]), first)
            times = None if time is None else as_numbers("time", [time], origin)
        if self._width and values.ndim == 1 and np.isnan(values).all():
            values = np.full((len(values), self._width), math.nan)
        given = tables or Data([math.nan])
        stamps, columns = (y._stamps, y._columns) if isinstance(y, Data) else (None, ())
        if tables is None and not (columns and self._model.measure):
            series = as_series(self._model, values, times, start, first)
        else:
            series = with_tables(self._model, values, times, start, given, first, stamps)
            series = matched(self._model, series._replace(columns=columns))
        if first == 1:
            return series._replace(doubts=tuple(y._doubts) if isinstance(y, Data) else ()), tables
        if series.values.shape[1] != self._width:
            raise ValueError(
                f"observation {first} has {series.values.shape[1]} components, "
                f"but the earlier ones had {self._width}"
            )
        return series._replace(is_scalar=self._is_scalar), tables

    def _start_doubts(self, series: Series) -> list[str]:
        """A forgotten t0 shows only once there is a second time to compare the first gap with."""
        if self._seen == 0 and math.isnan(self._first_time):
            self._first_time = float(series.times[0]) if series.timetable.t0 == 0 else math.inf
            self._first_time += math.inf if len(series.times) > 1 else 0.0
        if self._seen != 1 or math.isinf(self._first_time):
            return []
        return forgotten_start(np.append(self._first_time, series.times))

    def _make_filters(self, problem: Problem) -> None:
        check_memory(problem.state.dimension, self._shapes)
        clouds = self._clouds()
        self._filters = [RunningFilter(problem, s, self._options, self._key) for s in self._shapes]
        self._covariate_count, self._saved_clouds = problem.course.covariates, []
        for running, cloud in zip(self._filters, clouds, strict=False):
            running.start_from(cloud["states"], cloud["log_weights"])
            running.use_stream(cloud["rng"])
            running.memory.log_likelihood[:] = cloud["log_likelihood"]
            running.memory.cost[:] = cloud["cost"]
            running.seen, running.deaths = self._seen, dict(cloud["deaths"])

    def _clouds(self) -> list[dict[str, Any]]:
        return self._saved_clouds or [
            {
                "states": running.memory.states[..., : running.shape.particles].copy(),
                "log_weights": running.memory.log_weights[:, : running.shape.particles].copy(),
                "log_likelihood": running.memory.log_likelihood.copy(),
                "cost": running.memory.cost.copy(),
                "rng": running.memory.rng.copy(),
                "deaths": dict(running.deaths),
            }
            for running in self._filters
        ]

    def __getstate__(self) -> dict[str, Any]:
        """Plain values, arrays, the model and a Data: nothing that depends on the code's layout."""
        self._check_is_between_observations()
        return {
            "format": _FORMAT,
            **{name.lstrip("_"): getattr(self, name) for name in _SAVED},
            "doubts": sorted(self._doubts),
            "unbiased": tuple(self.unbiased),
            "particles": [shape.particles for shape in self._shapes],
            "options": {key: getattr(self._options, key) for key in ("ess_threshold", "coupling")},
            "tables": self._tables,
            "clouds": self._clouds(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("format") != _FORMAT:
            raise ValueError(
                f"this filter was saved in format {state.get('format')}, but this version of "
                f"multilevel-pf reads format {_FORMAT}; upgrade it"
            )
        for name in _SAVED:
            setattr(self, name, state[name.lstrip("_")])
        self._doubts, self.unbiased = set(state["doubts"]), SignedLog(*state["unbiased"])
        self._shapes = level_shapes(state["particles"])
        self._options = FilterOptions(**state["options"])
        self._tables, self._saved_clouds, self._filters = state["tables"], state["clouds"], []
        self._is_between_observations = True
