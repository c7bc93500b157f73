"""Exact maxima and posteriors of the OU model, by a Kalman filter for many points at once."""

import numpy as np
from scipy import optimize, stats
from scipy.special import logsumexp


def kalman(model, y, level=None, **values):
    """The log-likelihood, of the diffusion or of its Euler chain, for arrays of parameters."""
    p = model.params | {"x0": model.x0} | values
    theta, gap = np.asarray(p["theta"], dtype=float), model.interval
    if level is None:
        decay, noise = np.exp(-theta * gap), -np.expm1(-2 * theta * gap) / (2 * theta)
    else:
        step = 1 - theta * gap / 2**level
        decay, noise = (
            step ** (2**level),
            gap / 2**level * sum(step ** (2 * k) for k in range(2**level)),
        )
    mean, variance, total = p["x0"], 0.0, 0.0
    for value in y:
        mean, variance = (
            p["mu"] + decay * (mean - p["mu"]),
            decay**2 * variance + noise * p["sigma"] ** 2,
        )
        spread = variance + p["tau2"]
        total = total - 0.5 * (np.log(2 * np.pi * spread) + (value - mean) ** 2 / spread)
        mean, variance = mean + variance / spread * (value - mean), variance * p["tau2"] / spread
    return total


def maximum(function, start, free):
    """(estimates, standard errors, maximum) of `function(**values)`, from near the maximum."""
    names = list(free)
    bounds = [(None if low is None else low + 1e-9, high) for low, high in free.values()]

    def loss(point):
        return -function(**dict(zip(names, point, strict=True)))

    found = optimize.minimize(
        loss, [start[name] for name in names], bounds=bounds, method="SLSQP", tol=1e-9
    )
    steps = np.diag(2e-3 * np.where([low is None for low, _ in bounds], 1, found.x))
    hessian = [
        [
            sum(i * j * loss(found.x + i * a + j * b) for i in (1, -1) for j in (1, -1))
            / (4 * a.sum() * b.sum())
            for b in steps
        ]
        for a in steps
    ]
    with np.errstate(invalid="ignore"):
        return found.x, np.sqrt(np.diag(np.linalg.pinv(hessian))), -found.fun


def posterior(function, priors, points):
    """(means, spreads, log evidence) by quadrature on the priors' normal scale."""
    ranges = [(-5.0, 5.0)] * len(priors)
    for count in (points // 2, points // 2, points):
        axes = [np.linspace(*ends, count) for ends in ranges]
        z = np.meshgrid(*axes, indexing="ij")
        grid = {
            name: prior.ppf(stats.norm.cdf(own))
            for (name, prior), own in zip(priors.items(), z, strict=True)
        }
        cells = [axis[1] - axis[0] for axis in axes]
        logs = function(**grid) + stats.norm.logpdf(z).sum(axis=0) + np.log(cells).sum()
        matters = logs > logs.max() - 14
        ranges = [
            (own[matters].min() - cell, own[matters].max() + cell)
            for own, cell in zip(z, cells, strict=True)
        ]
    weights = np.exp(logs - logsumexp(logs))
    means = np.array([np.sum(weights * values) for values in grid.values()])
    squares = np.array([np.sum(weights * values**2) for values in grid.values()])
    return means, np.sqrt(squares - means**2), logsumexp(logs)
