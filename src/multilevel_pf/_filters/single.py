"""The plain particle filter, and the coupled filter of two neighbouring levels."""

from numpy.typing import ArrayLike

from .._data.data import Observed
from .._data.series import Series, as_series
from .._model.diffusion import Diffusion
from .._problem.problem import Problem
from .._support.doubts import warn
from .._support.seeds import Key, Seed, seed_key
from .collapse import collapse_doubts
from .options import FilterOptions, FilterShape, check_memory, check_steps
from .results import CoupledResult, FilterResult
from .running import RunningFilter


def particle_filter(
    model: Diffusion,
    y: Observed,
    *,
    level: int,
    particles: int,
    seed: Seed = None,
    ess_threshold: float = 0.25,
    times: ArrayLike | None = None,
    t0: float | None = None,
    guided: bool = False,
    quasi_random: bool = False,
) -> FilterResult:
    """Filter the Euler chain with 2^level steps to an interval.

    The likelihood estimate is the product over k of sum_i W_(k-1)^i G(y_k; X_k^i), with W the
    normalised weights carried from the observation before. It is unbiased for that level.

    Args:
        model: The diffusion and its observation density.
        y: A `Data`, or observations of shape (n,) or (n, m). NaN is missing.
        level: A gap g takes ceil(g / interval) * 2^level equal steps.
        particles: The number of particles, N.
        seed: A whole number, a tuple of them, or a NumPy Generator. None differs each time.
        ess_threshold: Resample when the effective sample size falls below this share of N.
        times: Sorted observation times. Default: one interval apart, starting after `t0`.
        t0: The time of `model.x0`. Default: 0.
        guided: Lean each step toward the next observation, and correct the weights for it.
        quasi_random: Spread the noise evenly over the sorted cloud. Such a filter resamples at
            every observation, whatever `ess_threshold` says.

    Returns:
        The log-likelihood, and the filter's means and effective sample sizes.

    Examples:
        >>> model = mlpf.models.ou()
        >>> run = mlpf.particle_filter(model, [0.3, -0.1], level=4, particles=9999, seed=1)
        >>> exact = mlpf.exact_log_likelihood(model, [0.3, -0.1], level=4)
        >>> abs(run.log_likelihood - exact) < 0.04, run.means.shape
        (True, (2,))
    """
    shape = FilterShape(level, particles, False)
    options = FilterOptions(ess_threshold, "maximal", guided, quasi_random)
    key, problem = seed_key(seed), prepared(model, as_series(model, y, times, t0), [shape])
    (result,), doubts = run_filters(problem, [shape], options, key)
    if doubts:
        warn(*doubts)
    assert isinstance(result, FilterResult)
    return result


def coupled_filter(
    model: Diffusion,
    y: Observed,
    *,
    level: int,
    particles: int,
    seed: Seed = None,
    ess_threshold: float = 0.25,
    coupling: str = "maximal",
    times: ArrayLike | None = None,
    t0: float | None = None,
    guided: bool = False,
    quasi_random: bool = False,
) -> CoupledResult:
    """Filter `level` and `level - 1` with shared noise and coupled resampling.

    Both members resample when the coarse one's ESS is low, and each is unbiased for its own level.
    The other arguments are those of `particle_filter`.

    Args:
        coupling: "maximal", the paper's; or "sorted", which sorts both clouds and resamples them
            with the same uniforms. A quasi-random pair is always sorted.

    Returns:
        The results of the `fine` and the `coarse` member.

    Examples:
        >>> model = mlpf.models.ou()
        >>> pair = mlpf.coupled_filter(model, [0.3, -0.1], level=6, particles=999, seed=1)
        >>> abs(pair.fine.log_likelihood - pair.coarse.log_likelihood) < 0.01
        True
    """
    shape = FilterShape(level, particles, True)
    options = FilterOptions(ess_threshold, coupling, guided, quasi_random)
    key, problem = seed_key(seed), prepared(model, as_series(model, y, times, t0), [shape])
    (result,), doubts = run_filters(problem, [shape], options, key)
    if doubts:
        warn(*doubts)
    assert isinstance(result, CoupledResult)
    return result


def prepared(model: Diffusion, series: Series, shapes: list[FilterShape]) -> Problem:
    """The problem, once it is known that each of these filters is within the limits."""
    check_steps(series, shapes)
    if not callable(model._x0):  # before compiling, which takes long for a huge state
        for shape in shapes:
            check_memory(len(model._x0) if type(model._x0) is tuple else 1, [shape])
        return Problem(model, series)
    problem = Problem(model, series)
    for shape in shapes:
        check_memory(problem.state.dimension, [shape])
    return problem


def run(
    model: Diffusion, series: Series, shape: FilterShape, options: FilterOptions, seed: Seed
) -> FilterResult | CoupledResult:
    """One filter that may be tiny on purpose: only a death is warned of."""
    problem = prepared(model, series, [shape])
    running = RunningFilter(problem, shape, options, seed_key(seed))
    result = result_of(running, problem)
    warn(*running.deaths.values())
    return result


def run_filters(
    problem: Problem, shapes: list[FilterShape], options: FilterOptions, key: Key
) -> tuple[list[FilterResult | CoupledResult], list[str]]:
    """Independent filters over the whole series, and the doubts about them."""
    results, doubts = [], problem.doubts
    for shape in shapes:
        running = RunningFilter(problem, shape, options, key)
        results.append(result_of(running, problem))
        doubts += running.deaths.values()
    # A pair's members collapse together and their errors cancel, so the first filter decides.
    first = results[0].fine if isinstance(results[0], CoupledResult) else results[0]
    return results, doubts + collapse_doubts(problem.series, first.ess, shapes[0].particles)


def result_of(running: RunningFilter, problem: Problem) -> FilterResult | CoupledResult:
    """Give a problem's observations to a filter."""
    record = running.take(problem)
    means = record.means[..., 0] if record.means.shape[-1] == 1 else record.means
    members = [
        FilterResult(record.log_likelihood[member], means[member], record.ess[member], cost)
        for member, cost in enumerate(running.costs)
    ]
    if len(members) == 1:
        return members[0]
    return CoupledResult(members[0], members[1], record.same_index)
