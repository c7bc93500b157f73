"""Theophylline in 12 subjects after one oral dose: one compartment with first-order absorption.

Time is in hours. Each subject has its own absorption rate and clearance: random effects, which are
states that do not move. The concentration also wanders, by `sigma`.
"""

import math
from pathlib import Path

import numpy as np

import multilevel_pf as mlpf


def drift(x, p):
    ke = math.exp(p.log_ke)
    absorbed = x.ka * x.gut
    return -absorbed, absorbed * ke / x.clearance - ke * x.conc, 0.0, 0.0


def start(rng, size, p):
    ka = rng.lognormal(p.log_ka, p.sd_ka, size)
    clearance = rng.lognormal(p.log_cl, p.sd_cl, size)
    return np.column_stack([np.full(size, p.Dose), np.zeros(size), ka, clearance])


model = mlpf.Diffusion(
    states=("gut", "conc", "ka", "clearance"),
    drift=drift,
    diffusion=lambda x, p: (0.0, p.sigma, 0.0, 0.0),
    log_density=lambda y, x, p: mlpf.densities.normal(y, x.conc, p.tau**2),
    observe=lambda rng, x, p: rng.normal(x.conc, p.tau),
    x0=start,
    params={"log_ke": -2.4547, "log_ka": 0.4657, "log_cl": -3.2272}
    | {"sd_ka": 0.6436, "sd_cl": 0.1669, "tau": 0.7092, "sigma": 0.2},
)
data = mlpf.read_data(
    Path(__file__).with_name("theoph.csv"),
    columns=["conc"],
    time_column="Time",
    unit_column="Subject",
    covariate_columns=["Dose"],
)
free = dict.fromkeys(["log_ke", "log_ka", "log_cl"], (None, None))
free |= dict.fromkeys(["sd_ka", "sd_cl", "tau"], (0, None))

if __name__ == "__main__":
    print(mlpf.fit(model, data, free, seed=1))
