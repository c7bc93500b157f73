"""The plain particle filter, and the coupled filter of two neighbouring levels."""

from typing import Any

from .._data.series import Series, as_series
from .._model.diffusion import Diffusion
from .faults import warn_of_death
from .results import CoupledResult, FilterResult
from .running import (
    FilterOptions,
    FilterShape,
    RunningFilter,
    Seed,
    check_memory,
    check_steps,
    code_for,
    seed_key,
)


def particle_filter(
    model: Diffusion,
    y: Any,
    *,
    level: int,
    particles: int,
    seed: Seed = None,
    ess_threshold: float = 0.25,
    times: Any = None,
    t0: float = 0.0,
) -> FilterResult:
    """Filter the Euler chain with 2^level steps to an interval.

    The likelihood estimate is the product over k of sum_i W_(k-1)^i G(y_k; X_k^i), with W the
    normalised weights carried from the observation before. It is unbiased for that level.

    Args:
        model: The diffusion and its observation density.
        y: Observations, of shape (n,) or (n, m). NaN is missing.
        level: A gap g takes ceil(g / interval) * 2^level equal steps.
        particles: The number of particles, N.
        seed: A whole number or a tuple of them. None gives a different run each time.
        ess_threshold: Resample when the effective sample size falls below this share of N.
        times: Increasing observation times. Default: one interval apart, starting after `t0`.
        t0: The time of `model.x0`.
    """
    series = as_series(model, y, times, t0)
    return run(
        model, series, FilterShape(level, particles, False), FilterOptions(ess_threshold), seed
    )


def coupled_filter(
    model: Diffusion,
    y: Any,
    *,
    level: int,
    particles: int,
    seed: Seed = None,
    ess_threshold: float = 0.25,
    coupling: str = "maximal",
    times: Any = None,
    t0: float = 0.0,
) -> CoupledResult:
    """Filter `level` and `level - 1` with shared noise and coupled resampling.

    Both members resample when the coarse one's ESS is low, and each is unbiased for its own level.
    `coupling` is "maximal", the paper's, or "sorted", which sorts both clouds and resamples them
    with the same uniforms; that needs a scalar state. The rest is as in `particle_filter`.
    """
    series = as_series(model, y, times, t0)
    return run(
        model,
        series,
        FilterShape(level, particles, True),
        FilterOptions(ess_threshold, coupling),
        seed,
    )


def run(
    model: Diffusion, series: Series, shape: FilterShape, method: FilterOptions, seed: Seed
) -> Any:
    """Run one filter over a whole series."""
    method.check(model)
    check_steps(series, [shape])
    check_memory(model, [shape])
    key, code = seed_key(seed), code_for(model, series, method)
    return result_of(RunningFilter(model, code, shape, method, key), series)


def result_of(running: RunningFilter, series: Series) -> Any:
    """Give `series` to a filter, and return its FilterResult or CoupledResult."""
    known_deaths = len(running.deaths)
    record = running.take(series)
    for message in list(running.deaths.values())[known_deaths:]:
        warn_of_death(message, stacklevel=4)
    means = record.means[..., 0] if record.means.shape[-1] == 1 else record.means
    members = [
        FilterResult(*fields)
        for fields in zip(record.log_likelihood, means, record.ess, running.costs, strict=True)
    ]
    if len(members) == 1:
        return members[0]
    return CoupledResult(members[0], members[1], record.same_index)
