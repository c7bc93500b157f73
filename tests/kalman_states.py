"""The exact filter and smoother of a linear diffusion whose first component is seen."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

import multilevel_pf as mlpf

OSCILLATOR = mlpf.Diffusion(
    states=("position", "velocity"),
    drift=lambda x, p: (x.velocity, -x.position - 0.5 * x.velocity),
    diffusion=lambda x, p: (0.0, 0.7),
    log_density=lambda y, x, p: mlpf.densities.normal(y, x.position, p.tau2),
    observe=lambda rng, x, p: rng.normal(x.position, math.sqrt(p.tau2)),
    x0=(0.0, 0.0),
    interval=0.5,
    params={"tau2": 0.1},
)
LINEAR = {
    "ou": (mlpf.models.ou(), [[-1.0]], [[0.25]]),
    "oscillator": (OSCILLATOR, [[0, 1], [-1, -0.5]], [[0, 0], [0, 0.49]]),
}


class Exact(NamedTuple):
    means: np.ndarray  # (n, d)
    spreads: np.ndarray
    residuals: np.ndarray
    shares: np.ndarray


def exact_states(name, y, is_smoothed=True, tau2=None):
    model, drift, noise = LINEAR[name]
    tau2, step = tau2 or model.params["tau2"], linalg.expm(np.array(drift) * model.interval)
    stationary = linalg.solve_continuous_lyapunov(drift, -np.array(noise))
    added = stationary - step @ stationary @ step.T
    mean, covariance, moments, residuals, shares = np.zeros(len(step)), 0 * step, [], [], []
    for value in y:
        mean, covariance = step @ mean, step @ covariance @ step.T + added
        spread = covariance[0, 0] + tau2
        residuals.append((value - mean[0]) / math.sqrt(spread))
        shares.append(-0.5 * (residuals[-1] ** 2 + math.log(2 * math.pi * spread)))
        if not math.isnan(value):
            gain = covariance[0] / spread
            mean, covariance = (
                mean + gain * (value - mean[0]),
                covariance - np.outer(gain, covariance[0]),
            )
        moments.append((mean, covariance))
    for k in range(len(y) - 2, -1, -1) if is_smoothed else ():
        (mean, covariance), (later_mean, later) = moments[k : k + 2]
        predicted = step @ covariance @ step.T + added
        gain = covariance @ step.T @ np.linalg.inv(predicted)
        moments[k] = (
            mean + gain @ (later_mean - step @ mean),
            covariance + gain @ (later - predicted) @ gain.T,
        )
    spreads = np.sqrt([np.diag(covariance) for _, covariance in moments])
    return Exact(
        np.array([mean for mean, _ in moments]), spreads, np.array(residuals), np.array(shares)
    )


def errors(found, exact, rows=slice(None)):
    """(3, n, d): of the mean and the 5% and 95% quantiles, in standard deviations."""
    means, spreads = exact.means[rows], exact.spreads[rows]
    ours = np.array([found.mean, *found.quantile([0.05, 0.95])]).reshape(3, *means.shape)
    return (ours - means) / spreads - np.array([0, -1.645, 1.645])[:, None, None]
