"""Finding where each unit's start has its mass, given its data. All units are done at once."""

import math

import numpy as np

from ..._optimise.newton import Maximum, Objective, climbed
from ..._sampling.sampler import STANDARD_NORMAL
from ..._support.lattice import normal_points
from .modes import Modes, Target, times

_DRAWS, _WIDER_DRAWS = 16, 256  # from the prior, among which to start; the second if all those fail
_TOLERANCE = 0.03  # of a climb
_FAR_START, _FURTHEST = 2.5, 8.0  # in the prior's standard deviations; the second is of a scan
_SCAN_POINTS = 65, 257  # on each line, in turn
_NEGLIGIBLE = 12.0  # log units below the best mode
# A shoulder's greatest depth, and the least excess of its weight over the mode's, in log units.
_DEPTH, _EXCESS, _MOST_SHOULDERS = 6.0, 2.0, 3


class ModeSearch:
    """Each way of searching gives None if some unit has no likelihood."""

    def __init__(self, target: Target) -> None:
        self._target, self._units, self._size = target, np.arange(target.count), target.size
        self._seen: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # owners, z and values

    def quickly(self, guesses: np.ndarray | None) -> Modes | None:
        """From the prior's centre, and from a guess. With none, from a few draws and by scans."""
        found = self._from_starts(guesses, np.zeros((0, self._size)))
        return self._scanned(found) if found and guesses is None else found

    def thoroughly(self, guesses: np.ndarray | None) -> Modes | None:
        """From far out along each axis too, and then by scans. The modes include shoulders."""
        axes = np.eye(self._size)
        if (found := self._from_starts(guesses, _FAR_START * np.vstack([axes, -axes]))) is None:
            return None
        return self._with_shoulders(self._with_curvatures(self._scanned(found)))

    def _log_posterior(self, units: np.ndarray, z: np.ndarray) -> np.ndarray:
        logs = self._target.log_likelihood(units, z) + STANDARD_NORMAL.log_density(z)
        logs = np.where(np.isfinite(logs), logs, -math.inf)
        rows, draws = np.nonzero(logs > logs.max(axis=1, keepdims=True) - _DEPTH)
        self._seen.append((units[rows], z[rows, draws], logs[rows, draws]))
        return logs

    def _unclimbed(self, z: np.ndarray, values: np.ndarray) -> Maximum:
        curvature = np.tile(np.eye(self._size), (len(z), 1, 1))
        return Maximum(z, values, curvature, np.ones(z.shape), np.zeros(len(z), bool))

    def _climb(self, owners: np.ndarray, z: np.ndarray, values: np.ndarray) -> Modes:
        objective = Objective(
            lambda rows, z: self._log_posterior(owners[rows], z),
            step=math.nan,
            tolerance=_TOLERANCE,
            scores=lambda rows, z, *_: self._target.scores(owners[rows], z[:, 0])[:, None],
            needs_a_hessian=False,
        )
        with np.errstate(all="ignore"):
            return Modes(owners, climbed(objective, self._unclimbed(z, values)))

    def _climbs(self, z: np.ndarray) -> Modes:
        """From each unit's row of starts."""
        owners, z = self._units.repeat(z.shape[1]), z.reshape(-1, self._size)
        return _distinct(self._climb(owners, z, self._log_posterior(owners, z[:, None])[:, 0]))

    def _best_draws(self, count: int, spread: float) -> np.ndarray:
        draws = spread * normal_points(count, np.full(self._size, 1 / math.e))
        logs = self._log_posterior(self._units, np.tile(draws, (len(self._units), 1, 1)))
        return draws[logs.argmax(axis=1)]

    def _from_starts(self, guesses: np.ndarray | None, others: np.ndarray) -> Modes | None:
        count = len(self._units)
        first = self._best_draws(_DRAWS, 1.0) if guesses is None else np.nan_to_num(guesses)
        starts = np.hstack([first[:, None], np.tile([0 * first[0], *others], (count, 1, 1))])
        if len((found := self._climbs(starts)).highest) < count:
            starts[:, 0] = self._best_draws(_WIDER_DRAWS, 2.0)
            found = self._climbs(starts)
        return found if len(found.highest) == count else None

    def _scanned(self, found: Modes) -> Modes:
        """With the climbs from the peaks of a line through the highest mode, along each axis.

        No climb crosses a cliff, as where a dose's lag passes a sample. A unit that gains a mode
        may have more, and is scanned again more finely.
        """
        units, is_own_axis = self._units, np.eye(self._size, dtype=bool)[:, None]
        for count in _SCAN_POINTS:
            places, centres = np.linspace(-_FURTHEST, _FURTHEST, count), found.highest[units]
            z = np.where(is_own_axis, places[:, None], centres[:, None, None])
            logs = self._log_posterior(units, z.reshape(len(units), -1, self._size))
            logs = logs.reshape(z.shape[:3])
            beside = np.pad(logs, [(0, 0), (0, 0), (1, 1)], constant_values=-math.inf)
            is_apart = np.abs(places - centres[..., None]) > places[1] - places[0]
            is_peak = (logs > np.maximum(beside[..., :-2], beside[..., 2:])) & is_apart
            more = self._climb(units[np.nonzero(is_peak)[0]], z[is_peak], logs[is_peak])
            before, found = found, _distinct(found.joined(more))
            units = np.unique(found.owners[~np.isin(found.top.value, before.top.value)])
            if not len(units):
                break
        return found

    def _with_curvatures(self, modes: Modes) -> Modes:
        curvature = self._target.scores(modes.owners, modes.top.point, must_be_good=True)[:, 1:]
        is_known = np.isfinite(curvature).all(axis=(1, 2))[:, None, None]
        curvature = np.where(is_known, curvature, np.eye(self._size))
        return Modes(modes.owners, modes.top._replace(curvature=curvature))

    def _with_shoulders(self, modes: Modes) -> Modes:
        """A *shoulder* is a high point that the search passed, and that a proposal about the modes
        would seldom draw: on a curved ridge, or on the plateau behind a mode at a cliff's edge.

        They are added where the weights are largest, as the mixture's own fit adds components.
        """
        best = modes.firsts.top
        owners, z, logs = map(np.concatenate, zip(*self._seen, strict=True))
        is_high = logs > best.value[owners] - _DEPTH
        seen = Modes(owners[is_high], self._unclimbed(z[is_high], logs[is_high]))
        for _ in range(_MOST_SHOULDERS):
            mixture = modes.proposal(len(self._units)).mixture
            at_modes = best.value - mixture.log_density(best.point[:, None])[:, 0]
            densities = mixture.rows(seen.owners).log_density(seen.top.point[:, None])[:, 0]
            excesses = seen.top.value - densities - at_modes[seen.owners]
            order = np.lexsort([-excesses, seen.owners])
            seen = seen.rows(order[excesses[order] > _EXCESS])
            if not len(seen.owners):
                break
            modes = modes.joined(self._with_curvatures(seen.firsts))
        return modes


def _distinct(modes: Modes) -> Modes:
    """Those that lie over two standard deviations from each better one, and that matter."""
    modes = modes.sorted()
    owners, points, values = modes.owners, modes.top.point, modes.top.value
    is_open = values > values[np.searchsorted(owners, owners)] - _NEGLIGIBLE
    is_kept = np.zeros(len(owners), bool)
    while len(rows := np.flatnonzero(is_open)):
        best = rows[np.searchsorted(owners[rows], owners[rows])]
        offsets = points[rows] - points[best]
        is_kept[best] = True
        is_open[rows] = np.sum(offsets * times(modes.top.curvature[best], offsets), axis=1) > 2**2
    return modes.rows(np.flatnonzero(is_kept))
