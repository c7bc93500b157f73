"""Does a multilevel filter beat the best single level, at equal accuracy?

A projection from measured parts: each level's variance and CPU time, and its bias. Both sides
get their best levels and sizes for nothing, and a variance is taken to fall as 1/N.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.stats import gmean
from support.cases import PAPER, TITLES, case, components
from support.efficiency import TECHNIQUES, measure, problem_of
from support.environments import one_core
from support.markdown_tables import print_table
from support.options import parse

import multilevel_pf as mlpf
from multilevel_pf._filters.options import FilterShape

LEVELS, BLOCKS, RMSES = range(8), 10, (0.1, 0.03)
PARTICLES, LEAST_PARTICLES = 512, 64
PAIRS = {
    "Maximal": TECHNIQUES["Plain"],
    "Sorted": replace(TECHNIQUES["Plain"], coupling="sorted"),
    "Quasi-random": TECHNIQUES["Quasi-random"],
    "Guided, sorted": replace(TECHNIQUES["Guided"], coupling="sorted"),
    "Both": TECHNIQUES["Both"],
    "Both, looking ahead": TECHNIQUES["Both, looking ahead"],
}


def biases(model, y):
    """Exact up to level 3. Past it they follow the a h + b h² through levels 2 and 3."""
    if y.ndim == 2:
        return sum(biases(mlpf.models.ou(**model.params), column) for column in y.T)
    exact = mlpf.exact_log_likelihood(model, y)
    found = [mlpf.exact_log_likelihood(model, y, level=level) - exact for level in range(4)]
    while len(found) < len(LEVELS):
        found.append((6 * found[-1] - found[-2]) / 8)
    return np.array(found)


def projected_time(terms, variance_goal):
    """With sizes in proportion to √(variance / time), but never tiny."""
    scale = sum(math.sqrt(term.variance * term.seconds) for term in terms) / variance_goal
    sizes = [scale * math.sqrt(term.variance / term.seconds) for term in terms]
    return sum(
        max(size, LEAST_PARTICLES / PARTICLES) * term.seconds + term.guide_seconds
        for size, term in zip(sizes, terms, strict=True)
    )


def least_times(plain, pairs, bias, rmse):
    """Of one level, and of a sum with at least one pair."""
    single = multi = math.inf
    for top in LEVELS:
        if (goal := rmse**2 - bias[top] ** 2) > 0:
            single = min(single, projected_time([plain[top]], goal))
            for base in range(top):
                multi = min(multi, projected_time([plain[base], *pairs[base:top]], goal))
    return single, multi


def rows(name, repeats, data_sets):
    own = components(2, 1000) if name == "two" else case(name)
    # A level's bias varies widely with the data, and may vanish by luck. Its variance does not.
    bias_sets = [biases(own.model, own.data(seed + 1)) for seed in range(data_sets)]
    problem, times = problem_of(own.model, own.data(1)), {rmse: [] for rmse in RMSES}

    def terms(levels, is_pair, options):
        measure(problem, FilterShape(1, PARTICLES, is_pair), options, 2)  # compiles
        shapes = [FilterShape(level, PARTICLES, is_pair) for level in levels]
        return [measure(problem, shape, options, repeats, BLOCKS) for shape in shapes]

    for options in PAIRS.values():
        plain, pairs = terms(LEVELS, False, options), terms(LEVELS[1:], True, options)
        for rmse in RMSES:
            each = np.array([least_times(plain, pairs, bias, rmse) for bias in bias_sets])
            times[rmse].append(gmean(each[np.isfinite(each[:, 0])]))
    for rmse, found in times.items():
        single, multi = np.transpose(found)
        best = list(PAIRS)[np.minimum(single, multi).argmin()]
        yield [TITLES[name], str(rmse), *(single / multi), single.min() / multi.min(), best]


if __name__ == "__main__":
    options = parse(
        __doc__, [*PAPER, "two"], repeats=(5, "of each filter"), data_sets=(4, "for the biases")
    )
    with one_core():
        print_table(
            "One level against several",
            "The best single level's projected time over the best multilevel filter's, with 1000 "
            f"observations and levels up to {LEVELS[-1]}: above 1, multilevel wins. "
            f"Times are geometric means over {options.data_sets} data sets. Under each "
            "kind of pair, both sides use that technique. The last columns give each its best.",
            ["Model", "RMSE", *PAIRS, "Best / best", "Quickest"],
            (
                row
                for name in options.only
                for row in rows(name, options.repeats, options.data_sets)
            ),
        )
