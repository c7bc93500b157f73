"""Smoothing OU to 0.1 posterior deviations, beside `particles`; and the cost of a longer series."""

import time
import tracemalloc
from functools import cache

import numpy as np
from scipy import stats
from support import references
from support.cases import ou_series
from support.environments import one_core, python_for, worker
from support.markdown_tables import at_least, at_most, print_table
from support.options import parse

import multilevel_pf as mlpf

MODEL, LENGTH, TOLERANCE, LAG = mlpf.models.ou(), 1000, 0.1, 3
SIZES = [round(700 * 1.2**k) for k in range(14)]
PEER_METHODS = {
    "`particles`: backward sampling, given OU's exact transition": [None],
    "`particles`: fixed lag, on Euler steps": [2, 3],
}


def _ours(y, seed):
    start = time.process_time()
    states = mlpf.smooth(MODEL, y, seed=seed)
    bands = [states.mean, states.quantile(0.05), states.quantile(0.95)]
    return time.process_time() - start, bands


@cache
def _problem():
    y = ou_series(MODEL, LENGTH, seed=1)
    return y, *references.smoothed(MODEL, y)


def _summary(runs):
    """The median time, and the worst root mean square error of the mean and the two quantiles."""
    (seconds, bands), (_, mean, deviation) = zip(*runs, strict=True), _problem()
    errors = (np.array(bands) - mean) / deviation - stats.norm.ppf([[0.5], [0.05], [0.95]])
    return np.median(seconds), np.sqrt(np.mean(errors**2, axis=(0, 2))).max()


def _smallest_that_does(peer, y, level, runs):
    decay, gained = references.ou_transition(MODEL)
    settings = {"model": "ou", "params": dict(MODEL.params), "x0": [MODEL.x0], "y": y, "lag": LAG}
    settings |= {"interval": MODEL.interval, "decay": decay, "gained": gained, "level": level}
    for size in SIZES:
        found = [peer("smooth", 0, particles=size, **settings)]
        if _summary(found)[1] <= TOLERANCE:
            found += [peer("smooth", seed, particles=size, **settings) for seed in range(1, runs)]
        if _summary(found)[1] <= TOLERANCE:
            return *_summary(found), size
    return np.inf, np.inf, None


def against_particles(runs):
    y = _problem()[0]
    with worker("particles", python_for("particles")) as peer:
        for title, levels in PEER_METHODS.items():
            seconds, error, size = min(_smallest_that_does(peer, y, each, runs) for each in levels)
            own, own_error = _summary([_ours(y, seed) for seed in range(runs)])
            ours = [own, at_most(own_error, TOLERANCE)]
            yield [title, size, seconds, error, *ours, at_least(seconds / own, 20)]


def _peak_megabytes(y):
    tracemalloc.start()
    _ours(y, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth(runs):
    series = [ou_series(MODEL, n, seed=1) for n in (LENGTH, 10 * LENGTH)]
    times = np.median([[_ours(y, seed)[0] for y in series] for seed in range(runs)], axis=0)
    for title, (short, long) in [("CPU s", times), ("Peak MB", map(_peak_megabytes, series))]:
        yield [title, short, long, at_most(long / short, 12)]


if __name__ == "__main__":
    options = parse(__doc__, ["particles", "growth"], runs=(7, "of each smoother"))
    with one_core():
        _ours(ou_series(MODEL, LENGTH, seed=0), 0)  # compiles
        if "particles" in options.only:
            print_table(
                "Smoothing",
                f"CPU seconds for OU with {LENGTH} observations. The error is the worst root mean "
                "square of the mean and the 5% and 95% quantiles, in posterior deviations. Ours "
                "runs with its defaults; the peer gets the fewest particles that do.",
                ["Peer", "Particles", "Its time", "Its error", "Our time", "Our error", "Ratio"],
                against_particles(options.runs),
            )
        if "growth" in options.only:
            header = ["", f"n = {LENGTH:,}", f"n = {10 * LENGTH:,}", "Ratio"]
            print_table("A longer series", "`smooth` on OU.", header, growth(options.runs))
