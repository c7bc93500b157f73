"""Plain and coupled filters in JAX, each compiled as one program.

As in the product, the state is float64, which GBM needs at level 8, and the noise is float32.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from formulas import formulas

jax.config.update("jax_enable_x64", True)

# The noise is drawn for several steps at once, outside their loop: fused into a step, XLA draws it
# again for each use. The default generator is the fastest on a CPU.
STEPS_A_DRAW = 4


def likelihood(case):
    y = jnp.array(case.y)
    program = jax.jit(partial(_filter, case)).lower(y, jax.random.key(0)).compile()
    return lambda seed: program(y, jax.random.key(seed)).tolist()


def _filter(case, observations, key):
    model = formulas(case.model, case.params, jnp)
    count, members = case.particles, 1 + case.coupled
    uniform = jnp.full((members, count), 1 / count)

    def resample(states, weights, key):
        chosen = _coupled(*weights, key) if case.coupled else [_systematic(weights[0], key)]
        return [[part[own] for part in x] for x, own in zip(states, chosen, strict=True)], uniform

    def observe(carry, inputs):
        (states, weights), (y, key) = carry, inputs
        move_key, resample_key = jax.random.split(key)
        states = _move(case, model, states, move_key)
        log_density = jnp.stack([model.log_density(y, x) for x in states])
        top = log_density.max(axis=1, keepdims=True)
        weights = weights * jnp.exp(log_density - top)
        mass = weights.sum(axis=1, keepdims=True)
        weights = weights / mass
        is_low = 1 / jnp.sum(weights[-1] ** 2) < count / 4
        carry = jax.lax.cond(
            is_low, resample, lambda *kept: kept[:2], states, weights, resample_key
        )
        return carry, (top + jnp.log(mass))[:, 0]

    start = [[jnp.full(count, value) for value in case.x0]] * members
    keys = jax.random.split(key, len(observations))
    return jax.lax.scan(observe, (start, uniform), (observations, keys))[1].sum(axis=0)


def _move(case, model, states, key):
    h = case.interval / 2**case.level
    block = min(2**case.level, STEPS_A_DRAW)
    shape = (block // len(states), len(states), len(case.x0), case.particles)

    def step(states, normals):
        normals = normals.astype(jnp.float64)
        fine, coarse = states[0], states[-1]
        for z in normals:
            fine = model.step(fine, h, math.sqrt(h), z)
        if case.coupled:
            coarse = model.step(coarse, 2 * h, math.sqrt(h), normals[0] + normals[1])
        return [fine, coarse][: len(states)], None

    def advance(states, key):
        normals = jax.random.normal(key, shape, jnp.float32)
        return jax.lax.scan(step, states, normals)

    return jax.lax.scan(advance, states, jax.random.split(key, 2**case.level // block))[0]


def _systematic(weights, key):
    """By counting each particle's offspring, which needs no search."""
    count = len(weights)
    ends = jnp.floor(count * jnp.cumsum(weights)[:-1] + jax.random.uniform(key)).astype(jnp.int32)
    return jnp.cumsum(jnp.zeros(count, jnp.int32).at[ends].add(1, mode="drop"))


def _coupled(fine, coarse, key):
    count, keys = len(fine), jax.random.split(key, 4)
    shared = jnp.minimum(fine, coarse)
    together = jax.random.uniform(keys[0], (count,)) < shared.sum()
    both, own_fine, own_coarse = (
        jax.random.choice(own, count, (count,), p=weights)
        for own, weights in zip(keys[1:], (shared, fine - shared, coarse - shared), strict=True)
    )
    return jnp.where(together, both, own_fine), jnp.where(together, both, own_coarse)
