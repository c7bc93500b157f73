"""What comes after a fit: the coverage of its intervals, the predictive check, and smoothing."""

import math
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from support.markdown_tables import at_most, print_table
from support.options import parse

import multilevel_pf as mlpf

POSITIVE, OU = (0, None), mlpf.models.ou(theta=0.5, mu=1.0, x0=1.0, tau2=0.02, interval=1.0)
SHORT_SERIES = {
    "20 observations; rate and noise free": (20, ["theta", "sigma"]),
    "40; the mean too": (40, ["theta", "sigma", "mu"]),
    "40; the mean and the error too": (40, ["theta", "sigma", "mu", "tau2"]),
}
DERIVED = [lambda p: math.log(2) / p.theta, lambda p: p.sigma / math.sqrt(2 * p.theta)]


def coverage(first_seed, count):
    for title, (length, names) in SHORT_SERIES.items():
        free, hits = {name: None if name == "mu" else POSITIVE for name in names}, []
        for seed in range(first_seed, first_seed + count):
            y = mlpf.simulate(OU, length + 5, seed=seed)["y"].to_numpy()
            if not (fit := mlpf.fit(OU, y[:length], free, seed=seed)).converged:
                continue
            ends = [fit.derived(function, 0.9).interval for function in DERIVED]
            for allowed in (True, False):
                options = {"parameter_uncertainty": allowed, "draws": 1000, "seed": seed}
                ahead = mlpf.forecast(fit, y[:length], [length + 5], **options)
                ends.append(np.quantile(ahead.observations, [0.05, 0.95]))
            truths = [function(OU._p) for function in DERIVED] + [y[-1]] * 2
            hits.append(
                [low <= truth <= high for (low, high), truth in zip(ends, truths, strict=True)]
            )
        yield [title, len(hits), *(f"{share:.1%}" for share in np.mean(hits, axis=0))]


def drug(exchange):
    """One compartment, or two if they `exchange` any drug."""
    return mlpf.Diffusion(
        states=("central", "deep", "k"),
        drift=lambda x, p: (
            p.exchange * (x.deep / 2 - x.central) - x.k * x.central,
            p.exchange * (x.central - x.deep / 2),
            0.0,
        ),
        diffusion=lambda x, p: (0.0, 0.0, 0.0),
        on_event=lambda x, p: (x.central + p.dose / p.volume, x.deep, x.k),
        log_density=lambda y, x, p: mlpf.densities.normal(y, x.central, p.tau**2),
        observe=lambda rng, x, p: rng.normal(x.central, p.tau),
        x0=lambda rng, n, p: np.column_stack(
            [np.zeros(n), np.zeros(n), rng.lognormal(math.log(p.rate), p.spread, n)]
        ),
        params={"exchange": exchange, "rate": 0.3, "spread": 0.3, "volume": 10.0, "tau": 0.2},
    )


def patients(model, count, seed):
    times, dose = [0.25, 0.5, 1, 2, 4, 8, 12, 24], pd.DataFrame({"dose": [100.0]}, index=[0.0])
    design = dict.fromkeys(range(count), mlpf.Data(np.zeros(8), times=times, events=dose))
    table = mlpf.simulate(model, like=design, seed=seed)
    return {
        k: mlpf.Data(own["y"].values, times=times, events=dose) for k, own in table.groupby("unit")
    }


def checks(first_seed, count):
    shares = []
    for seed in range(first_seed, first_seed + count):
        panel = patients(drug(1.0), 30, seed)
        free = dict.fromkeys(["rate", "spread", "volume", "tau"], POSITIVE)
        models = drug(1.0), mlpf.fit(drug(0.0), panel, free, seed=seed)
        tables = [mlpf.predictive_check(each, panel, seed=seed).to_frame() for each in models]
        shares.append([1 - each.observed.between(each.low, each.high).mean() for each in tables])
    titles = "The true model", "One compartment too few, fitted"
    for title, own in zip(titles, np.transpose(shares), strict=True):
        yield [title, *(f"{share:.1%}" for share in (own.mean(), own.min(), own.max()))]


def _seconds(function, *arguments):
    start = time.process_time()
    function(*arguments, seed=1)
    return time.process_time() - start


def panels():
    rng = np.random.default_rng(0)
    short = {k: rng.normal(0, 0.5, 8) for k in range(1000)}
    for title, model, panel in [
        ("OU", mlpf.models.ou(), short),
        ("NLM", mlpf.models.nlm(), short),
        ("A drug, with a random effect", drug(1.0), patients(drug(1.0), 1000, 1)),
    ]:
        times = [_seconds(mlpf.smooth, model, dict([*panel.items()][:n])) for n in (30, 100, 1000)]
        yield [title, *times[1:], at_most(times[2] / times[1], 12)]


def nlm_on_a_grid(y):
    """Means and 5% and 95% quantiles, (3, n); the spreads; and each step's mean square."""
    (x, width), h = np.linspace(-4, 4, 801, retstep=True), 0.5 / 512
    step = stats.norm.pdf(x, x[:, None] * (1 - h), np.sqrt(h / (1 + x[:, None] ** 2)))
    move = np.linalg.matrix_power(step / step.sum(axis=1, keepdims=True), 512)
    weights, laws = stats.laplace.pdf(y[:, None], x, 0.1**0.5), [1.0 * (np.abs(x) < width / 2)]
    for row in weights:
        laws.append((law := laws[-1] @ move * row) / law.sum())
    laws, squares, weighted = np.array(laws[1:]), [], move * (x - x[:, None]) ** 2
    for k in range(len(y) - 2, -1, -1):
        ratios = laws[k + 1] / (laws[k] @ move + 1e-300)
        squares.append(laws[k] @ weighted @ ratios)
        laws[k] *= move @ ratios
    ends = np.array([np.interp([0.05, 0.95], law.cumsum(), x + width / 2) for law in laws]).T
    return np.array([laws @ x, *ends]), np.sqrt(laws @ x**2 - (laws @ x) ** 2), squares[::-1]


def long_series(first_seed):
    model = mlpf.models.nlm()
    for seed in range(first_seed, first_seed + 6):
        y = mlpf.simulate(model, 1000, seed=seed)["y"].to_numpy()
        found, (bands, spreads, squares) = mlpf.smooth(model, y, seed=seed), nlm_on_a_grid(y)
        errors = ([found.mean, *found.quantile([0.05, 0.95])] - bands) / spreads
        worst, steps = np.sqrt(np.mean(errors**2, axis=1)), np.diff(found.paths) ** 2
        honesty = np.sqrt(np.mean(errors[0] ** 2 * found.ess))
        ratios = at_most(worst.max(), 0.1), honesty, steps.mean() / np.mean(squares)
        yield [seed, _seconds(mlpf.smooth, model, y), *ratios]


if __name__ == "__main__":
    parts = ["coverage", "check", "panels", "nlm"]
    options = parse(__doc__, parts, series=(200, "for coverage"), seed=(0, "the first"))
    warnings.simplefilter("ignore", mlpf.DoubtWarning)
    if "coverage" in options.only:
        print_table(
            "90% intervals on short series",
            "Of OU. The forecast is of the observation five intervals on. The target is 85 to 95%.",
            ["Series", "Converged", "Half-life", "Stationary sd", "Forecast", "Estimates as exact"],
            coverage(options.seed, options.series),
        )
    if "check" in options.only:
        print_table(
            "The predictive check",
            "The share of quantiles outside their 95% bands, over 20 trials of 30 patients.",
            ["Model", "Mean", "Least", "Most"],
            checks(options.seed, 20),
        )
    if "panels" in options.only:
        header = ["Model", "100 units", "1,000 units", "Ratio"]
        print_table(
            "Smoothing a panel", "CPU seconds, with 8 observations a unit.", header, panels()
        )
    if "nlm" in options.only:
        print_table(
            "Smoothing NLM",
            "1,000 observations. The error is against a grid, in posterior deviations. Then come "
            "the mean's error over what `ess` implies, and the paths' squared steps over the "
            "grid's.",
            ["Seed", "CPU s", "Error", "Over ess", "Steps"],
            long_series(options.seed),
        )
