"""Distributions, for a model's `measure` and `start`.

Each has a `mean`, and the methods `log_density(y)`, `cdf(y)` and `draw(rng, size)`. A spread is a
standard deviation or a scale, and never a variance.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from . import densities
from ._model.laws import Distribution

__all__ = [
    "Beta",
    "Binomial",
    "Censored",
    "Correlated",
    "Exact",
    "Gamma",
    "Laplace",
    "LogNormal",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "StudentT",
]

Generator = np.random.Generator


class _OnANormalScale(Distribution):
    """A law under which `_score` is standard normal."""

    __slots__ = ()

    def cdf(self, y: Any) -> Any:
        return special.ndtr(self._score(y))

    def _above(self, y: Any) -> Any:
        return special.ndtr(-self._score(y))

    def _log_at_most(self, y: Any) -> Any:
        return densities.normal_cdf(self._score(y), 0.0, 1.0)

    def _log_at_least(self, y: Any) -> Any:
        return densities.normal_cdf(-self._score(y), 0.0, 1.0)


class Normal(NamedTuple("Normal", [("mean", Any), ("sd", Any)]), _OnANormalScale):
    """The normal distribution.

    Args:
        mean: Any number.
        sd: The standard deviation. Positive.

    Examples:
        >>> round(mlpf.distributions.Normal(0.0, 2.0).log_density(1.0), 4)
        -1.7371
    """

    _needs = "a positive sd"

    def log_density(self, y: Any) -> float:
        return densities.normal(y, self.mean, self.sd * self.sd) if self.sd > 0 else math.nan

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        return rng.normal(self.mean, self.sd, size)

    def _score(self, y: Any) -> Any:
        return (y - self.mean) / np.where(self.sd > 0, self.sd, math.nan)

    def _log_slope(self, y: Any) -> Any:
        return -np.log(self.sd)

    def _at_score(self, z: Any) -> Any:
        return self.mean + self.sd * z


class LogNormal(NamedTuple("LogNormal", [("mu", Any), ("sigma", Any)]), _OnANormalScale):
    """A positive variable whose logarithm is normal. Its median is exp(mu).

    Args:
        mu: The mean of the logarithm.
        sigma: The standard deviation of the logarithm. Positive.

    Examples:
        >>> round(float(mlpf.distributions.LogNormal(0.0, 1.0).mean), 4)
        1.6487
    """

    _needs = "a positive sigma, and a mu that is a number"

    @property
    def mean(self) -> Any:  # type: ignore[override]
        return np.exp(self.mu + self.sigma**2 / 2)

    def log_density(self, y: Any) -> float:
        variance = self.sigma * self.sigma
        return densities.lognormal(y, self.mu, variance) if self.sigma > 0 else math.nan

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        return rng.lognormal(self.mu, self.sigma, size)

    def _score(self, y: Any) -> Any:
        logs = np.log(np.maximum(y, math.ulp(0.0)))
        return (logs - self.mu) / np.where(self.sigma > 0, self.sigma, math.nan)

    def _log_slope(self, y: Any) -> Any:
        return -np.log(self.sigma * y) if y > 0 else -math.inf

    def _at_score(self, z: Any) -> Any:
        return np.exp(self.mu + self.sigma * z)


class StudentT(
    NamedTuple("StudentT", [("df", Any), ("location", Any), ("scale", Any)]), Distribution
):
    """Student's t, shifted and scaled. Its heavy tails allow for outliers.

    Args:
        df: The degrees of freedom. Positive; the fewer, the heavier the tails.
        location: The centre, which is also given as the mean.
        scale: Positive.

    Examples:
        >>> float(mlpf.distributions.StudentT(4.0, 1.0, 2.0).cdf(1.0))
        0.5
    """

    _needs = "a positive df and scale"

    @property
    def mean(self) -> Any:  # type: ignore[override]
        return self.location

    def log_density(self, y: Any) -> float:
        return densities.student_t(y, self.location, self.scale, self.df)

    def cdf(self, y: Any) -> Any:
        return self._above(2 * self.location - y)

    def _above(self, y: Any) -> Any:
        t = (y - self.location) / self.scale
        tail = special.betainc(self.df / 2, 0.5, self.df / (self.df + t * t)) / 2
        return np.where(t > 0, tail, 1 - tail)

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        return self.location + self.scale * rng.standard_t(
            self.df, size or np.broadcast(*self).shape
        )


class Laplace(NamedTuple("Laplace", [("location", Any), ("scale", Any)]), Distribution):
    """The density exp(-|y - location| / scale) / (2 scale).

    Args:
        location: The mean.
        scale: The mean distance from it. Positive.

    Examples:
        >>> mlpf.distributions.Laplace(0.0, 0.5).log_density(1.0)
        -2.0
    """

    _needs = "a positive scale"

    @property
    def mean(self) -> Any:  # type: ignore[override]
        return self.location

    def log_density(self, y: Any) -> float:
        return densities.laplace(y, self.location, self.scale)

    def cdf(self, y: Any) -> Any:
        return self._above(2 * self.location - y)

    def _above(self, y: Any) -> Any:
        tail = np.exp(-np.abs(y - self.location) / self.scale) / 2
        return np.where(y > self.location, tail, 1 - tail)

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        return rng.laplace(self.location, self.scale, size)


class Gamma(NamedTuple("Gamma", [("shape", Any), ("scale", Any)]), Distribution):
    """The gamma distribution, whose mean is shape * scale.

    Args:
        shape: Positive.
        scale: One over the rate. Positive.

    Examples:
        >>> mlpf.distributions.Gamma(3.0, 2.0).mean
        6.0
    """

    _needs = "a positive shape and scale"

    @property
    def mean(self) -> Any:  # type: ignore[override]
        return self.shape * self.scale

    def log_density(self, y: Any) -> float:
        return densities.gamma(y, self.shape, self.scale)

    def cdf(self, y: Any) -> Any:
        return special.gammainc(self.shape, np.maximum(y, 0.0) / self.scale)

    def _above(self, y: Any) -> Any:
        return special.gammaincc(self.shape, np.maximum(y, 0.0) / self.scale)

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        return rng.gamma(self.shape, self.scale, size)


class Beta(NamedTuple("Beta", [("a", Any), ("b", Any)]), Distribution):
    """The beta distribution, of a share between 0 and 1. Its mean is a / (a + b).

    Args:
        a: Positive.
        b: Positive.

    Examples:
        >>> mlpf.distributions.Beta(1.0, 3.0).mean
        0.25
    """

    _needs = "a positive a and b"

    @property
    def mean(self) -> Any:  # type: ignore[override]
        return self.a / (self.a + self.b)

    def log_density(self, y: Any) -> float:
        if not (self.a > 0 and self.b > 0):
            return math.nan
        if y < 0 or y > 1:
            return -math.inf
        powers = special.xlogy(self.a - 1, y) + special.xlogy(self.b - 1, 1 - y)
        return powers - special.betaln(self.a, self.b)

    def cdf(self, y: Any) -> Any:
        return special.betainc(self.a, self.b, np.clip(y, 0.0, 1.0))

    def _above(self, y: Any) -> Any:
        return special.betainc(self.b, self.a, np.clip(1 - y, 0.0, 1.0))

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        return rng.beta(self.a, self.b, size)


def _next_count(y: Any) -> Any:
    return np.floor(np.maximum(y, 0.0)) + 1


class Poisson(NamedTuple("Poisson", [("rate", Any)]), Distribution):
    """A count whose variance equals its mean.

    Args:
        rate: The mean. At least 0, which gives the count 0.

    Examples:
        >>> round(mlpf.distributions.Poisson(3.0).log_density(2), 4)
        -1.4959
    """

    _is_count, _needs = True, "a rate that is not negative"

    @property
    def mean(self) -> Any:  # type: ignore[override]
        return self.rate

    def log_density(self, y: Any) -> float:
        return densities.poisson(y, self.rate)

    def cdf(self, y: Any) -> Any:
        return np.where(y < 0, 0.0, special.gammaincc(_next_count(y), self.rate))

    def _above(self, y: Any) -> Any:
        return np.where(y < 0, 1.0, special.gammainc(_next_count(y), self.rate))

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        return rng.poisson(self.rate, size)


class NegativeBinomial(
    NamedTuple("NegativeBinomial", [("mean", Any), ("size", Any)]), Distribution
):
    """A count whose variance is mean + mean^2 / size.

    Args:
        mean: At least 0, which gives the count 0.
        size: Positive. A large one gives Poisson's distribution.

    Examples:
        >>> round(mlpf.distributions.NegativeBinomial(3.0, 5.0).log_density(2), 4)
        -1.6036
    """

    _is_count, _needs = True, "a mean that is not negative, and a positive size"

    def log_density(self, y: Any) -> float:
        return densities.negative_binomial(y, self.mean, self.size)

    def cdf(self, y: Any) -> Any:
        share = self.size / (self.size + self.mean)
        return np.where(y < 0, 0.0, special.betainc(self.size, _next_count(y), share))

    def _above(self, y: Any) -> Any:
        share = self.mean / (self.size + self.mean)
        return np.where(y < 0, 1.0, special.betainc(_next_count(y), self.size, share))

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        return rng.poisson(rng.gamma(self.size, self.mean / self.size, size))


class Binomial(NamedTuple("Binomial", [("trials", Any), ("probability", Any)]), Distribution):
    """The number of successes.

    Args:
        trials: At least 0. It need not be whole, so it can be a state; a draw then rounds it up or
            down at random, which keeps the mean.
        probability: Of a success, from 0 to 1.

    Examples:
        >>> round(mlpf.distributions.Binomial(10, 0.3).log_density(2), 4)
        -1.4547
    """

    _is_count, _needs = True, "trials of at least 0, and a probability between 0 and 1"

    @property
    def mean(self) -> Any:  # type: ignore[override]
        return self.trials * self.probability

    def log_density(self, y: Any) -> float:
        return densities.binomial(y, self.trials, self.probability)

    def cdf(self, y: Any) -> Any:
        rest = self.trials + 1 - _next_count(y)
        inside = special.betainc(
            np.where(rest > 0, rest, 1.0), _next_count(y), 1 - self.probability
        )
        return np.where(y < 0, 0.0, np.where(rest > 0, inside, 1.0))

    def _above(self, y: Any) -> Any:
        rest = self.trials + 1 - _next_count(y)
        inside = special.betainc(_next_count(y), np.where(rest > 0, rest, 1.0), self.probability)
        return np.where(y < 0, 1.0, np.where(rest > 0, inside, 0.0))

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        trials = np.floor(self.trials + rng.random(size or np.broadcast(*self).shape))
        return rng.binomial(trials.astype(np.int64), self.probability)


class Exact(NamedTuple("Exact", [("state", Any)]), Distribution):
    """A state that is observed without error.

    Args:
        state: One of the states as it is, such as `x.price`.

    Examples:
        >>> mlpf.distributions.Exact(2.5).mean
        2.5
    """

    @property
    def mean(self) -> Any:  # type: ignore[override]
        return self.state

    def log_density(self, y: Any) -> float:
        return 0.0 if y == self.state else -math.inf

    def cdf(self, y: Any) -> Any:
        return np.where(y < self.state, 0.0, 1.0)

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        return self.state if size is None else np.full(size, self.state)


class _Limited(NamedTuple):
    distribution: Any
    low: Any = None
    high: Any = None


class Censored(_Limited, Distribution):
    """A value at or beyond a limit is known only to be so, as below an assay's limit of detection.

    Draws beyond a limit are put on it. `mean` is that of the distribution before censoring.

    Args:
        distribution: Of the value, were it not censored.
        low: The lower limit, if there is one. It may be a covariate.
        high: The upper limit.

    Examples:
        >>> dist = mlpf.distributions
        >>> round(dist.Censored(dist.Normal(0.0, 1.0), low=0.0).log_density(0.0), 4)
        -0.6931
    """

    @property
    def mean(self) -> Any:  # type: ignore[override]
        return self.distribution.mean

    @property
    def _limits(self) -> tuple[Any, Any]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    def log_density(self, y: Any) -> float:
        if self.low is not None and y <= self.low:
            return self.distribution._log_at_most(self.low)
        if self.high is not None and y >= self.high:
            return self.distribution._log_at_least(self.high)
        return self.distribution.log_density(y)

    def cdf(self, y: Any) -> Any:
        low, high = self._limits
        return np.where(y < low, 0.0, np.where(y >= high, 1.0, self.distribution.cdf(y)))

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        return np.clip(self.distribution.draw(rng, size), *self._limits)

    def _tails(self, y: float) -> np.ndarray:
        low, high = self._limits
        below, at, above = self.distribution._tails(np.clip(y, low, high))
        under, over = below * (y <= low), above * (y >= high)
        return np.array([below - under, at + under + over, above - over])

    def _score(self, y: Any) -> Any:
        low, high = self._limits
        return np.where((low < y) & (y < high), self.distribution._score(y), math.nan)

    def _fault(self, y: float) -> Distribution | None:
        return self.distribution._fault(y)


class Correlated(
    NamedTuple("Correlated", [("distributions", Any), ("correlation", Any)]), Distribution
):
    """Several normal or log-normal values whose errors are correlated. Its key is a tuple of names.

    Values, means, probabilities and draws are tuples. `log_density` leaves out a value that is NaN,
    and `cdf` is that of each value alone.

    Args:
        distributions: A `Normal` or a `LogNormal` for each value.
        correlation: On the normal scales: a number for two values, or a matrix.

    Examples:
        >>> dist = mlpf.distributions
        >>> both = dist.Correlated([dist.Normal(0.0, 1.0), dist.Normal(0.0, 1.0)], 0.6)
        >>> round(float(both.log_density((1.0, 1.0))), 4)
        -2.2397
    """

    _needs = "positive spreads, and correlations that are possible together"

    @property
    def mean(self) -> Any:  # type: ignore[override]
        return tuple(each.mean for each in self.distributions)

    def _root(self, is_seen: list[Any]) -> list[list[Any]]:
        """Cholesky's factor of the correlations, with none for a value that is not seen."""
        given, rows = self.correlation, []  # type: Any, list[list[Any]]
        for i in range(len(is_seen)):
            row: list[Any] = []
            for j in range(i):
                own = (
                    given[i][j]
                    if isinstance(given, (tuple, list)) or np.ndim(given) == 2
                    else given
                )
                own = own if is_seen[i] and is_seen[j] else 0.0
                row.append((own - sum([row[k] * rows[j][k] for k in range(j)])) / rows[j][j])
            row.append(np.sqrt(1.0 - sum([each * each for each in row])))
            rows.append(row)
        return rows

    def log_density(self, y: Any) -> float:
        is_seen = [not math.isnan(each) for each in y]
        total, whitened = 0.0, []  # type: float, list[Any]
        for law, value, row, is_own in zip(
            self.distributions, y, self._root(is_seen), is_seen, strict=True
        ):
            explained = sum([row[k] * whitened[k] for k in range(len(whitened))])
            z = (law._score(value) - explained) / row[-1] if is_own else 0.0
            whitened.append(z)
            constant = law._log_slope(value) - np.log(row[-1] * math.sqrt(2 * math.pi))
            total += constant - z * z / 2 if is_own else 0.0
        return total

    def cdf(self, y: Any) -> Any:
        return tuple(law.cdf(value) for law, value in zip(self.distributions, y, strict=True))

    def draw(self, rng: Generator, size: int | None = None) -> Any:
        shape = np.shape(self.distributions[0][0]) if size is None else size
        normals = [rng.standard_normal(shape) for _ in self.distributions]
        rows = self._root([True] * len(normals))
        return tuple(
            law._at_score(sum([row[k] * normals[k] for k in range(len(row))]))
            for law, row in zip(self.distributions, rows, strict=True)
        )
