"""Does `fit` find the maximum, and its standard errors, on models that nobody has tuned it to?

The `mild` models have four parameters, which start up to a factor of 3 off. The `scalar` diffusions
have three, the stiff `networks` have 5 to 15 free rates, and the `studies` of a drug have 5 to 9
parameters and two or three random effects; the `chains` of counts and the diffusions with `jumps`
have two or three. Each of those starts a factor of 2 off. Seeds under
1,000 are for development and the tests. Report others. A call's time includes the compilation of
its model.
"""

import math
import signal
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize
from support import jump_processes, networks, scalar_diffusions
from support.markdown_tables import at_least, at_most, print_table
from support.options import parse
from support.random_models import draw
from support.studies import Study

import multilevel_pf as mlpf

CLOSE, FAR, WRONG_ERROR = 0.1, 0.3, 1.4
STEP = 0.1  # of the reference's differences, in standard errors


class Outcome(NamedTuple):
    seconds: float
    converged: bool = False
    is_doubted: bool = False
    below_own: float = math.nan  # the maximum that a climb from the estimate leads to
    below_best: float = math.nan  # or the one from the true parameters, if that is higher
    worst_error: float = math.nan  # of the standard errors, relative, if near quadratic
    height_error: float = math.nan  # of the log-likelihood reported


def _give_up(*_):
    raise TimeoutError("no answer in the time allowed")


def fitted(drawn, seed, is_at_random=True):
    rng, names = np.random.default_rng(seed), list(drawn.model.params)
    starts = (
        3 ** rng.uniform(-1, 1, len(names))
        if is_at_random
        else 2.0 ** rng.choice([-1, 1], len(names))
    )
    model = drawn.model.with_params(**dict(zip(names, starts, strict=True)))
    return mlpf.fit(model, drawn.data, dict.fromkeys(names, (0, None)), seed=seed, progress=False)


def _curvature(exact, point, value, steps):
    """The gradient, and minus the Hessian, per step."""
    size, axes = len(point), np.diag(steps)
    up, down = (np.array([value - exact(point + sign * a) for a in axes]) for sign in (1, -1))
    curvature = np.diag(up + down)
    for i, j in zip(*np.triu_indices(size, 1), strict=True):
        both = 2 * value - exact(point + axes[i] + axes[j]) - exact(point - axes[i] - axes[j])
        curvature[i, j] = curvature[j, i] = (both - curvature[i, i] - curvature[j, j]) / 2
    return (down - up) / 2, curvature


def judged(drawn, found, is_costly):
    """On the logarithms of the parameters."""

    def exact(point):
        try:
            return drawn.exact(**dict(zip(found.params, np.exp(point).tolist(), strict=True)))
        except ValueError:  # outside the grid filter's reach
            return math.nan

    def climbed(start):
        options = {"maxfun": 25 if is_costly else 100, "eps": 1e-4 if is_costly else 1e-6}
        bounds = np.column_stack([-12 / spreads, 12 / spreads])

        def loss(u):
            return np.nan_to_num(value - exact(start + spreads * u), nan=1e3)

        best = optimize.minimize(loss, 0 * start, bounds=bounds, options=options | {"ftol": 1e-4})
        return -best.fun, start + spreads * best.x

    estimates, errors = found.summary().to_numpy().T
    point, spreads = np.log(estimates), np.fmin(errors / estimates, 1.0)
    if math.isnan(value := exact(point)):
        return None
    own, top = climbed(point)
    best = max(own, exact(0 * point) - value if is_costly else climbed(0 * point)[0])
    worst = math.nan
    if (spreads < 1).all():
        curvature = _curvature(exact, top, value + own, STEP * spreads)[1]
        covariance = np.linalg.inv(curvature) * STEP**2 * np.outer(spreads, spreads)
        right = np.sqrt(np.abs(covariance.diagonal()))
        ends = [
            top + sign * row / s
            for row, s in zip(covariance, right, strict=True)
            for sign in (1, -1)
        ]
        if all(0.35 < value + own - exact(end) < 0.7 for end in ends):  # a parabola's is 0.5
            worst = np.abs(errors / (right * np.exp(top)) - 1).max()
    return max(own, 0.0), best, worst, found.log_likelihood - value


def _mild(seed):
    drawn = draw(seed)
    return lambda: fitted(drawn, seed), lambda found: judged(drawn, found, drawn.has_a_grid_answer)


def _scalar(seed):
    drawn = scalar_diffusions.draw(seed, is_free=True)
    return lambda: fitted(drawn, seed, False), lambda found: judged(drawn, found, True)


def _chain(seed):
    drawn = jump_processes.draw_chain(seed)
    return lambda: fitted(drawn, seed, False), lambda found: judged(drawn, found, True)


def _jump_diffusion(seed):
    drawn = jump_processes.draw_jump_diffusion(seed)
    return lambda: fitted(drawn, seed, False), lambda found: judged(drawn, found, True)


def _study(seed):
    drawn = Study(seed)
    return lambda: fitted(drawn, seed, False), lambda found: judged(drawn, found, True)


def _network(seed):
    """The reference is SciPy's least squares on LSODA. A standard error is judged by the
    profile."""
    (own, _), rng = networks.experiment(seed), np.random.default_rng(seed)
    truth = np.array(own.network.constants)
    free, start = np.sort(rng.permutation(len(truth))[: rng.integers(5, 16)]), truth.copy()
    start[free] *= 2.0 ** rng.choice([-1, 1], len(free))
    model, bounds = (
        own.model(True).with_params(k=start.tolist()),
        {f"k[{k}]": (0, None) for k in free},
    )

    def judge(found):
        estimates, errors = found.summary().to_numpy().T
        constants = truth.copy()
        constants[free] = estimates
        value, own_peak = own.climbed(constants, free[:0]), own.climbed(constants, free)
        if math.isnan(value):
            return None
        best, worst = max(own_peak, own.climbed(truth, free)), math.nan
        is_named = [
            any(name in each for each in found.doubts if "mode" not in each) for name in bounds
        ]
        if len(known := np.flatnonzero((errors < 0.2 * estimates) & ~np.array(is_named))):
            k = rng.choice(known)
            ends = [
                constants
                * np.exp(side * errors[k] / estimates[k] * (np.arange(len(truth)) == free[k]))
                for side in (-2, 2)
            ]
            drops = np.array([own_peak - own.climbed(end, np.delete(free, k)) for end in ends])
            worst = max(2 / np.sqrt(2 * np.maximum(drops, 1e-9)).mean() - 1, 0.0)
        return own_peak - value, best - value, worst, found.log_likelihood - value

    return lambda: mlpf.fit(model, own.data, bounds, seed=seed, progress=False), judge


# How each is drawn, the CPU seconds that are quick, and the percentage that should be.
FAMILIES = {
    "mild": (_mild, 10, 95),
    "scalar": (_scalar, 10, 90),
    "networks": (_network, 3, 95),
    "studies": (_study, 3, 95),
    "chains": (_chain, 10, 90),
    "jumps": (_jump_diffusion, 10, 90),
}


def measure(family, seed, most_seconds):
    (run, judge), start = FAMILIES[family][0](seed), time.process_time()
    signal.setitimer(signal.ITIMER_PROF, most_seconds)
    try:
        found = run()
    except (ValueError, TimeoutError) as error:
        print(f"{family}, seed {seed}: {error}", file=sys.stderr)
        return Outcome(time.process_time() - start)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - start
    if (verdict := judge(found)) is None:
        print(f"{family}, seed {seed} has no reference", file=sys.stderr)
        return None
    outcome = Outcome(seconds, found.converged, bool(found.doubts), *map(float, verdict))
    is_good = outcome.below_best <= CLOSE and not outcome.worst_error > 0.15 and found.converged
    if not is_good or seconds > FAMILIES[family][1]:
        print(f"{family}, seed {seed}: {outcome}", file=sys.stderr)
    return outcome


def summary(family, outcomes):
    seconds, converged, doubted, below_own, below_best, worst, heights = np.array(outcomes, float).T
    _, quick, share = FAMILIES[family]
    is_wrong = (below_own >= FAR) | (worst >= WRONG_ERROR - 1)
    return [
        family,
        len(outcomes),
        quick,
        at_least(100 * np.mean((below_best <= CLOSE) & (seconds <= quick)), share),
        np.median(seconds),
        f"{converged.sum():.0f}",
        f"{np.sum((converged > 0) & is_wrong)}",
        at_most(np.sum((converged > doubted) & is_wrong), 0),
        f"{np.sum(worst <= 0.15)} of {np.sum(worst >= 0)}",
        f"{np.sqrt(np.nanmean(heights**2)):.2g}",
    ]


if __name__ == "__main__":
    options = parse(
        __doc__,
        FAMILIES,
        models=(100, "of each family"),
        first_seed=(10000, "of the models"),
        seconds=(60.0, "after which a fit is given up"),
    )
    signal.signal(signal.SIGPROF, _give_up)
    warnings.simplefilter("ignore", mlpf.DoubtWarning)
    warnings.simplefilter("ignore", integrate.ODEintWarning)
    seeds, rows = range(options.first_seed, options.first_seed + options.models), []
    for family in options.only:
        for seed in range(3, 10):  # so that the kernels for each size of state are compiled
            FAMILIES[family][0](seed)[0]()
        outcomes = [measure(family, seed, options.seconds) for seed in seeds]
        rows.append(summary(family, list(filter(None, outcomes))))
    print_table(
        "Fits of random models",
        f"Seeds {seeds[0]} to {seeds[-1]}. The maximum is the higher of two climbs on the exact "
        "likelihood, from the estimate and from the truth; where that is a grid's, the second is "
        f"only the value at the truth. A fit is wrong if it is {FAR} below its own peak, or has a "
        f"standard error that is off by a factor of {WRONG_ERROR}.",
        ["Family", "Models", "Quick, CPU s", f"Quick and within {CLOSE}, %", "Median CPU s"]
        + [
            "Converged",
            "And wrong",
            "With no warning",
            "Errors within 15%",
            "Log-likelihood's RMSE",
        ],
        rows,
    )
