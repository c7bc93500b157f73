"""A user's script: `python first_call.py KIND RATE...`.

Each RATE is a constant of the drift, and so makes a new model. KIND is "plain" or "typo".
It prints the process's CPU time after each result or error.
"""

import math
import sys
import time

import multilevel_pf as mlpf

Y = [math.sin(0.7 * k) for k in range(20)]


def model_with(kind, rate):
    def drift(x, p):
        return p.theta * (p.mu - x) - rate * x**3

    def mistyped(x, p):
        return p.thta * (p.mu - x) - rate * x**3

    return mlpf.Diffusion(
        drift=mistyped if kind == "typo" else drift,
        diffusion=lambda x, p: p.sigma * math.sqrt(1 + x * x),
        log_density=lambda y, x, p: mlpf.densities.normal(y, x, p.tau2),
        x0=0.0,
        interval=0.5,
        params={"theta": 1.0, "mu": 0.0, "sigma": 0.5, "tau2": 0.2},
    )


if __name__ == "__main__":
    for rate in map(float, sys.argv[2:]):
        try:
            mlpf.estimate(model_with(sys.argv[1], rate), Y, seed=1)
        except mlpf.ModelError as error:
            if "thta" not in str(error):
                raise
        print(time.process_time())
