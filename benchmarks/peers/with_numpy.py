"""Plain and coupled filters in NumPy, with its fastest generator and sorted uniforms."""

import math
from functools import partial

import numpy as np
from formulas import formulas


def likelihood(case):
    return partial(_filter, case, formulas(case.model, case.params, np))


def _filter(case, model, seed):
    rng = np.random.Generator(np.random.SFC64(seed))
    count, members = case.particles, 1 + case.coupled
    states = [[np.full(count, start) for start in case.x0]] * members
    weights = [1 / count] * members
    totals = [0.0] * members
    for y in case.y:
        states = _move(case, model, states, rng)
        for member, x in enumerate(states):
            log_density = model.log_density(y, x)
            top = log_density.max()
            unnormalised = weights[member] * np.exp(log_density - top)
            mass = unnormalised.sum()
            totals[member] += top + math.log(mass)
            weights[member] = unnormalised / mass
        if 1 / (weights[-1] @ weights[-1]) < count / 4:
            chosen = _coupled(*weights, rng) if case.coupled else [_draw(weights[0], count, rng)]
            states = [[part[own] for part in x] for x, own in zip(states, chosen, strict=True)]
            weights = [1 / count] * members
    return totals


def _move(case, model, states, rng):
    h = case.interval / 2**case.level
    sqrt_h, fine, coarse = math.sqrt(h), states[0], states[-1]
    normals = np.empty((len(states), len(fine), case.particles))
    for _ in range(2**case.level // len(states)):
        for z in rng.standard_normal(out=normals):
            fine = model.step(fine, h, sqrt_h, z)
        if case.coupled:
            coarse = model.step(coarse, 2 * h, sqrt_h, normals[0] + normals[1])
    return [fine, coarse][: len(states)]


def _draw(weights, count, rng):
    """Multinomial draws. Sorted uniforms keep the search in cache."""
    spacings = rng.standard_exponential(count + 1).cumsum()
    cumulative = weights.cumsum()
    return cumulative[:-1].searchsorted(spacings[:-1] * (cumulative[-1] / spacings[-1]), "right")


def _coupled(fine, coarse, rng):
    shared = np.minimum(fine, coarse)
    together = rng.binomial(len(fine), min(shared.sum(), 1.0))
    both = _draw(shared, together, rng)
    own_fine = _draw(fine - shared, len(fine) - together, rng)
    own_coarse = rng.permutation(_draw(coarse - shared, len(fine) - together, rng))
    return np.concatenate([both, own_fine]), np.concatenate([both, own_coarse])
