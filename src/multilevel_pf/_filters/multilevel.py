"""The multilevel particle filter."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._data.data import Observed
from .._data.series import as_series
from .._model.diffusion import Diffusion
from .._support.doubts import warn
from .._support.seeds import Seed, seed_key
from .options import FilterOptions, FilterShape
from .results import CoupledResult, FilterResult, MultilevelResult
from .single import prepared, run_filters
from .telescoping import non_negative_estimate, unbiased_estimate


def multilevel_filter(
    model: Diffusion,
    y: Observed,
    *,
    particles: Iterable[int],
    seed: Seed = None,
    ess_threshold: float = 0.25,
    coupling: str = "maximal",
    times: ArrayLike | None = None,
    t0: float | None = None,
    guided: bool = False,
    quasi_random: bool = False,
) -> MultilevelResult:
    """Run a plain filter at level 0 and an independent pair at each level 1..L.

    The other arguments are those of `coupled_filter`.

    Args:
        particles: N_0, ..., N_L.

    Returns:
        The paper's two estimators of the likelihood, the filter means, and each level's result.

    Examples:
        >>> model, y = mlpf.models.ou(), [0.3, -0.1]
        >>> run = mlpf.multilevel_filter(model, y, particles=[8000, 4000, 2000], seed=1)
        >>> exact = mlpf.exact_log_likelihood(model, y, level=2)
        >>> abs(run.log_likelihood - exact) < 0.05, run.unbiased.sign
        (True, 1)
    """
    series, shapes = as_series(model, y, times, t0), level_shapes(particles)
    options, key = FilterOptions(ess_threshold, coupling, guided, quasi_random), seed_key(seed)
    levels, doubts = run_filters(prepared(model, series, shapes), shapes, options, key)
    warn(*doubts)
    return combine(levels)


def level_shapes(particles: Iterable[int]) -> list[FilterShape]:
    if not isinstance(particles, Iterable):
        raise TypeError(f"particles must list a count for each level, not be {particles!r}")
    shapes = [FilterShape(level, count, level > 0) for level, count in enumerate(particles)]
    if not shapes:
        raise ValueError("particles is empty; it must list N_0, ..., N_L")
    return shapes


def combine(levels: Sequence[FilterResult | CoupledResult]) -> MultilevelResult:
    """The filter mean telescopes as the likelihood does: eta^0 + sum (eta_1^l - eta_2^(l-1))."""
    (base,) = (each for each in levels if isinstance(each, FilterResult))
    pairs = [each for each in levels if isinstance(each, CoupledResult)]
    fine = np.array([each.running_log_likelihood for each in [base, *(p.fine for p in pairs)]])
    coarse = np.array([pair.coarse.running_log_likelihood for pair in pairs])
    coarse = coarse.reshape(len(pairs), fine.shape[1])
    return MultilevelResult(
        running_log_likelihood=non_negative_estimate(fine, coarse),
        running_unbiased=unbiased_estimate(fine, coarse),
        means=sum((pair.fine.means - pair.coarse.means for pair in pairs), base.means),
        ess=np.column_stack([base.ess, *(pair.coarse.ess for pair in pairs)]),
        cost=sum(each.cost for each in levels),
        levels=tuple(levels),
    )
