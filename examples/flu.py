"""Influenza in a boarding school of 763 boys, in 1978: the SIR diffusion with demographic noise.

Time is in days. The boys in bed are a Poisson count of the infected.
"""

import math
from pathlib import Path

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist


def rates(x, p):
    """Of infection and of recovery."""
    return p.beta * x.S * x.I / p.boys, p.gamma * x.I


def drift(x, p):
    infection, recovery = rates(x, p)
    return {"S": -infection, "I": infection - recovery}


def diffusion(x, p):
    infection, recovery = map(math.sqrt, rates(x, p))
    return {"S": (-infection, 0.0), "I": (infection, -recovery)}


model = mlpf.Model(
    states=("S", "I"),
    params={"beta": 1.66, "gamma": 0.44, "boys": 763},
    start={"S": 762, "I": 1},
    drift=drift,
    diffusion=diffusion,
    bounds={"S": (0, None), "I": (0, None)},
    measure=lambda x, p: dist.Poisson(x.I),
)
data = mlpf.read_data(Path(__file__).with_name("bsflu.csv"), columns=["B"], time_column="day")
free = {"beta": (0, None), "gamma": (0, None)}

if __name__ == "__main__":
    print(mlpf.fit(model, data, free, seed=1))
