"""How many particles the paper gives to each filter (its section "Simulation Settings")."""

import math
from collections.abc import Mapping

import numpy as np

from ..._model.diffusion import Diffusion


def plain_particles(finest: int, factor: float = 1) -> int:
    """N = factor 4^L, from N proportional to eps^-2 and eps to h_L."""
    return math.floor(factor * 4**finest)


def multilevel_particles(finest: int, beta: int) -> list[int]:
    """N_l = floor(N_0 h_l^((beta + 2) / 4)), with N_0 = 4^L L if beta = 2, else 2^(9L/4)."""
    levels = range(finest + 1)
    if beta == 2:
        return [4**finest * finest >> level for level in levels]
    # An integer fourth root, so that the floor cannot depend on a platform's pow.
    return [math.isqrt(math.isqrt(2 ** (9 * finest - 3 * level))) for level in levels]


def strong_rate(model: Diffusion, context: Mapping[str, float] | None = None) -> int:
    """beta: 2 if the diffusion term is constant, 1 in general. Judged on states around x0.

    `context` has the time and the covariates at the start.
    """
    p = model._p if context is None else model._p_with(context)
    typical = model._typical_start(p)
    start, form = np.atleast_1d(typical), model._form_of(typical)
    scales = np.logspace(-2, 2, 32)
    offsets = np.random.default_rng(0).normal(size=(len(scales), *start.shape))
    terms = []
    for state in (start + scale * offset for scale, offset in zip(scales, offsets, strict=True)):
        try:
            with np.errstate(all="ignore"):
                terms.append(model._value_of("diffusion", form, state, p))
        except (ArithmeticError, ValueError):
            return 1  # a constant is defined everywhere
    return 2 if all(np.array_equal(term, terms[0]) for term in terms) else 1
