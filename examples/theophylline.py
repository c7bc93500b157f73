"""Theophylline in 12 subjects after one oral dose: one compartment with first-order absorption.

Time is in hours. Each subject has its own absorption rate and clearance: random effects, which are
states that do not move. The concentration also wanders, by `sigma`.
"""

import math
from pathlib import Path

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist


def drift(x, p):
    ke = math.exp(p.log_ke)
    absorbed = x.ka * x.gut
    return {"gut": -absorbed, "conc": absorbed * ke / x.clearance - ke * x.conc}


def start(p):
    return {
        "gut": p.Dose,
        "ka": dist.LogNormal(p.log_ka, p.sd_ka),
        "clearance": dist.LogNormal(p.log_cl, p.sd_cl),
    }


model = mlpf.Model(
    states=("gut", "conc", "ka", "clearance"),
    start=start,
    drift=drift,
    diffusion=lambda x, p: {"conc": p.sigma},
    measure=lambda x, p: dist.Normal(x.conc, p.tau),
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
