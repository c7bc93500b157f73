"""An interest rate that is recorded exactly each quarter (Cox, Ingersoll and Ross, 1985)."""

import math

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist

model = mlpf.Model(
    states=("rate",),
    params={"kappa": 0.5, "mu": 0.04, "sigma": 0.1},
    start={"rate": 0.04},
    drift=lambda x, p: {"rate": p.kappa * (p.mu - x.rate)},
    diffusion=lambda x, p: {"rate": p.sigma * math.sqrt(max(x.rate, 0.0))},
    measure=lambda x, p: dist.Exact(x.rate),
    interval=0.25,
)
