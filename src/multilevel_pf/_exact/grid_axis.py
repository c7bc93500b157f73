"""The coordinate in which the grid filter's grids are evenly spaced.

It is Lamperti's, u(x) = the integral of 1 / |b| from x0 to x. In u the noise of an Euler step of
length h has standard deviation sqrt(h) everywhere, so one spacing resolves it everywhere.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from .._problem.problem import Problem

_KNOTS_PER_SPREAD = 16
_MAX_SPREADS = 4000


class GridError(ValueError):
    """No grid of a workable size gives the likelihood."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"the exact grid filter cannot handle this problem: {cause}. Use a particle filter"
        )


class Axis:
    """The map from u to the state, traced outwards from x0 as far as it is asked for."""

    def __init__(self, problem: Problem, x0: float, longest_gap: float) -> None:
        self._model, self._form, self._x0 = problem.model, problem.state, x0
        self._p = problem.p_at(problem.series.timetable.t0)
        if not self._is_regular(x0):
            raise GridError(
                f"at x0 = {x0:g} the diffusion is zero, or it or the drift is not a number"
            )
        self.memory = self._memory(longest_gap)
        self._step = math.sqrt(self.memory) / _KNOTS_PER_SPREAD
        self._knots = {-1: [x0], 1: [x0]}

    def spread(self, gap: float) -> float:
        """Roughly the standard deviation in u that the state gains over a gap."""
        return math.sqrt(min(gap, self.memory))

    def cover(self, low: float, high: float) -> tuple[float, float]:
        """Trace the map over [low, high]. Returns the part on which the noise does not vanish."""
        for side, distance in ((-1, -low), (1, high)):
            if distance > _MAX_SPREADS * math.sqrt(self.memory):
                raise GridError(
                    f"the state ranges over more than {_MAX_SPREADS} times the noise of one gap"
                )
            knots = self._knots[side]
            while (len(knots) - 1) * self._step < distance:
                following = self._advance(knots[-1], side * self._step)
                if following is None:
                    break
                knots.append(following)
        states = self._knots[-1][:0:-1] + self._knots[1]
        if len(states) < _KNOTS_PER_SPREAD:
            raise GridError("the diffusion changes too abruptly near x0")
        u = self._step * (np.arange(len(states)) - len(self._knots[-1]) + 1)
        # Any smooth map would do, as long as `stretch` is exactly its derivative.
        self.state = make_interp_spline(u, states, k=5)
        self.stretch = self.state.derivative()
        return max(low, u[0]), min(high, u[-1])

    def coefficients(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The drift a and the noise |b| at each state."""
        drift = np.array([self._drift(x) for x in states.tolist()])
        noise = np.array([self._noise(x) for x in states.tolist()])
        irregular = ~(np.isfinite(drift + noise) & (noise > 0))
        if irregular.any():
            raise GridError(
                f"at the state {states[irregular][0]:g} the diffusion is zero, "
                "or it or the drift is not a number"
            )
        return drift, noise

    def _drift(self, x: float) -> float:
        return _value_or_nan(self._model._value_of, "drift", self._form, [x], self._p)

    def _noise(self, x: float) -> float:
        return abs(_value_or_nan(self._model._value_of, "diffusion", self._form, [x], self._p))

    def _is_regular(self, x: float) -> bool:
        return math.isfinite(self._drift(x)) and 0 < self._noise(x) < math.inf

    def _memory(self, time: float) -> float:
        """A time, at most `time`, over which the drift and the noise near x0 change little."""
        x0 = self._x0
        noise = self._noise(x0)
        for _ in range(60):
            distance = noise * math.sqrt(time)
            if all(
                abs(self._drift(x) - self._drift(x0)) * time <= distance
                and 1 / 3 < self._noise(x) / noise < 3
                for x in (x0 - distance, x0 + distance)
            ):
                return time
            time /= 2
        raise GridError("the drift or the diffusion jumps at x0")

    def _advance(self, x: float, du: float) -> float | None:
        """A Runge-Kutta step of dx/du = |b(x)|; None where b heads for zero or infinity."""
        first = self._noise(x)
        second = self._noise(x + du / 2 * first)
        third = self._noise(x + du / 2 * second)
        fourth = self._noise(x + du * third)
        following = x + du / 6 * (first + 2 * second + 2 * third + fourth)
        is_steady = 0.5 < fourth / first < 2 and abs(following - x) > 1e-11 * abs(x)
        return following if is_steady and self._is_regular(following) else None


def _value_or_nan(function: Callable[..., Any], *arguments: Any) -> float:
    """Plain Python raises, or turns complex, where compiled code gives NaN."""
    try:
        with np.errstate(all="ignore"):
            value = function(*arguments)
    except (ArithmeticError, ValueError):
        return math.nan
    if isinstance(
        value, (tuple, list, np.ndarray)
    ):  # of a state that is a tuple of one; its noises act as one
        return float(np.ravel(value)[0] if np.size(value) == 1 else np.linalg.norm(value))
    return math.nan if isinstance(value, complex) else float(value)
