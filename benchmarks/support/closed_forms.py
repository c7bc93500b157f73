"""Scalar diffusions whose transition law is known, observed without error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import multilevel_pf as mlpf


class ClosedForm(NamedTuple):
    model: mlpf.Diffusion
    law: Callable  # (x, gap, **params) to SciPy's law of the state after the gap

    def with_params(self, **changes):
        return self._replace(model=self.model.with_params(**changes))

    def draw(self, count, gap, seed):
        """Exact data, with no steps."""
        rng, path = np.random.default_rng(seed), [self.model.x0]
        for _ in range(count):
            path.append(float(self.law(path[-1], gap, **self.model.params).rvs(random_state=rng)))
        return mlpf.Data(path[1:], times=gap * np.arange(1, count + 1))

    def laws(self, data, **params):
        before, gaps = np.append(self.model.x0, data.y[:-1]), np.diff(data.times, prepend=data.t0)
        return self.law(before, gaps, **(self.model.params | params))

    def log_likelihood(self, data, **params):
        return float(self.laws(data, **params).logpdf(data.y).sum())

    def maximum(self, data):
        """The estimates of its parameters, which are all positive, and the log-likelihood."""

        def named(logs):
            return dict(zip(self.model.params, np.exp(logs), strict=True))

        found = optimize.minimize(
            lambda logs: -self.log_likelihood(data, **named(logs)),
            np.log(list(self.model.params.values())),
            method="Nelder-Mead",
            options={"xatol": 1e-6, "fatol": 1e-8},
        )
        return named(found.x), -found.fun


def _ou(x, gap, kappa, mu, sigma):
    decay = np.exp(-kappa * gap)
    return stats.norm(mu + (x - mu) * decay, sigma * np.sqrt((1 - decay**2) / (2 * kappa)))


def _gbm(x, gap, mu, sigma):
    return stats.lognorm(sigma * np.sqrt(gap), scale=x * np.exp((mu - sigma**2 / 2) * gap))


def _square_root(x, gap, kappa, mu, sigma):
    decay = np.exp(-kappa * gap)
    scale = sigma**2 * (1 - decay) / (4 * kappa)
    return stats.ncx2(4 * kappa * mu / sigma**2, x * decay / scale, scale=scale)


def _observed(drift, diffusion, **params):
    return mlpf.Diffusion(drift=drift, diffusion=diffusion, observed=(0,), x0=1.0, params=params)


def _reverting(x, p):
    return p.kappa * (p.mu - x)


OU = ClosedForm(_observed(_reverting, lambda x, p: p.sigma, kappa=1.0, mu=1.0, sigma=0.5), _ou)
GBM = ClosedForm(
    _observed(lambda x, p: p.mu * x, lambda x, p: p.sigma * x, mu=0.1, sigma=0.4), _gbm
)
SQUARE_ROOT = ClosedForm(
    _observed(
        _reverting, lambda x, p: p.sigma * math.sqrt(max(x, 0.0)), kappa=1.0, mu=1.0, sigma=0.5
    ),
    _square_root,
)
