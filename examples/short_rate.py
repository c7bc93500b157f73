"""An interest rate that is recorded exactly each quarter (Cox, Ingersoll and Ross, 1985)."""

import math

import multilevel_pf as mlpf

model = mlpf.Diffusion(
    states=("rate",),
    observed=("rate",),
    drift=lambda x, p: p.kappa * (p.mu - x),
    diffusion=lambda x, p: p.sigma * math.sqrt(max(x, 0.0)),
    x0=0.04,
    interval=0.25,
    params={"kappa": 0.5, "mu": 0.04, "sigma": 0.1},
)
