"""What each way of lowering the variance is worth, in one NumPy filter that can do them all.

This is how `estimate`'s filter was chosen. The figures are variances, not times.
"""

from typing import NamedTuple

import numpy as np
from markdown_tables import print_table
from scipy.special import ndtri
from timing import data_for, model_named

from multilevel_pf._compiler.compiled import log_density_of

MODELS = ("ou", "gbm", "langevin", "nlm")
LEVEL, PARTICLES, REPEATS, OBSERVATIONS = 2, 256, 24, 400
PAIR_LEVEL = 5
BLOCKS = 4  # of observations, nearly independent: their variances add, and so do their samples
END_STRIDE, MIDPOINT_STRIDE = (5**0.5 - 1) / 2, 3**0.5 - 1


class Variant(NamedTuple):
    ess_threshold: float = 1.0
    resampling: str = "stretched"  # or multinomial, systematic, sorted
    noise: str = "lattice"  # or independent, antithetic, stratified
    has_midpoint: bool = True
    is_milstein: bool = False


VARIANTS = {
    "The paper's: multinomial at ESS < N/4": Variant(0.25, "multinomial", "independent"),
    "Multinomial at ESS < N/2": Variant(0.5, "multinomial", "independent"),
    "Systematic at ESS < N/2": Variant(0.5, "systematic", "independent"),
    "Sorted and systematic, always": Variant(1, "sorted", "independent"),
    "… with antithetic noise": Variant(1, "sorted", "antithetic"),
    "… with stratified noise": Variant(1, "sorted", "stratified", has_midpoint=False),
    "… with lattice noise": Variant(1, "sorted", "lattice", has_midpoint=False),
    "… and stretched tails": Variant(has_midpoint=False),
    "… and a lattice midpoint (`estimate`)": Variant(),
    "… and a derivative-free Milstein step": Variant(is_milstein=True),
}


def draw_normals(rng, variant, steps):
    xi = rng.standard_normal((steps, REPEATS, PARTICLES), np.float32)
    if variant.noise == "antithetic":
        xi[:, :, 1::2] = -xi[:, :, ::2]
    if variant.noise in ("independent", "antithetic"):
        return xi

    def even_normals(stride):
        index, shift = np.arange(PARTICLES), rng.random((REPEATS, 1))
        if variant.noise == "stratified":
            return ndtri(rng.permuted((index + shift) / PARTICLES, axis=1))
        return ndtri(1 - np.abs(2 * ((shift + index * stride) % 1) - 1))

    # The noise along these directions, the path's end and its midpoint, is replaced.
    directions = {END_STRIDE: np.ones(steps)}
    if variant.has_midpoint:
        directions[MIDPOINT_STRIDE] = np.repeat([1, -1], steps // 2)
    for stride, direction in directions.items():
        unit = direction[:, None, None] / steps**0.5
        xi = xi + unit * (even_normals(stride) - (unit * xi).sum(axis=0))
    return xi


def step(model, x, h, dw, is_milstein):
    a, b = model.drift(x, model._p), diffusion(model, x)
    moved = x + h * a + b * dw
    if is_milstein:
        moved += (diffusion(model, x + h * a + b * h**0.5) - b) * (dw * dw - h) / (2 * h**0.5)
    return moved


def diffusion(model, x):
    is_nlm = "scale" in model.params  # its own function takes only scalars
    return model._p.sigma / np.sqrt(1 + x * x) if is_nlm else model.diffusion(x, model._p)


def resample(rng, resampling, x, weights):
    """New states, and weights that average 1."""
    if resampling in ("sorted", "stretched"):
        order = x.argsort()
        x, weights = x[order], weights[order]
    points, new_weights = (np.arange(PARTICLES) + rng.random()) / PARTICLES, 1.0
    if resampling == "multinomial":
        points = rng.random(PARTICLES)
    if resampling == "stretched":
        near = np.minimum(points, 1 - points)
        points, new_weights = np.where(points < 0.5, 2 * near**2, 1 - 2 * near**2), 4 * near
    cumulative = weights.cumsum()
    return x[cumulative.searchsorted(points * cumulative[-1])], new_weights


def increments(name, variant, level, coarsening=0):
    """The log-likelihood's increments. `coarsening=1` sums the noise of `level` in pairs."""
    model, rng = model_named(name), np.random.default_rng(0)
    h, found, log_density = model.interval / 2**level, [], log_density_of(model)
    x, weights = np.full((REPEATS, PARTICLES), model.x0), np.ones((REPEATS, PARTICLES))
    for y in data_for(name)[:OBSERVATIONS]:
        normals = draw_normals(rng, variant, 2**level)
        for xi in normals.reshape(-1, 2**coarsening, *x.shape).sum(axis=1):
            x = step(model, x, h * 2**coarsening, h**0.5 * xi, variant.is_milstein)
        weights *= np.exp(log_density(y, x.ravel())).reshape(x.shape)
        found.append(np.log(weights.mean(axis=1)))
        weights /= weights.mean(axis=1, keepdims=True)
        for row in np.flatnonzero(1 / np.mean(weights**2, axis=1) < variant.ess_threshold):
            x[row], weights[row] = resample(rng, variant.resampling, x[row], weights[row])
    return np.array(found)


def unit_variance(terms):
    """N times the variance of the terms' sum, scaled to 1000 observations."""
    blocks = terms.reshape(BLOCKS, -1, REPEATS).sum(axis=1)
    return f"{blocks.var(axis=1, ddof=1).sum() * PARTICLES * 1000 / OBSERVATIONS:.3g}"


def pair_variance(name, is_milstein):
    variant = Variant(is_milstein=is_milstein)
    fine, coarse = (increments(name, variant, PAIR_LEVEL, coarsening) for coarsening in (0, 1))
    return unit_variance(fine - coarse)


if __name__ == "__main__":
    print_table(
        "Variance reduction",
        f"N × the variance of the log-likelihood per 1000 observations, at level {LEVEL} and "
        f"N = {PARTICLES}. Each is good to about 15%.",
        ["Filter", *MODELS],
        [
            [title, *(unit_variance(increments(name, variant, LEVEL)) for name in MODELS)]
            for title, variant in VARIANTS.items()
        ],
    )
    print_table(
        "Pairs",
        f"The same for log(fine / coarse) at level {PAIR_LEVEL}, with `estimate`'s filter.",
        ["Model", "Euler", "Milstein"],
        [[name, pair_variance(name, False), pair_variance(name, True)] for name in ("gbm", "nlm")],
    )
