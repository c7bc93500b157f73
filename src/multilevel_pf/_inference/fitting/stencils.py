"""Running filters on stencils: three points in a line, which share their random numbers."""

import math

import numpy as np

from ..._filters.averages import unbiased_log_mean
from ..._likelihood.estimators import DEAD, Estimator, balanced, independent, variance_of
from ..._model.errors import ModelError
from ..._optimise.newton import Maximum
from ..job import Job
from ..search.surface import Function, without_nan
from .regression import Observations

WIDEST = 0.6  # in units: a weak parameter's spread along the stencils
MOST_VARIANCE = 0.6  # of one filter's log. Past this, two runs tell too little of its shortfall
_SHORT = 0.4, 0.8  # the length of one stencil in three. They tell the cubic terms from the linear
_LEAST_RADIUS = 0.4  # in standard errors
# The misfit at the stencils' ends, in units of the noise, that leaves the least error.
_BALANCE = 1.5
_HARMLESS_MISFIT = 0.12  # in log units. Shorter stencils would then only lose the curvature
_SHARES_BY_PARAMETER = 4  # fewer give no fair curvature
_MOST_OBSERVATIONS, _MOST_DYING_PARTICLES = 900, 2**13


class Stencils:
    """`seen` holds the recent values that are near. `radius` is in standard errors."""

    def __init__(self, job: Job, estimator: Estimator, to_values: Function, size: int) -> None:
        self._job, self._to_values, self._size = job, to_values, size
        self.estimator, self.settings = estimator, estimator.first
        self.longest = self.radius = max(math.sqrt(size), 1.4)
        self.count, self._batches = max(size, 3), 0
        self.seen: Observations | None = None
        self.variance = math.inf  # of one filter
        # The standard deviation of a value, apart from what its stencil shares.
        self.noise = math.inf

    def whitening(self, top: Maximum) -> np.ndarray:
        """From moves to lengths of a stencil."""
        return np.linalg.inv(self.radius * top.root(WIDEST))

    def values_at(self, points: np.ndarray, repeats: int, noise: float = 0.0) -> np.ndarray:
        """A row for each point. A column shares its random numbers.

        If so much `noise` can be borne, the filters may be smaller than the stencils' own.
        """
        settings = self.settings
        if noise > self.noise and self.variance < MOST_VARIANCE:
            effort = max((self.noise / noise) ** 2, self.variance / MOST_VARIANCE)
            settings = settings.with_effort(effort)
        streams, key = np.tile(np.arange(repeats), (len(points), 1)), self._job.fresh_key()
        logs = self.estimator.run(values := self._to_values(points), settings, streams, key)
        return without_nan(logs[..., 0]) + self._job.log_prior(values)[:, None]

    def ends(self, top: Maximum, count: int, base: Function | None) -> np.ndarray:
        """(2, stencils, p), along whole orthogonal frames.

        An end that the `base` shows to be over a cliff is drawn in.
        """
        size, rng = self._size, self._job.rng
        frames = np.linalg.qr(rng.standard_normal((math.ceil(count / size), size, size)))[0]
        offsets = self.radius * frames.reshape(-1, size) @ top.root(WIDEST).T
        offsets[1::3] *= rng.uniform(*_SHORT, (len(offsets[1::3]), 1))
        offsets = np.vstack([offsets, -offsets])
        for _ in range(5):
            if base is None:
                break
            values = base(top.point + np.vstack([0 * offsets[0], offsets]))
            if not (is_far := values[0] - values[1:] > 2 + 1.5 * self.radius**2).any():
                break
            offsets[is_far] *= 0.6
        return top.point + offsets.reshape(2, -1, size)

    def measure(self, top: Maximum, base: Function | None) -> Maximum | None:
        """Add a batch of stencils, each run twice. None if too few of them have a likelihood.

        With no `base`, the top comes back with the curvature that the filters' own shares show.
        """
        job, ends = self._job, self.ends(top, self.count, base)
        streams, key = independent(ends.shape[1], 2), job.fresh_key()
        run = self.estimator.shares if base is None else self.estimator.run
        at_ends, at_top = map(self._to_values, (np.concatenate(ends), np.array([top.point] * 2)))
        outer = run(at_ends, self.settings, np.vstack([streams, streams]), key)
        inner = run(at_top, self.settings, streams.T, key).swapaxes(0, 1)
        parts = np.concatenate([outer.reshape(2, *inner.shape), inner[None]])
        points = np.concatenate([ends, np.broadcast_to(top.point, ends[:1].shape)])
        priors = job.log_prior(self._to_values(np.concatenate(points))).reshape(3, -1, 1)
        logs = parts.sum(axis=3) + priors
        job.note_failures(at_ends, logs[:2, :, 0].ravel())
        self.variance = variance_of(logs.reshape(-1, 2))
        is_whole = (logs > DEAD).all(axis=(0, 2))
        if is_whole.sum() < max(0.7 * len(is_whole), 2):
            self._retreat(logs[2])
            return None
        if base is None:
            top = self._with_curvature(top, ends[:, is_whole], parts[:2, is_whole])
        self._add(top, points[:, is_whole], logs[:, is_whole])
        return top

    def _retreat(self, at_top: np.ndarray) -> None:
        """Ends that fail need shorter stencils. Filters that die need more particles."""
        if (at_top > DEAD).all():
            self.radius *= 0.6
            self.settings = self.settings.with_effort(1.5)
        elif np.isnan(at_top).all() or self.settings.particles > _MOST_DYING_PARTICLES:
            raise ModelError(
                "the likelihood is zero, or the model fails, at the start and at every point tried "
                "around it, as far as particles can tell; start from parameters under which the "
                "data are likelier"
            )
        else:
            self.settings = self.settings.with_effort(4)

    def _with_curvature(self, top: Maximum, ends: np.ndarray, shares: np.ndarray) -> Maximum:
        """The outer product of the observations' scores. It is far less noisy than a Hessian."""
        if shares.shape[3] < _SHARES_BY_PARAMETER * self._size or ends.shape[1] < self._size:
            return top
        scores = np.linalg.lstsq(ends[0] - ends[1], (shares[0] - shares[1]).mean(axis=1))[0]
        return top._replace(curvature=scores @ scores.T)

    def _add(self, top: Maximum, points: np.ndarray, logs: np.ndarray) -> None:
        count, self._batches = logs.shape[1], self._batches + 1
        noise = np.diff(logs)[..., 0] / 2  # with the variance of the two runs' mean
        own = noise.var(axis=0, ddof=1)
        self.noise = math.sqrt(own.mean())
        batch = Observations(
            points=np.concatenate(points),
            values=unbiased_log_mean(logs).ravel(),
            variances=np.tile((3 * own.mean() + own) / 4, 3),
            shared=np.full(3 * count, max(np.mean(noise**2) - own.mean(), 0.0)),
            stencils=np.tile(np.arange(count), 3) + self._batches * _MOST_OBSERVATIONS,
            batches=np.full(3 * count, self._batches),
        )
        seen = batch if self.seen is None else self.seen.joined(batch)
        is_near = np.linalg.norm((seen.points - top.point) @ self.whitening(top).T, axis=1) < 1.5
        is_recent = np.arange(len(is_near)) >= len(is_near) - _MOST_OBSERVATIONS
        self.seen = seen.where(is_recent & (is_near | (seen.batches == self._batches)))

    def work_harder(self, shortfall: float, misfit: float, most_hidden_gain: float) -> None:
        """More stencils and particles, if the variance is `shortfall` times too large.

        The stencils' length keeps a quadratic's misfit near the noise.
        """
        balance = (max(_BALANCE * self.noise, _HARMLESS_MISFIT) / misfit) ** (1 / 3)
        growth = min(max(balance, 0.65), 1.25) if shortfall > 1 else 1.25 if shortfall < 0.3 else 1
        self.radius = min(max(growth * self.radius, _LEAST_RADIUS), self.longest)
        if shortfall <= 1:
            return
        most = max(3 * self._size, 12)
        factor = min(1.2 * shortfall, 6.0 if self.count < most else 2.5)
        count = min(2 * self.count, most) if self.variance < 2 * MOST_VARIANCE else self.count
        hidden_by_noise = (self._size * self.noise / self.radius) ** 2 / (4 * count)
        is_noise = 2 * hidden_by_noise > most_hidden_gain or (
            count == self.count and balance > 0.85
        )
        effort = factor * self.count / count if is_noise else 1.0
        effort = max(effort, min(1.3 * self.variance / MOST_VARIANCE, factor), 1.0)
        self.settings = balanced(self.estimator, self.settings.with_effort(effort))
        self.count = count
