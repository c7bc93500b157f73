"""Small models with jumps, and their exact answers."""

from functools import cache

import numpy as np
from scipy import stats
from support.jump_processes import MasterEquation, filtered

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist

START, CHANGES = {"S": 24, "I": 3}, [{"S": -1, "I": 1}, {"I": -1}]
CASES = np.array([4.0, 9.0, 8.0, 6.0, 2.0])


def flows(x):
    return x.S * x.I / 27, x.I


SIR = mlpf.Model(
    start=START,
    params={"beta": 1.6, "gamma": 0.5},
    jumps=lambda x, p: [mlpf.Jump(p[k] * rate, CHANGES[k]) for k, rate in enumerate(flows(x))],
    measure=lambda x, p: dist.Poisson(x.I + 0.2),
)


@cache
def master():
    return MasterEquation(START, flows, CHANGES, 30)


def likelihoods(y=CASES):
    return stats.poisson.pmf(np.asarray(y)[:, None], master().column("I") + 0.2)


def at_start():
    return np.eye(1, len(master().states))[0]


def exact(beta=1.6, gamma=0.5, y=CASES):
    return filtered(master().mover(1.0, [beta, gamma]), at_start(), likelihoods(y))


def euler_multinomial(level):
    """The log-likelihood of that chain, from its whole matrix of transitions."""
    s, i, h = master().column("S"), master().column("I"), 2.0**-level
    infected = s - s[:, None]
    step = stats.binom.pmf(infected, s, -np.expm1(-1.6 * i / 27 * h))
    step *= stats.binom.pmf(i + infected - i[:, None], i, -np.expm1(-0.5 * h))
    return filtered(np.linalg.matrix_power(step, 2**level).__matmul__, at_start(), likelihoods())


def marginals(y=CASES):
    """The states' probabilities at each time: given the earlier data, and given all."""
    matrix = master().mover(1.0, [1.6, 0.5])(np.eye(len(master().states)))
    law, predicted, later = at_start(), [], [np.ones(len(matrix))]
    for own in likelihoods(y):
        predicted.append(matrix @ law)
        law = predicted[-1] * own / (predicted[-1] @ own)
    for own in likelihoods(y)[:0:-1]:
        later.insert(0, (later[0] * own) @ matrix)
    smoothed = np.array(predicted) * likelihoods(y) * later
    return np.array(predicted), smoothed / smoothed.sum(axis=1, keepdims=True)
