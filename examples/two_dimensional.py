"""A damped oscillator with correlated noise, of which only the position is observed.

    dX1 = X2 dt                             + sigma1 dW1
    dX2 = -(stiffness X1 + damping X2) dt   + sigma2 (rho dW1 + sqrt(1 - rho^2) dW2)
    Y ~ N(X1, tau2)

The filter recovers the velocity too:

    mlpf filter examples/two_dimensional.csv --model examples/two_dimensional.py:model --plot x.png

two_dimensional.csv holds the y column of

    mlpf simulate --model examples/two_dimensional.py:model --observations 100 --seed 1
"""

import math

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist


def drift(x, p):
    return {"position": x.velocity, "velocity": -p.stiffness * x.position - p.damping * x.velocity}


def diffusion(x, p):
    # Each row has a number for each of two Brownian motions, which the states share.
    return {
        "position": (p.sigma1, 0.0),
        "velocity": (p.sigma2 * p.rho, p.sigma2 * math.sqrt(1 - p.rho**2)),
    }


model = mlpf.Model(
    states=("position", "velocity"),
    start={"position": 1.0},
    drift=drift,
    diffusion=diffusion,
    measure=lambda x, p: dist.Normal(x.position, math.sqrt(p.tau2)),
    interval=0.5,
    params={
        "stiffness": 1.0,
        "damping": 0.8,
        "sigma1": 0.2,
        "sigma2": 0.6,
        "rho": 0.3,
        "tau2": 0.1,
    },
)
