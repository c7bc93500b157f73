"""Models in the many styles that the first release could compile."""

import math

import numba
import numpy as np

import multilevel_pf as mlpf

KNOTS = np.linspace(0.0, 9.0, 7)
FORCING, WEIGHTS = np.cos(KNOTS), [0.5, 0.25]
MATRIX = np.array([[-1.0, 0.5], [0.2, -0.7]])
RECORD = np.array([(0.4, 2)], dtype=[("scale", "f8"), ("power", "i8")])


@numba.njit("float64(float64[:])")
def total(values):
    return values.sum()


def by_newton(value):
    root = value
    while abs(root * root - value) > 1e-13:
        root = (root + value / root) / 2
    return root


def forced(x, p):
    if x[0] > 0:
        pull = p.count
    elif x[0] <= 0:
        pull = p.t
    return np.interp(x[1], KNOTS, FORCING) - pull * x[0], 1


def rotating(x, p):
    change = MATRIX @ np.array(x)
    for k, weight in enumerate(WEIGHTS):
        change[k] -= weight * x[k] ** 3
    return change[0], change[1]


def make_density(variance):
    return lambda y, x, p: mlpf.densities.normal(y, x[0], variance)


MODELS = {
    "a clock, and parameters with taken names": mlpf.Diffusion(
        drift=forced,
        diffusion=lambda x, p: (0.5, 0),
        log_density=make_density(0.2),
        x0=[0, 0],
        params={"t": 0.7, "count": 1},
    ),
    "a matrix product, and one noise for two": mlpf.Diffusion(
        drift=rotating,
        diffusion=lambda x, p: ((0.3,), (0.2 * np.tanh(x[0]),)),
        log_density=make_density(0.3),
        x0=np.array([0.1, -0.2]),
        interval=0.25,
        phi=lambda x, p: x[0] > x[1],
    ),
    "loops, records and a typed helper": mlpf.Diffusion(
        drift=lambda x, p: total(np.array([-x, 0.1])) / by_newton(1 + x * x),
        diffusion=lambda x, p: RECORD[0].scale * (1 + abs(x)) ** (1 / RECORD[0].power),
        log_density=lambda y, x, p: -sum([(y - x) ** 2 / k for k in range(1, int(p.terms))]),
        x0=lambda rng, size, p: rng.uniform(-1, 1, size),
        params={"terms": 4},
    ),
    "a tuple of one": mlpf.Diffusion(
        drift=lambda x, p: (-np.clip(x[-1], -0.5, 0.5) + np.where(x[0] > 1, -1.0, 0.0),),
        diffusion=lambda x, p: (math.sqrt(max(x[0], 0.0)) + 0.3,),
        log_density=lambda y, x, p: mlpf.densities.laplace(y[0], x[0] % 2.0, 0.5),
        x0=(0.2,),
    ),
}
