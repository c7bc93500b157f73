"""Stochastic volatility of the S&P 500, 2011-2015: the log of a return's variance reverts to `mu`.

Time is in trading days, and returns are scaled to a variance of 1.
"""

import math
from pathlib import Path

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist

model = mlpf.Model(
    params={"kappa": 0.04, "mu": -0.4, "sigma": 0.25},
    start="stationary",
    drift=lambda x, p: p.kappa * (p.mu - x),
    diffusion=lambda x, p: p.sigma,
    measure=lambda x, p: dist.Normal(0.0, math.exp(x / 2)),
)
data = mlpf.read_data(Path(__file__).parents[1] / "resources/sp500.csv", columns=["scaled_return"])
free = {"kappa": (0, None), "mu": (None, None), "sigma": (0, None)}

if __name__ == "__main__":
    print(mlpf.fit(model, data, free, seed=1))
