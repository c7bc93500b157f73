"""Gradients and fits of stiff reaction networks, beside AMICI and Fides."""

import time
import warnings

import numpy as np
from support import networks
from support.environments import one_core, python_for, worker
from support.markdown_tables import at_least, at_most, print_table
from support.options import parse

import multilevel_pf as mlpf
from multilevel_pf._gaussian.filter import GaussianFilter
from multilevel_pf._gaussian.scores import scores_at
from multilevel_pf._inference.job import units_of
from multilevel_pf._likelihood.solved import Solved

SIZES = {"8": (8, 9), "15": (15, 12), "25": (25, 16)}  # the states, and the free rates
ERROR, CLOSE, CALLS, ROUNDS = 1e-3, 0.1, 10, 5


class Case:
    """Half of the species are measured."""

    def __init__(self, species, count, seed):
        self.own, path = networks.experiment(seed, species, species // 2)
        self.exact, self.rng = self.own.log_likelihood(path), np.random.default_rng(seed)
        self.truth = np.array(self.own.network.constants)
        self.free = np.sort(self.rng.permutation(len(self.truth))[:count])

    def for_peer(self, constants):
        network, seen, errors, y = self.own
        shape = {
            "species": network.species,
            "reactions": network.reactions,
            "times": networks.TIMES,
        }
        return shape | {
            "seen": seen,
            "errors": errors,
            "y": y,
            "free": self.free,
            "constants": constants,
        }


def gradient_row(peer, case):
    """Each side has the loosest tolerance that is right to `ERROR`."""
    settings = case.for_peer(case.truth) | {"calls": CALLS}
    for case.tolerance in 10.0 ** -np.arange(3, 11):
        _, (value, slopes) = peer("gradient", 0, **settings, tolerance=case.tolerance)
        if abs(value - case.exact) < ERROR:
            break
    units = units_of(case.own.model(True), case.own.data)
    gaussian = GaussianFilter(units, Solved(units, None, ERROR, frozenset()).quickest_steps(ERROR))
    moves, times = np.diag(units.point)[case.free, None], []
    for _ in range(ROUNDS):
        start = time.process_time()
        for _ in range(CALLS):
            found = scores_at(gaussian, units.point[None], moves, True)[0, 0]
        times.append(
            [
                time.process_time() - start,
                peer("gradient", 0, **settings, tolerance=case.tolerance)[0],
            ]
        )
    ours, theirs = 1e3 * np.min(times, axis=0) / CALLS
    gap = np.abs(found - slopes).max() / np.abs(slopes).max()
    return [theirs, ours, at_least(theirs / ours, 5), at_most(gap, 0.01)]


def fit_row(peer, case, count):
    runs, bounds = [], {f"k[{k}]": (0, None) for k in case.free}
    for seed in range(count):
        start = case.truth.copy()
        start[case.free] *= 2.0 ** case.rng.choice([-1, 1], len(case.free))
        model, clock = case.own.model(True).with_params(k=start.tolist()), time.process_time()
        found = mlpf.fit(model, case.own.data, bounds, seed=seed, progress=False)
        runs.append((start, time.process_time() - clock, found.log_likelihood))
    goal = max(height for *_, height in runs) - CLOSE
    others = [
        peer("search", seed, **case.for_peer(start), tolerance=case.tolerance / 100, goal=goal)
        for seed, (start, *_) in enumerate(runs)
    ]
    sides = [(seconds, height) for seconds, (height, _) in others], [run[1:] for run in runs]
    goal = max(height for side in sides for _, height in side) - CLOSE
    hits = [sum(height > goal for _, height in side) for side in sides]
    theirs, ours = (sum(seconds for seconds, _ in side) / count for side in sides)
    return [theirs, hits[0], ours, hits[1], at_least(theirs / ours, 3)]


if __name__ == "__main__":
    options = parse(
        __doc__, SIZES, starts=(5, "a factor of 2 off"), seed=(20000, "of the networks")
    )
    warnings.simplefilter("ignore", mlpf.DoubtWarning)
    with one_core(), worker("amici", python_for("amici")) as amici:
        cases = {name: Case(*SIZES[name], options.seed) for name in options.only}
        print_table(
            "A value with its gradient",
            "CPU ms, with Fisher's information, at the loosest tolerance that is right to "
            f"{ERROR}.",
            ["States", "Rates", "AMICI", "Ours", "AMICI / ours", "Gap in the gradient"],
            ([*SIZES[name], *gradient_row(amici, case)] for name, case in cases.items()),
        )
        print_table(
            "To the best maximum",
            f"Mean CPU seconds from {options.starts} starts, compilation left out. Ours is the "
            "whole "
            "fit, with its other starts and its checked errors. Fides is stopped with hindsight, "
            f"at the first climb that ends within {CLOSE} of our best; a hit is within {CLOSE} of "
            "either's.",
            ["States", "Rates", "Fides", "Hits", "Ours", "Hits", "Fides / ours"],
            ([*SIZES[name], *fit_row(amici, case, options.starts)] for name, case in cases.items()),
        )
