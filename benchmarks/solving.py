"""The time of `estimate` on models that it solves exactly, beside statsmodels and SciPy."""

import time

import numpy as np
from scipy import integrate, linalg, stats
from support.environments import one_core, python_for, worker
from support.markdown_tables import at_least, at_most, print_table
from support.options import parse

import multilevel_pf as mlpf

TAU2, ROUNDS = 0.05, 7


def _cycle(rate):
    return [[-0.01, rate], [-rate, -0.01]]


# The drift's matrix, the noise's, what is seen, and the units and observations of each.
LINEAR = {
    "OU, 1,000 observations": ([[-0.5]], [[0.5]], [[1.0]], 1, 1000),
    "A trend and two cycles, 500": (
        linalg.block_diag([[0, 1], [0, 0]], _cycle(0.52), _cycle(1.05)),
        np.diag([0.1, 0.002, 0.05, 0.05, 0.05, 0.05]),
        [[1.0, 0, 1, 0, 1, 0]],
        1,
        500,
    ),
    "A panel of 2,722 units, 5 each": (
        [[-0.45, 0.23], [0.04, -0.12]],
        [[0.7, 0], [0.1, 0.4]],
        np.eye(2),
        2722,
        5,
    ),
}


def _best(function, calls):
    """The least CPU seconds of a call, and its result."""
    result, rounds = function(), []
    for _ in range(ROUNDS):
        start = time.process_time()
        for _ in range(calls):
            function()
        rounds.append((time.process_time() - start) / calls)
    return min(rounds), result


def _linear_model(a, b, h):
    def log_density(y, x, p):
        means, total = h @ np.array(x), 0.0
        for k in range(len(h)):
            total += mlpf.densities.normal(y[k], means[k], TAU2)
        return total

    return mlpf.Diffusion(
        drift=lambda x, p: a @ np.array(x),
        diffusion=lambda x, p: b,
        log_density=log_density,
        observe=lambda rng, x, p: rng.normal(h @ np.array(x), TAU2**0.5),
        x0=(0.0,) * len(a),
    )


def linear_row(peer, title):
    *matrices, units, count = LINEAR[title]
    a, b, h = (np.array(each, float) for each in matrices)
    model, calls = _linear_model(a, b, h), 2 if units > 1 else 20
    y = mlpf.simulate(model, units * count, level=8, seed=1).filter(regex="^y").to_numpy()
    y = y.reshape(units, count, -1)
    panel = {k: mlpf.Data(own, times=np.arange(1.0, count + 1)) for k, own in enumerate(y)}
    data = panel if units > 1 else y[0]
    ours, found = _best(lambda: mlpf.estimate(model, data).log_likelihood, calls)
    case = {"a": a, "b": b, "h": h, "y": y, "tau2": TAU2, "calls": calls}
    seconds, value = min(peer("likelihood", seed, **case) for seed in range(ROUNDS))
    theirs = seconds / calls
    return [
        title,
        1e3 * theirs,
        1e3 * ours,
        at_least(theirs / ours, 1),
        at_most(abs(found - value), 1e-6),
    ]


def ode_row():
    def drift(x, p=None):
        return x[0] * (0.55 - 0.028 * x[1]), x[1] * (0.024 * x[0] - 0.8)

    def log_density(y, x, p):
        return mlpf.densities.lognormal(y, np.log(x[0]), 0.0625)

    def path(tolerance):
        steps = {"t_eval": times, "method": "DOP853", "rtol": tolerance, "atol": tolerance}
        return integrate.solve_ivp(lambda t, x: drift(x), (0, 20), model.x0, **steps).y[0]

    def by_scipy(tolerance):
        return stats.norm.logpdf(np.log(y), np.log(path(tolerance)), 0.25).sum() - np.log(y).sum()

    parts = {"diffusion": lambda x, p: (0.0, 0.0), "log_density": log_density}
    model, times = mlpf.Diffusion(drift=drift, **parts, x0=(30.0, 4.0)), np.arange(1.0, 21)
    y = path(1e-12) * np.random.default_rng(1).lognormal(0, 0.25, len(times))
    exact = by_scipy(1e-13)
    loosest = next(t for t in 10.0 ** -np.arange(3, 13) if abs(by_scipy(t) - exact) < 1e-4)
    theirs, _ = _best(lambda: by_scipy(loosest), 3)
    ours, found = _best(lambda: mlpf.estimate(model, y).log_likelihood, 50)
    ratio, gap = at_least(theirs / ours, 20), at_most(abs(found - exact), 1e-4)
    return ["Predator and prey, 20 (SciPy)", 1e3 * theirs, 1e3 * ours, ratio, gap]


if __name__ == "__main__":
    parse(__doc__, [])
    with one_core(), worker("statsmodels", python_for("statsmodels")) as peer:
        print_table(
            "What is solved",
            f"CPU ms of one log-likelihood, once compiled; best of {ROUNDS}. Ours is the whole "
            "call. statsmodels has its data bound beforehand. SciPy's solver has the loosest "
            "tolerance that is right to 1e-4.",
            ["Case", "Peer", "Ours", "Peer / ours", "Gap in value"],
            [*(linear_row(peer, title) for title in LINEAR), ode_row()],
        )
