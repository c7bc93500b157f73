"""A Cox-Ingersoll-Ross intensity, seen through Poisson counts.

    dX = kappa (mean - X) dt + sigma sqrt(X) dW,    Y ~ Poisson(exposure X)

Try it with

    mlpf loglik examples/cir.csv --model examples/cir.py:model

cir.csv holds the counts of

    mlpf simulate --model examples/cir.py:model --observations 100 --seed 1
"""

import math

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist

# The process never goes below zero, but an Euler step can. So every function sees max(x, 0),
# which is known as full truncation; without it, sqrt would give NaN and the filter would stop.


def drift(x, p):
    return p.kappa * (p.mean - max(x, 0.0))


def diffusion(x, p):
    return p.sigma * math.sqrt(max(x, 0.0))


def stationary_start(p):
    scale = p.sigma**2 / (2 * p.kappa)
    return dist.Gamma(p.mean / scale, scale)


model = mlpf.Model(
    params={"kappa": 0.5, "mean": 1.0, "sigma": 0.5, "exposure": 5.0},
    start=stationary_start,
    drift=drift,
    diffusion=diffusion,
    measure=lambda x, p: dist.Poisson(p.exposure * max(x, 0.0)),
    interval=0.5,
)
