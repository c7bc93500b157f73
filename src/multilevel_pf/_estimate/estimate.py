"""`estimate`: the diffusion's log-likelihood to a requested accuracy."""

from numpy.typing import ArrayLike

from .._data.data import Observed, Panel
from .._data.series import as_panel
from .._data.timetable import MAX_LEVEL
from .._filters.results import Estimate
from .._likelihood.choose import candidates
from .._model.diffusion import Diffusion
from .._problem.units import Units
from .._support.checks import positive_number, whole_number
from .._support.doubts import warn
from .._support.interruption import limited_to
from .._support.progress import Bar, bar
from .._support.seeds import Key, Seed, seed_key
from .._support.workers import Pool, Workers


def estimate(
    model: Diffusion,
    y: "Observed | Panel",
    *,
    rmse: float = 0.1,
    seed: Seed = None,
    times: ArrayLike | None = None,
    t0: float | None = None,
    level: int | None = None,
    max_work: float = 1e12,
    workers: Workers = 1,
    progress: bool | None = None,
) -> Estimate:
    """Estimate log p(y) of the continuous-time model, choosing filters, levels and sizes itself.

    Args:
        model: The diffusion and its observation density.
        y: A `Data`, observations of shape (n,) or (n, m), or a dictionary of those: a panel.
        rmse: The root mean square error to reach, sampling and discretisation together. For a
            panel it is that of the total.
        seed: The same seed gives the same result, with any workers.
        times: Sorted observation times. Default: one interval apart, starting after `t0`.
        t0: The time of `model.x0`. Default: 0.
        level: The Euler chain with 2^level steps an interval. Default: the diffusion itself.
        max_work: The budget, in Euler steps or their worth of weighting. The default is some ten
            minutes of one core for a small model.
        workers: A number of threads, or any `concurrent.futures.Executor`.
        progress: Whether a long call shows its progress. Default: in terminals and notebooks.

    Returns:
        The log-likelihood, with its standard error and the bias that is left.

    Raises:
        ValueError: Early, and with the cause, if the accuracy is out of reach.

    Examples:
        >>> found = mlpf.estimate(mlpf.models.ou(), [0.3, -0.1], rmse=0.005, seed=1)
        >>> round(found.log_likelihood, 1)
        -0.8
    """
    panel, rmse = as_panel(model, y, times, t0), positive_number("rmse", rmse)
    level = None if level is None else whole_number("level", level, 0, MAX_LEVEL)
    key, budget = seed_key(seed), positive_number("max_work", max_work)
    with Pool(workers) as pool, bar("estimate", progress) as shown, limited_to(budget):
        units = Units(model, panel)
        warn(*units.doubts)
        result, doubts = estimate_of(units, level, rmse, key, budget, pool, shown)
    warn(*doubts)
    return result


def estimate_of(
    units: Units, level: int | None, rmse: float, key: Key, budget: float, pool: Pool, shown: Bar
) -> tuple[Estimate, list[str]]:
    """Solve what can be solved, and sample the rest. The doubts come second."""
    for likelihood in candidates(units, level, key, error=rmse):
        if (found := likelihood.estimate(rmse, budget, pool, shown)) is not None:
            return found
    raise AssertionError("particles always answer, or refuse")
