"""The laws that a jump's size may have, as formulas of their parameters."""

import math
from collections.abc import Callable
from functools import reduce
from operator import and_
from typing import Any, NamedTuple

from ...kernels.jumps import sizes as laws
from ...kernels.jumps.draws import ENDLESS
from ..symbolic.elementary import exp, expm1, sqrt
from ..symbolic.graph import Node, binary, constant, select, unary


class Size(NamedTuple):
    """What a jump adds to one state."""

    law: int  # as the kernel draws it
    mean: Any
    variance: Any
    needs: tuple[Node, ...]  # for its parameters to be valid
    parameters: Callable[[Node], tuple[Any, ...]]  # the kernel's, for the sum of so many
    can_be_summed: bool = True  # if not, that is for only one
    is_whole: bool = False
    scale: Any = 0.0  # of the normal or the gamma draw that a guide tilts
    sign: float = 1.0  # by which the kernel's draw is multiplied

    def negated(self) -> "Size":
        """Whole ones are then taken one at a time, since any of them may empty a count."""
        turned = self._replace(mean=-self.mean, scale=-self.scale, sign=-self.sign)
        return turned._replace(can_be_summed=self.can_be_summed and not self.is_whole)

    @property
    def is_valid(self) -> Node:
        return reduce(and_, self.needs, abs(constant(self.mean)) < math.inf)


def _number(value: Node) -> Size:
    return Size(laws.NUMBER, value, 0.0, (), lambda n: (n * value,))


def _normal(mean: Node, sd: Node) -> Size:
    return Size(
        laws.NORMAL, mean, sd * sd, (sd >= 0.0,), lambda n: (n * mean, sqrt(n) * sd), scale=sd
    )


def _log_normal(mu: Node, sigma: Node) -> Size:
    mean = exp(mu + sigma * sigma / 2.0)
    variance = mean * mean * expm1(sigma * sigma)
    return Size(
        laws.LOG_NORMAL,
        mean,
        variance,
        (sigma >= 0.0,),
        lambda _: (mu, sigma),
        False,
        scale=mean * sigma,
    )


def _student(df: Node, location: Node, scale: Node) -> Size:
    """A variance only guides, so one that is huge or infinite is held down."""
    variance = scale * scale * select(df > 3.0, df / (df - 2.0), 3.0)
    needs = (df > 0.0, scale >= 0.0)
    return Size(
        laws.STUDENT,
        location,
        variance,
        needs,
        lambda _: (location, scale, df / 2.0),
        False,
        scale=scale,
    )


def _laplace(location: Node, scale: Node) -> Size:
    variance, needs = 2.0 * scale * scale, (scale >= 0.0,)
    return Size(
        laws.LAPLACE, location, variance, needs, lambda n: (n * location, scale, n), scale=scale
    )


def _gamma(shape: Node, scale: Node) -> Size:
    mean, needs = shape * scale, (shape > 0.0, scale >= 0.0)
    return Size(laws.GAMMA, mean, mean * scale, needs, lambda n: (n * shape, scale), scale=scale)


def _beta(a: Node, b: Node) -> Size:
    mean = a / (a + b)
    variance = mean * (1.0 - mean) / (a + b + 1.0)
    return Size(laws.BETA, mean, variance, (a > 0.0, b > 0.0), lambda _: (a, b), False)


def _poisson(rate: Node) -> Size:
    needs = (rate >= 0.0,)
    return Size(
        laws.BINOMIAL, rate, rate, needs, lambda n: (ENDLESS, n * rate / ENDLESS), True, True
    )


def _negative_binomial(mean: Node, size: Node) -> Size:
    own = mean, mean + mean * mean / size, (mean >= 0.0, size > 0.0)
    return Size(
        laws.NEGATIVE_BINOMIAL, *own, lambda n: (n * size, mean / size), True, True, mean / size
    )


def _binomial(trials: Node, p: Node) -> Size:
    needs = binary("==", unary("floor", trials), abs(trials)), p >= 0.0, p <= 1.0
    own = trials * p, trials * p * (1.0 - p), needs
    return Size(laws.BINOMIAL, *own, lambda n: (n * trials, p), True, True)


# By the distribution's name, or None for a number.
SIZES: dict[str | None, Callable[..., Size]] = {
    None: _number,
    "Normal": _normal,
    "LogNormal": _log_normal,
    "StudentT": _student,
    "Laplace": _laplace,
    "Gamma": _gamma,
    "Beta": _beta,
    "Poisson": _poisson,
    "NegativeBinomial": _negative_binomial,
    "Binomial": _binomial,
}
