"""A function of the parameters, such as a half-life, with its error."""

import math
from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from .._model.arguments import make_p
from .._model.diffusion import Diffusion
from .._stored import Stored
from .._support.checks import finite_number
from .._support.doubts import warn
from .._support.printing import Printed

OfParameters = Callable[[Any], float]


class Derived(Printed, Stored):
    """A function of the parameters, from `Fit.derived` or `Posterior.derived`.

    Attributes:
        value: At the estimates; or the posterior mean.
        std_error: By the delta method; or the posterior standard deviation. It is infinite if the
            data do not determine the value, and NaN if it rests on an estimate at a bound.
        interval: `(low, high)`, with equal probability beyond each end.
        confidence: That of the interval.
        doubts: The texts of the warnings.

    Examples:
        >>> y = mlpf.simulate(mlpf.models.ou(), observations=300, seed=1)["y"]
        >>> found = mlpf.fit(mlpf.models.ou(), y, {"tau2": (0, None)}, seed=1)
        >>> spread = found.derived(lambda p: p.tau2**0.5)
        >>> 0 < spread.interval[0] < spread.value < spread.interval[1]
        True
    """

    def __init__(
        self,
        value: float,
        std_error: float,
        interval: np.ndarray | tuple[float, float],
        confidence: float,
        doubts: list[str],
    ) -> None:
        self.value, self.std_error = float(value), float(std_error)
        self.interval = float(interval[0]), float(interval[1])
        self.confidence, self.doubts = confidence, tuple(doubts)
        warn(*doubts)

    def _heading(self) -> str:
        low, high = self.interval
        return (
            f"{self.value:.4g}, with standard error {self.std_error:.3g}; "
            f"{100 * self.confidence:g}% interval {low:.4g} to {high:.4g}"
        )


def checked_confidence(confidence: float) -> float:
    if not 0 < finite_number("confidence", confidence) < 1:
        raise ValueError(f"confidence must be between 0 and 1, not {confidence}")
    return float(confidence)


class Quantity:
    """A user's function of `p`, as a function of the free parameters, which are at `places`."""

    def __init__(self, function: OfParameters, model: Diffusion, places: np.ndarray) -> None:
        if not callable(function):
            raise TypeError(f"derived takes a function, such as lambda p: p.k, not {function!r}")
        self._function, self._model, self._places = function, model, places
        self._has_x0 = not callable(model._x0) and "x0" not in model.params
        self._point = np.append(model._values, model._x0 if self._has_x0 else [])  # type: ignore[arg-type]

    def at(self, values: np.ndarray) -> float:
        point, model, context = self._point.copy(), self._model, {}
        point[self._places] = values
        if self._has_x0:
            start = point[len(model._values) :].tolist()
            context["x0"] = tuple(start) if type(model._x0) is tuple else start[0]
        try:
            result = self._function(make_p(model._shapes, point.tolist(), context))
        except AttributeError as error:
            raise ValueError(
                f"the function failed ({error}); p has the parameters {', '.join(model.params)}, "
                "so for states or covariates use the derived of smooth's paths"
            ) from error
        if isinstance(result, complex):  # as a fractional power of a negative number is
            return math.nan
        if not isinstance(result, Real | np.bool_) and np.shape(result) != ():
            raise TypeError(f"the function must return one number, not {result!r:.80}")
        return float(result)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """NaN where it is not defined."""
        results = np.full(len(rows), math.nan)
        with np.errstate(all="ignore"):
            for index, row in enumerate(rows):
                with suppress(ArithmeticError, ValueError):
                    results[index] = self.at(row)
        return results


def central_interval(draws: np.ndarray, confidence: float) -> tuple[np.ndarray, list[str]]:
    """With a doubt if some are NaN."""
    known, doubts = np.sort(draws[~np.isnan(draws)]), []
    if len(known) < len(draws):
        doubts.append(
            f"the function is not defined at {1 - len(known) / len(draws):.1%} of the plausible "
            "parameter values, which are left out; bound the parameters to where it is"
        )
    beyond = int((1 - confidence) / 2 * len(known))
    return known[[beyond, -1 - beyond]] if len(known) else np.full(2, math.nan), doubts
