"""What `fit` and `posterior` share while they run: the problem, the budget and the checkpoint."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .._compiler.steps.scales import Scale
from .._data.data import Observed, Panel
from .._data.series import as_panel
from .._data.timetable import MAX_LEVEL
from .._filters.options import FilterShape, check_steps
from .._filters.repeats import Repeat, run_repeat
from .._gaussian.filter import interval_doubts
from .._likelihood.choose import Integrated, Likelihood, Solved, candidates
from .._likelihood.estimators import Estimator, OutOfWork
from .._likelihood.integrated.conditional import Meter
from .._likelihood.particles.methods import BOOTSTRAP
from .._model.diffusion import Diffusion
from .._model.errors import ModelError
from .._problem.observed import check_the_starts, scored_values
from .._problem.units import Units
from .._support.checks import positive_number, whole_number
from .._support.doubts import warn
from .._support.interruption import limited_to
from .._support.progress import Bar, bar
from .._support.seeds import Key, Seed, generator, seed_key
from .._support.workers import Pool, Workers
from .checkpoint import Checkpoint, digest_of, identity_of, released_probes
from .parameters import FreeParameters
from .priors import Priors
from .search.surface import Surface, filled

_DEFAULT_WORK = 1e12  # for the simplest model; some ten minutes of one core
MOST_FREE = {"fit": 100, "posterior": 50}  # work grows as the square, and memory too
SOLVER_ERROR = 1e-3  # in an exact log-likelihood
CALL_WORK, _RUN_WORK = 1.5e5, 150  # of Python for one batch; of a step given the start
_FIRST_LEVELS = (1, 3, 5, 7, 9)


class Job:
    """The free parameters are at `places` in the units' point. Work is in Euler steps."""

    def __init__(
        self,
        units: Units,
        places: np.ndarray,
        level: int | None,
        key: Key,
        max_work: float,
        pool: Pool,
        bar: Bar,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.units, self.places, self.level, self.key = units, places, level, key
        self.max_work, self.pool, self.bar, self._checkpoint = max_work, pool, bar, checkpoint
        self.rng, self.work, self._keys = generator(key, "search"), 0.0, 0
        self.step_cost = max(each.code.step_cost for each in units.templates)
        self.failures: list[np.ndarray] = []  # the values at which the model gave NaN
        self.solved: dict[bytes, tuple[float, float]] = {}  # exact values, with errors, by point
        self.priors: Priors | None = None  # that a fit adds to the likelihood

    def log_prior(self, values: np.ndarray) -> np.ndarray:
        """At each row, of the parameters that are free for now."""
        if self.priors is None:
            return np.zeros(len(values))
        return self.priors.of_points(self.point_at(values))

    def with_priors(self, surface: Surface) -> Surface:
        values = surface.coordinates.values
        return (
            surface.plus(lambda points: self.log_prior(values(points))) if self.priors else surface
        )

    def point_at(self, values: np.ndarray) -> np.ndarray:
        """Of all the parameters, for one row of the free ones or for several."""
        return filled(self.units.point, self.places, values)

    def units_at(self, values: np.ndarray) -> Units:
        return self.units.with_values(self.places, values)

    def likelihoods_at(self, values: np.ndarray, key: Key = ()) -> Iterator[Likelihood]:
        """The methods that suit parameters like these, the quickest first."""
        own = self.units_at(values), self.level, key
        for each in candidates(
            *own, free=frozenset(self.places.tolist()), solver_error=SOLVER_ERROR
        ):
            if isinstance(each, Integrated):
                each.meter = Meter(self.pool, self._spend)
            yield each

    def _spend(self, steps: float) -> None:
        """On a batch of the Gaussian filter's runs, given their starts."""
        self.work += (steps * (_RUN_WORK + 30 * self.step_cost) + CALL_WORK) / self.step_cost
        self.check_budget()

    def estimator_at(self, values: np.ndarray, scales: tuple[Scale, ...]) -> Estimator:
        """What measures the likelihood where the Gaussian filter is only an approximation."""
        self.check_budget()
        return next(
            each.at_points(self, scales)
            for each in self.likelihoods_at(values, self.fresh_key())
            if not isinstance(each, Solved) and each.is_possible
        )

    @contextmanager
    def within(self, most_work: float) -> Iterator[None]:
        """For a while, with a smaller budget. Running out of it ends only the block."""
        budget, self.max_work = self.max_work, min(most_work, self.max_work)
        try:
            with suppress(OutOfWork):
                yield
        finally:
            self.max_work = budget

    @contextmanager
    def holding(self, values: np.ndarray, is_free: np.ndarray) -> Iterator[None]:
        """For a while, with the other parameters fixed at these values."""
        kept = self.units, self.places, self.failures
        self.units, self.places, self.failures = self.units_at(values), self.places[is_free], []
        try:
            yield
        finally:
            self.units, self.places, self.failures = kept

    def fresh_key(self) -> Key:
        """For random numbers that nothing else uses."""
        self._keys += 1
        return *self.key, self._keys

    def check_budget(self, further_work: float = 0.0) -> None:
        if self.work + further_work > self.max_work:
            raise OutOfWork

    def note_failures(self, values: np.ndarray, logs: np.ndarray) -> None:
        if math.isnan(logs.sum()):
            self.failures += list(values[np.isnan(logs)])

    def remembered(self, compute: Callable[[], np.ndarray], *what: object) -> np.ndarray:
        """From the checkpoint if it is there, with the work that it took counted again."""
        if self._checkpoint is None:
            return compute()
        digest, before = digest_of(*what), self.work
        if (found := self._checkpoint.get(digest)) is None:
            result = compute()
            self._checkpoint.add(digest, result, self.work - before)
            return result
        self.check_budget()
        self.work += found[1]
        return found[0].copy()


def units_of(model: Diffusion, data: "Observed | Panel") -> Units:
    units = Units(model, as_panel(model, data))
    warn(*units.doubts)
    return units


def observations_digests(units: Units) -> str:
    """Two, parted by a space: of every row, as in the second release, and of those with data."""
    whole, observed = [], []
    for series in units.series:
        is_missing = np.isnan(scored_values(series))
        rows = np.where(is_missing, np.inf, series.values)
        whole.append(digest_of(rows))
        observed.append(digest_of(rows[~is_missing.all(axis=1)]) if is_missing.any() else whole[-1])
    return f"{digest_of(*sorted(whole))} {digest_of(*sorted(observed))}"


def check_the_count(free: FreeParameters[Any], title: str) -> None:
    if len(free) > MOST_FREE[title]:
        raise ValueError(
            f"{title} takes at most {MOST_FREE[title]} free parameters, not {len(free)}; fix some, "
            "or make those that vary by unit random effects in x0"
        )


def checked_level(units: Units, level: int | None) -> int | None:
    if level is not None:
        level = whole_number("level", level, 0, MAX_LEVEL)
        for series in units.series:
            check_steps(series, [FilterShape(level, 32, False)])
    return level


def check_the_start(job: Job) -> None:
    """Where the Gaussian filter fails, particles tell whether the model does, and why."""
    if any(each.code.is_timed for each in job.units.templates):
        return
    for level in _FIRST_LEVELS if job.level is None else [job.level]:
        shape = FilterShape(level, 32, False)
        try:
            for label, unit in job.units.items():
                check_steps(unit.series, [shape])
                run_repeat(Repeat(unit, shape, BOOTSTRAP, (0,), None, label))
        except ModelError as error:
            failure = error
        else:
            return
    raise ModelError(
        f"the model fails at its own parameter values, where the search starts: {failure}"
    )


_libraries = cache(ThreadpoolController)  # finding them takes milliseconds


@contextmanager
def working(title: str, workers: Workers, progress: bool | None) -> Iterator[tuple[Pool, Bar]]:
    """A search deals with the infinite and undefined values that it meets. Its matrices are small,
    so BLAS's own threads would only spin, on the workers' cores."""
    with (
        Pool(workers) as pool,
        bar(title, progress) as shown,
        np.errstate(all="ignore"),
        _libraries().limit(limits=1, user_api="blas"),
    ):
        yield pool, shown


@contextmanager
def running(
    title: str,
    units: Units,
    free: FreeParameters[Any],
    arguments: tuple[object, ...],
    level: int | None,
    seed: Seed,
    max_work: float | None,
    workers: Workers,
    progress: bool | None,
    path: str | os.PathLike[str] | None,
) -> Iterator[Job]:
    """`arguments` is whatever else a checkpoint's run must have had the same."""
    key, level = seed_key(seed), checked_level(units, level)
    if level is None:
        warn(*interval_doubts(units))
    if units.model._described.observed:
        check_the_starts(units, free.places)
    if max_work is None:
        max_work = _DEFAULT_WORK / max(each.code.step_cost for each in units.templates)
    budget, checkpoint = positive_number("max_work", max_work), None
    if path is not None:
        identity = identity_of(units, digest_of(title, free.labels, (*arguments, level)))
        checkpoint = Checkpoint(
            path, identity, lambda: released_probes(units, free.places), key, seed is not None
        )
        key = checkpoint.key
    try:
        with working(title, workers, progress) as (pool, shown), limited_to(budget):
            yield Job(units, free.places, level, key, budget, pool, shown, checkpoint)
    finally:
        if checkpoint is not None:
            checkpoint.save()
            warn(*checkpoint.doubts)


def unfinished_doubt(job: Job, what: str) -> str:
    return (
        f"the run is unfinished: it reached max_work = {job.max_work:.2g}, and {what}; "
        "raise max_work (with a checkpoint, the run then goes on from where it stopped)"
    )


def shown_values(labels: list[str], values: np.ndarray) -> str:
    return ", ".join(f"{label}={value:.4g}" for label, value in zip(labels, values, strict=True))
