"""Monthly cholera deaths in Dacca, 1891-1940, after King, Ionides, Pascual and Bouma (2008).

Time is in years. The published model is level 0: the Euler chain with 20 steps a month.
"""

import math
from pathlib import Path

import numpy as np

import multilevel_pf as mlpf


def seasonal(logs, p):
    basis = p.seas_1, p.seas_2, p.seas_3, p.seas_4, p.seas_5, p.seas_6
    return math.exp(sum(weight * value for weight, value in zip(logs, basis, strict=True)))


def contacts(x, p):
    return x.S * (x.I / p.pop) ** p.alpha


def drift(x, p):
    beta, waning = math.exp(p.beta_trend * p.trend) * seasonal(p.log_beta, p), 3 * p.epsilon
    infections = seasonal(p.log_omega, p) * x.S + beta * contacts(x, p)
    return {
        "S": p.dpopdt + p.delta * (p.pop - x.S) + waning * x.R3 + p.rho * x.Y - infections,
        "I": p.c * infections - (p.m + p.delta + p.gamma) * x.I,
        "Y": (1 - p.c) * infections - (p.delta + p.rho) * x.Y,
        "R1": p.gamma * x.I - (waning + p.delta) * x.R1,
        "R2": waning * x.R1 - (waning + p.delta) * x.R2,
        "R3": waning * x.R2 - (waning + p.delta) * x.R3,
        "deaths": p.m * x.I,
    }


def diffusion(x, p):
    noise = p.sigma * contacts(x, p)
    return {"S": [-noise], "I": [p.c * noise], "Y": [(1 - p.c) * noise]}


def log_density(y, x, p):
    """The published density has a floor, which no distribution has, so it is written out."""
    spread = p.tau * x.deaths + 1e-18
    return np.logaddexp(mlpf.densities.normal(y, x.deaths, spread**2), math.log(1e-18))


states = "S", "I", "Y", "R1", "R2", "R3", "deaths"
model = mlpf.Model(
    states=states,
    start={"S": 1502003, "I": 914263, "R1": 2039, "R2": 2351},
    bounds=dict.fromkeys(states, (0, None)),
    accumulators=("deaths",),
    drift=drift,
    diffusion=diffusion,
    log_density=log_density,
    observe=lambda rng, x, p: rng.normal(x.deaths, p.tau * x.deaths),
    interval=1 / 240,
    params={"gamma": 20.8, "epsilon": 19.1, "rho": 0, "delta": 0.02, "m": 0.06, "c": 1, "alpha": 1}
    | {"beta_trend": -0.00498, "sigma": 3.13, "tau": 0.23}
    | {"log_beta": (0.747, 6.38, -3.44, 4.23, 3.33, 4.55)}
    | {"log_omega": np.log([0.184, 0.0786, 0.0584, 0.00917, 0.000208, 0.0124])},
)
deaths, table = (Path(__file__).with_name(name) for name in ("dacca.csv", "dacca_covariates.csv"))
data = mlpf.read_data(deaths, time_column="time", t0=1891, covariates=table)
