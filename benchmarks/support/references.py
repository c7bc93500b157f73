"""Log-likelihoods that owe nothing to `estimate` or to the guide."""

import math

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import multilevel_pf as mlpf

# The published fit to the theophylline data, with a diffusion on the concentration.
KE, LOG_KA, LOG_CL, SD_KA, SD_CL = math.exp(-2.4547), 0.4657, -3.2272, 0.6436, 0.1669
SIGMA, TAU = 0.2, 0.7092


def ou_transition(model):
    """The decay of OU's mean over an interval, and the variance that it gains."""
    theta, sigma = model.params["theta"], model.params["sigma"]
    decay = math.exp(-theta * model.interval)
    return decay, sigma**2 * (1 - decay**2) / (2 * theta)


def kalman(model, y):
    (decay, gained), mu, tau2 = ou_transition(model), model.params["mu"], model.params["tau2"]
    mean, variance, total = model.x0, 0.0, 0.0
    for value in y:
        mean, variance = mu + decay * (mean - mu), decay**2 * variance + gained
        spread = variance + tau2
        total -= 0.5 * (math.log(2 * math.pi * spread) + (value - mean) ** 2 / spread)
        mean, variance = mean + variance / spread * (value - mean), variance * tau2 / spread
    return total


def smoothed(model, y):
    """The mean and deviation of each of OU's states given all of y, from their joint precision."""
    (decay, gained), mu, tau2 = ou_transition(model), model.params["mu"], model.params["tau2"]
    moves = np.eye(len(y)) - decay * np.eye(len(y), k=-1)
    prior = mu + (model.x0 - mu) * decay ** np.arange(1, len(y) + 1)
    covariance = np.linalg.inv(moves.T @ moves / gained + np.eye(len(y)) / tau2)
    return prior + covariance @ (y - prior) / tau2, np.sqrt(covariance.diagonal())


def concentration(dose, times, z_ka, z_cl):
    """A subject's mean and covariance, given its standardised random effects."""
    ka, clearance = np.exp(LOG_KA + SD_KA * z_ka), np.exp(LOG_CL + SD_CL * z_cl)
    mean = dose * KE * ka / (clearance * (ka - KE)) * (np.exp(-KE * times) - np.exp(-ka * times))
    apart, together = np.abs(np.subtract.outer(times, times)), np.add.outer(times, times)
    wander = SIGMA**2 / (2 * KE) * (np.exp(-KE * apart) - np.exp(-KE * together))
    return mean, wander + TAU**2 * np.eye(len(times))


def quadrature(dose, times, y):
    """One subject: the model is Gaussian given its two random effects, which go on a grid."""
    z, width = np.linspace(-7, 7, 201, retstep=True)
    mean, covariance = concentration(dose, times, z[:, None, None], z[:, None])
    prior = stats.norm.logpdf(z) + math.log(width)
    given = stats.multivariate_normal.logpdf(y - mean, cov=covariance)
    return logsumexp(given + prior + prior[:, None])


def unguided(model, y, error=0.02, level=7, most_repeats=200, seed=0):
    """Unguided pairs at a fine level, extrapolated, and repeated until the error is small."""
    logs = []
    for repeat in range(most_repeats):
        settings = {"level": level, "particles": 2**14, "seed": (seed, repeat)}
        pair = mlpf.coupled_filter(model, y, quasi_random=True, **settings)
        logs.append([pair.fine.log_likelihood, pair.coarse.log_likelihood])
        if repeat >= 11:
            means = logsumexp(logs, axis=0) - math.log(len(logs))
            found = stats.sem(np.exp(logs - means) @ [2, -1])
            if found <= error:
                break
    return means @ [2, -1], found
