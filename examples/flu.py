"""Influenza in a boarding school of 763 boys, in 1978: the SIR diffusion with demographic noise.

Time is in days. The boys in bed are a Poisson count of the infected.
"""

import math
from pathlib import Path

import multilevel_pf as mlpf


def rates(x, p):
    """Of infection and of recovery."""
    return p.beta * x.S * x.I / p.boys, p.gamma * x.I


def drift(x, p):
    infection, recovery = rates(x, p)
    return -infection, infection - recovery


def diffusion(x, p):
    infection, recovery = rates(x, p)
    return (-math.sqrt(infection), 0.0), (math.sqrt(infection), -math.sqrt(recovery))


model = mlpf.Diffusion(
    states=("S", "I"),
    drift=drift,
    diffusion=diffusion,
    constrain=lambda x, p: (max(x.S, 0.0), max(x.I, 0.0)),
    log_density=lambda y, x, p: mlpf.densities.poisson(y, x.I),
    observe=lambda rng, x, p: rng.poisson(x.I),
    x0=(762, 1),
    params={"beta": 1.66, "gamma": 0.44, "boys": 763},
)
data = mlpf.read_data(Path(__file__).with_name("bsflu.csv"), columns=["B"], time_column="day")
free = {"beta": (0, None), "gamma": (0, None)}

if __name__ == "__main__":
    print(mlpf.fit(model, data, free, seed=1))
