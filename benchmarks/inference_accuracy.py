"""Do `fit` and `posterior` agree with Kalman and grid filters, within the errors they state?"""

import math
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import interpolate, stats
from support.cases import ou_series
from support.environments import ROOT
from support.markdown_tables import at_least, at_most, print_table
from support.options import parse

import multilevel_pf as mlpf

sys.path.insert(0, str(ROOT / "tests"))
import exact_inference as exact  # noqa: E402

OU, NLM = mlpf.models.ou(), mlpf.models.nlm()
SPRING = mlpf.Diffusion(
    drift=lambda x, p: (x[1], -p.stiffness * x[0] - 0.5 * x[1]),
    diffusion=lambda x, p: (0.0, p.sigma),
    log_density=lambda y, x, p: mlpf.densities.normal(y, x[0], 0.1),
    observe=lambda rng, x, p: rng.normal(x[0], math.sqrt(0.1)),
    x0=(0.0, 0.0),
    interval=0.5,
    params={"stiffness": 1.0, "sigma": 0.7},
)


class Task(NamedTuple):
    model: mlpf.Diffusion
    data: object
    names: tuple
    height: Callable  # the exact log-likelihood, of arrays of parameters by name

    @property
    def free(self):
        return {name: (None if name == "mu" else 0, None) for name in self.names}

    @property
    def priors(self):
        return {
            name: stats.norm() if name == "mu" else stats.lognorm(1, scale=self.model.params[name])
            for name in self.names
        }

    def poor_start(self, rng):
        """Up to a factor of 3 off."""
        shifts = dict(zip(self.names, np.log(3) * rng.uniform(-1, 1, len(self.names)), strict=True))
        moved = {k: v if k == "mu" else self.model.params[k] * np.exp(v) for k, v in shifts.items()}
        return self.model.with_params(**moved)


def _spring_kalman(y, stiffness, sigma):
    k, sigma = np.broadcast_arrays(stiffness, sigma)
    drift = np.stack([0 * k, 1 + 0 * k, -k, 0 * k - 0.5], axis=-1).reshape(*k.shape, 2, 2)
    step = sum(np.linalg.matrix_power(drift / 2, n) / math.factorial(n) for n in range(40))
    stationary = np.eye(2) * np.stack([sigma**2 / k, sigma**2], axis=-1)[..., None]
    mean, covariance, total = np.zeros((*k.shape, 2, 1)), 0 * step, 0.0
    for value in y:
        mean = step @ mean
        covariance = stationary + step @ (covariance - stationary) @ step.swapaxes(-1, -2)
        spread, miss = covariance[..., :1, :1] + 0.1, value - mean[..., :1, :]
        total = total - 0.5 * (np.log(2 * np.pi * spread) + miss**2 / spread)[..., 0, 0]
        gain = covariance[..., :1] / spread
        mean, covariance = mean + gain * miss, covariance - gain * covariance[..., :1, :]
    return total


def _grid_filter(y):
    """A spline through the grid filter's values, on a table that follows their ridge."""

    def tilt(log_theta):
        return 0.5 * np.logaddexp(log_theta, 0.5) - 0.5

    axes = np.linspace(-3.6, 2.6, 15), np.linspace(-1.7, 0.7, 11)
    models = [
        [NLM.with_params(theta=np.exp(a), sigma=np.exp(b + tilt(a))) for b in axes[1]]
        for a in axes[0]
    ]
    table = [[mlpf.exact_log_likelihood(model, y) for model in row] for row in models]
    spline = interpolate.RectBivariateSpline(*axes, table, kx=5, ky=5)

    def height(theta, sigma):
        a, b = np.log(theta), np.log(sigma) - tilt(np.log(theta))
        beyond = [
            np.abs(v - np.clip(v, *axis[[0, -1]])) for v, axis in zip((a, b), axes, strict=True)
        ]
        return spline.ev(a, b) - 100 * sum(beyond)

    return height


@cache
def task(name, seed):
    if name == "ou":
        y = ou_series(OU, 200, seed)
        return Task(OU, y, ("theta", "mu", "sigma"), partial(exact.kalman, OU, y))
    if name == "panel":
        panel = {unit: ou_series(OU, 25, (seed, unit)) for unit in range(8)}

        def height(**values):
            return sum(exact.kalman(OU, y, **values) for y in panel.values())

        return Task(OU, panel, ("theta", "mu", "sigma"), height)
    model = NLM if name == "nlm" else SPRING
    y = mlpf.simulate(model, 100, seed=seed)["y"].to_numpy()
    if name == "nlm":
        return Task(NLM, y, ("theta", "sigma"), _grid_filter(y))
    return Task(SPRING, y, ("stiffness", "sigma"), partial(_spring_kalman, y))


def _tasks(name, count, first_seed):
    """With a seed for each run. NLM's reference is slow, so it has fewer data sets."""
    data_sets = 2 if name == "nlm" else 10
    return [(task(name, first_seed + run % data_sets), run) for run in range(count)]


def fits(name, options):
    runs = []
    for own, seed in _tasks(name, options.fits, options.first_seed):
        start, clock = own.poor_start(np.random.default_rng(seed)), time.process_time()
        fit = mlpf.fit(start, own.data, own.free, seed=seed, progress=False)
        seconds = time.process_time() - clock
        _, errors, top = exact.maximum(own.height, own.model.params, own.free)
        misfit = np.max(np.abs(list(fit.std_errors.values()) / errors - 1))
        runs.append([top - own.height(**fit.params), fit.converged, misfit, seconds])
    shortfalls, is_converged, misfits, seconds = np.array(runs, dtype=float).T
    return [
        name,
        at_least(100 * np.mean(shortfalls <= 0.1), 95),
        f"{shortfalls.max():.2g}",
        int(is_converged.sum()),
        int(is_converged[shortfalls > 0.1].sum()),
        at_most(100 * np.median(misfits), 15),
        100 * np.mean(misfits <= 0.15),
        np.median(seconds),
    ]


def posteriors(name, options):
    scores = [], [], []
    for own, seed in _tasks(name, options.posteriors, options.first_seed):
        post = mlpf.posterior(own.model, own.data, own.priors, seed=seed, progress=False)
        means, spreads, evidence = exact.posterior(own.height, own.priors, 100)
        draws = post.draws.to_numpy()
        spread_errors = np.sqrt((stats.kurtosis(draws) + 2) / (4 * post.ess))
        scores[0].extend((draws.mean(axis=0) - means) / spreads * math.sqrt(post.ess))
        scores[1].extend((draws.std(axis=0) / spreads - 1) / spread_errors)
        scores[2].append((post.log_evidence - evidence) / post.log_evidence_error)
    return [name, *(f"{np.sqrt(np.mean(z**2)):.2f} ({z.max():.1f})" for z in map(np.abs, scores))]


def _waves(y, x, p):
    trend = sum(p.b[k] * np.cos((k + 1) * p.t / 7) for k in range(20))
    return mlpf.densities.student_t(y, x + trend, 0.3, 8.0)


def _observe_waves(rng, x, p):
    return x + np.dot(p.b, np.cos(np.arange(1, 21) * p.t / 7)) + 0.3 * rng.standard_t(8)


def _calibrated(name):
    """The model, its priors and the number of observations."""
    if name == "OU":
        return OU, task("ou", 0).priors, 30
    if name == "Logistic growth, counted":
        model = mlpf.Diffusion(
            drift=lambda x, p: p.rate * x * (1 - x / p.capacity),
            diffusion=lambda x, p: p.sigma * x,
            log_density=lambda y, x, p: mlpf.densities.poisson(y, x),
            observe=lambda rng, x, p: rng.poisson(x),
            x0=30.0,
            params={"rate": 0.8, "capacity": 50.0, "sigma": 0.3},
        )
        return model, {k: stats.lognorm(0.4, scale=v) for k, v in model.params.items()}, 30
    parts = {"log_density": _waves, "observe": _observe_waves, "params": {"b": (0.0,) * 20}}
    model = mlpf.Diffusion(drift=lambda x, p: -x, diffusion=lambda x, p: 0.3, x0=0.0, **parts)
    return model, {f"b[{k}]": stats.norm() for k in range(20)}, 40


def calibration(name, count, first_seed):
    """Parameters drawn from the prior must be uniform in their posteriors (Talts et al. 2018)."""
    (model, priors, observations), ranks, doubted = _calibrated(name), [], 0
    for seed in range(count):
        rng = np.random.default_rng((first_seed, seed))
        values = [float(prior.rvs(random_state=rng)) for prior in priors.values()]
        truth = {"b": values} if "b" in model.params else dict(zip(priors, values, strict=True))
        y = mlpf.simulate(model.with_params(**truth), observations, seed=rng)["y"].to_numpy()
        post = mlpf.posterior(model, y, priors, ess=200, seed=seed, progress=False)
        ranks.append((post.draws < values).mean())
        doubted += bool(post.doubts)
    covered = 100 * np.mean(np.abs(np.array(ranks) - 0.5) < 0.45)
    least = min(stats.kstest(own, "uniform").pvalue for own in np.transpose(ranks))
    return [name, count, covered, at_least(min(least * len(priors), 1), 0.01), doubted]


if __name__ == "__main__":
    options = parse(
        __doc__,
        ["ou", "nlm", "spring", "panel", "calibration"],
        fits=(100, "for each model"),
        posteriors=(10, "for each model"),
        calibrations=(200, "data sets"),
        first_seed=(4100, "of the data"),
    )
    warnings.simplefilter("ignore", mlpf.DoubtWarning)
    names = [name for name in options.only if name != "calibration"]
    if names and options.fits:
        print_table(
            "Fits",
            f"{options.fits} fits a model, from starts up to a factor of 3 off. A fit's standard "
            "errors are judged by the worst of them.",
            ["Model", "Within 0.1, %", "Worst", "Converged", "Falsely"]
            + ["Errors off by, median %", "Within 15%, %", "Median CPU s"],
            (fits(name, options) for name in names),
        )
    if names and options.posteriors:
        print_table(
            "Posteriors",
            f"{options.posteriors} runs a model. Each miss is divided by the error stated for it, "
            "so honest errors give a root mean square of 1 or less. The largest is in brackets.",
            ["Model", "Means", "Spreads", "Log evidence"],
            (posteriors(name, options) for name in names),
        )
    if "calibration" in options.only:
        print_table(
            "Calibration by simulation",
            "The p-value is the least of the parameters', times their number.",
            ["Model", "Data sets", "90% intervals cover, %", "p for uniform ranks", "Warned"],
            (
                calibration(name, round(options.calibrations * share), options.first_seed)
                for name, share in {
                    "OU": 5,
                    "Logistic growth, counted": 1,
                    "20 waves": 0.25,
                }.items()
            ),
        )
