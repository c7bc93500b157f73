"""Log densities for a model's `log_density`. They compile with the model, and run as Python too.

A parameter outside its range gives NaN, which a filter reports as an error. A value that cannot be
observed gives minus infinity.
"""

import math

__all__ = [
    "binomial",
    "gamma",
    "laplace",
    "lognormal",
    "negative_binomial",
    "normal",
    "normal_cdf",
    "poisson",
    "student_t",
]

_NEEDS = {
    "binomial": "trials of at least 0 and a probability between 0 and 1",
    "gamma": "a positive shape and scale",
    "laplace": "a positive scale",
    "lognormal": "a positive variance",
    "negative_binomial": "a mean that is not negative, and a positive size",
    "normal": "a positive variance",
    "normal_cdf": "a positive variance",
    "poisson": "a rate that is not negative",
    "student_t": "a positive scale and positive degrees of freedom",
}


def normal(y: float, mean: float, variance: float) -> float:
    """The log density of N(mean, variance) at y.

    Args:
        y: The observation.
        mean: Any number.
        variance: Positive. Not the standard deviation.

    Returns:
        The log density.

    Examples:
        >>> round(mlpf.densities.normal(1.0, mean=0.0, variance=4.0), 4)
        -1.7371
    """
    if not variance > 0:
        return math.nan
    return -0.5 * (y - mean) ** 2 / variance - 0.5 * math.log(2 * math.pi * variance)


def normal_cdf(y: float, mean: float, variance: float) -> float:
    """The log probability that N(mean, variance) is at most y: for a value censored below y.

    For a value censored above y, use `normal_cdf(-y, -mean, variance)`.

    Args:
        y: The limit of detection.
        mean: Any number.
        variance: Positive. Not the standard deviation.

    Returns:
        The log probability.

    Examples:
        >>> round(mlpf.densities.normal_cdf(0.0, mean=0.0, variance=1.0), 4)
        -0.6931
    """
    if not variance > 0:
        return math.nan
    z = (y - mean) / math.sqrt(variance)
    if z < -30:  # erfc would underflow, so take its asymptotic series
        w = 1 / (z * z)
        series = w * (-1 + w * (3 + w * (-15 + w * (105 - 945 * w))))
        return -0.5 * z * z - math.log(-z * math.sqrt(2 * math.pi)) + math.log1p(series)
    tail = 0.5 * math.erfc(abs(z) / math.sqrt(2))
    return math.log(tail) if z < 0 else math.log1p(-tail)


def lognormal(y: float, mean: float, variance: float) -> float:
    """The log density at y of a variable whose log is N(mean, variance).

    Args:
        y: The observation.
        mean: Of log y.
        variance: Of log y. Positive.

    Returns:
        The log density.

    Examples:
        >>> round(mlpf.densities.lognormal(2.0, mean=0.0, variance=1.0), 4)
        -1.8523
    """
    if not variance > 0:
        return math.nan
    if y <= 0:
        return -math.inf
    return normal(math.log(y), mean, variance) - math.log(y)


def laplace(y: float, location: float, scale: float) -> float:
    """The log of exp(-|y - location| / scale) / (2 scale).

    Args:
        y: The observation.
        location: The median.
        scale: The mean distance from it. Positive.

    Returns:
        The log density.

    Examples:
        >>> mlpf.densities.laplace(1.0, location=0.0, scale=0.5)
        -2.0
    """
    if not scale > 0:
        return math.nan
    return -abs(y - location) / scale - math.log(2 * scale)


def student_t(y: float, location: float, scale: float, df: float) -> float:
    """The log density at y of location + scale T, where T has `df` degrees of freedom.

    Args:
        y: The observation.
        location: The median.
        scale: Positive.
        df: Positive. The fewer, the heavier the tails.

    Returns:
        The log density.

    Examples:
        >>> round(mlpf.densities.student_t(1.0, location=0.0, scale=1.0, df=4.0), 4)
        -1.5387
    """
    if not (scale > 0 and df > 0):
        return math.nan
    if df < 1e4:
        constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df * math.pi)
    else:  # those would cancel, so take the difference of their Stirling series
        df = min(df, 1e100)
        constant = -0.5 * math.log(2 * math.pi) - 0.25 / df
    squared = ((y - location) / scale) ** 2
    return constant - math.log(scale) - (df + 1) / 2 * math.log1p(squared / df)


def gamma(y: float, shape: float, scale: float) -> float:
    """The log density at y of a gamma variable, whose mean is shape * scale.

    Args:
        y: The observation.
        shape: Positive.
        scale: Positive. One over the rate.

    Returns:
        The log density.

    Examples:
        >>> round(mlpf.densities.gamma(2.0, shape=3.0, scale=1.0), 4)
        -1.3069
    """
    if not (shape > 0 and scale > 0):
        return math.nan
    if y < 0:
        return -math.inf
    if y == 0:
        return -math.log(scale) if shape == 1 else math.copysign(math.inf, 1 - shape)
    return (shape - 1) * math.log(y) - y / scale - shape * math.log(scale) - math.lgamma(shape)


def poisson(y: float, rate: float) -> float:
    """The log probability of the count y, whose mean is `rate`.

    Args:
        y: The count.
        rate: At least 0.

    Returns:
        The log probability.

    Examples:
        >>> round(mlpf.densities.poisson(2, rate=3.0), 4)
        -1.4959
    """
    if not rate >= 0 or math.isnan(y):
        return math.nan
    if y < 0 or y != math.floor(y) or rate == math.inf:
        return -math.inf
    if rate == 0:
        return 0.0 if y == 0 else -math.inf
    return y * math.log(rate) - rate - math.lgamma(y + 1)


def negative_binomial(y: float, mean: float, size: float) -> float:
    """The log probability of the count y, whose variance is mean + mean^2 / size.

    Args:
        y: The count.
        mean: At least 0.
        size: Positive. A large one gives Poisson's distribution.

    Returns:
        The log probability.

    Examples:
        >>> round(mlpf.densities.negative_binomial(2, mean=3.0, size=5.0), 4)
        -1.6036
    """
    if not (mean >= 0 and size > 0) or math.isnan(y):
        return math.nan
    if y < 0 or y != math.floor(y) or mean == math.inf:
        return -math.inf
    if mean == 0:
        return 0.0 if y == 0 else -math.inf
    if size < 1e4:
        ways = math.lgamma(y + size) - math.lgamma(size) - y * math.log(size)
    else:  # those would cancel, so take the difference of their Stirling series
        ways = (y + size - 0.5) * math.log1p(y / size) - y - y / (12 * size * (y + size))
    return ways - math.lgamma(y + 1) + y * math.log(mean) - (size + y) * math.log1p(mean / size)


def binomial(y: float, trials: float, probability: float) -> float:
    """The log probability of y successes. `trials` need not be whole, so it can be a state.

    Args:
        y: The count.
        trials: At least 0.
        probability: Of a success, from 0 to 1.

    Returns:
        The log probability.

    Examples:
        >>> round(mlpf.densities.binomial(2, trials=10, probability=0.3), 4)
        -1.4547
    """
    if not (trials >= 0 and 0 <= probability <= 1) or math.isnan(y):
        return math.nan
    if y < 0 or y > trials or y != math.floor(y):
        return -math.inf
    if probability == 0 or probability == 1:
        return 0.0 if y == probability * trials else -math.inf
    ways = math.lgamma(trials + 1) - math.lgamma(y + 1) - math.lgamma(trials - y + 1)
    return ways + y * math.log(probability) + (trials - y) * math.log1p(-probability)
