"""A price that jumps, and is recorded exactly each trading day (Merton, 1976).

Time is in years. The data are simulated, and the fit starts away from their parameters.
"""

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist

model = mlpf.Model(
    params={"mu": 0.05, "sigma": 0.15, "rate": 20.0, "mean": -0.01, "spread": 0.03},
    start={"log_price": 0.0},
    drift=lambda x, p: {"log_price": p.mu},
    diffusion=lambda x, p: {"log_price": p.sigma},
    jumps=lambda x, p: [mlpf.Jump(p.rate, {"log_price": dist.Normal(p.mean, p.spread)})],
    measure=lambda x, p: dist.Exact(x.log_price),
    interval=1 / 252,
)
free = {"mean": (None, None)} | dict.fromkeys(["sigma", "rate", "spread"], (0, None))

if __name__ == "__main__":
    prices = mlpf.simulate(model, observations=500, seed=1)["y"]
    start = model.with_params(sigma=0.3, rate=10.0, mean=0.0, spread=0.05)
    print(mlpf.fit(start, prices, free, seed=1))
