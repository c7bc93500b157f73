"""A linear model with every feature that data can carry, and a Kalman filter written apart."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

import multilevel_pf as mlpf

MODEL = mlpf.Diffusion(
    states=("level", "total"),
    drift=lambda x, p: (p.push + math.sin(p.t) - p.rates[0] * x.level, p.rates[1] * x.level),
    diffusion=lambda x, p: (0.4 + 0.1 * p.push, 0.0),
    log_density=lambda y, x, p: mlpf.densities.normal(y, x.total + 0.2 * p.push, 0.2 + 0.02 * p.t),
    observe=lambda rng, x, p: rng.normal(x.total + 0.2 * p.push, math.sqrt(0.2 + 0.02 * p.t)),
    x0=lambda rng, size, p: rng.normal((p.weight / 70 + p.push, 0.3), (0.3, 0.0), (size, 2)),
    accumulators=("total",),
    constrain=lambda x, p: (x.level, x.total),
    on_event=lambda x, p: (p.kept * x.level + p.dose + 0.1 * p.push, x.total + 0.1),
    params={"rates": (0.8, 1.2)},
    interval=0.7,
)
TIMES = np.array([1.4, 2.0, 2.0, 3.1, 3.6, 5.0, 5.9])
Y = np.array([1.1, 1.9, 1.5, np.nan, 1.2, 1.0, 0.9])
PUSH = pd.Series([0.5, 1.5, 1.5, -0.5, 0.4, 0.0], index=[0.0, 1.73, 2.2, 3.6, 4.41, 6.5])
# At the start, off the grid, at a repeated time, two at once, and after the end.
EVENTS = pd.DataFrame(
    {"dose": [0.3, 1.0, -0.8, 0.5, 0.2, 9.0], "kept": [1, 1, 0.9, 0.5, 0.8, 1]},
    index=[1.0, 1.57, 2.0, 4.03, 4.03, 5.9],
)


def data(interpolation="linear", y=Y, weight=70.0):
    covariates = {"push": PUSH, "weight": weight}
    return mlpf.Data(
        y, times=TIMES, t0=1.0, covariates=covariates, events=EVENTS, interpolation=interpolation
    )


def kalman(level, interpolation="linear", y=Y, weight=70.0, rates=(0.8, 1.2)):
    """The log-likelihood of the Euler chain or, for level None, of the diffusion."""
    if level is None:
        coarse, fine = (kalman(own, interpolation, y, weight, rates) for own in (6, 7))
        return 2 * fine - coarse

    def push(t):
        return PUSH[:t].iloc[-1] if interpolation == "previous" else np.interp(t, PUSH.index, PUSH)

    jumps = PUSH.index[PUSH.diff() != 0] if interpolation == "previous" else []
    stops = sorted({1.0, *TIMES, *(t for t in [*EVENTS.index, *jumps] if 1 < t < TIMES[-1])})
    mean, covariance, total = np.array([weight / 70 + push(1.0), 0.3]), np.diag([0.09, 0.0]), 0.0
    for start, end in pairwise(stops):
        for dose, kept in EVENTS[EVENTS.index == start].to_numpy():
            scale = np.diag([kept, 1.0])
            mean, covariance = (
                scale @ mean + (dose + 0.1 * push(start), 0.1),
                scale @ covariance @ scale,
            )
        steps = math.ceil((end - start) / 0.7 - 1e-9) * 2**level
        h = (end - start) / steps
        step = np.array([[1 - rates[0] * h, 0], [rates[1] * h, 1]])
        for t in start + h * np.arange(steps):
            mean = step @ mean + (h * (push(t) + math.sin(t)), 0)
            covariance = step @ covariance @ step.T + np.diag([h * (0.4 + 0.1 * push(t)) ** 2, 0])
        for value in y[(end == TIMES) & ~np.isnan(y)]:
            error, spread = value - mean[1] - 0.2 * push(end), covariance[1, 1] + 0.2 + 0.02 * end
            total += stats.norm.logpdf(error, 0, math.sqrt(spread))
            gain = covariance[:, 1] / spread
            mean, covariance = mean + gain * error, covariance - np.outer(gain, covariance[1])
        if end in TIMES:
            mean, covariance = mean * (1, 0), np.diag([covariance[0, 0], 0.0])
    return total
