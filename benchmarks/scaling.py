"""Our filters against themselves: pairs, users' models, growth, memory and small clouds."""

import math
import tracemalloc
from dataclasses import replace
from statistics import median

from support.markdown_tables import at_most, print_table
from support.timing import MODELS, Case, model_named, time_product

import multilevel_pf as mlpf

# The built-in models as a user would type them, with `math` and none of our densities.
TYPED = {
    "ou": {
        "drift": lambda x, p: p.theta * (p.mu - x),
        "diffusion": lambda x, p: p.sigma,
        "log_density": lambda y, x, p: (
            -0.5 * (y - x) ** 2 / p.tau2 - 0.5 * math.log(2 * math.pi * p.tau2)
        ),
    },
    "gbm": {
        "drift": lambda x, p: p.mu * x,
        "diffusion": lambda x, p: p.sigma * x,
        "log_density": lambda y, x, p: (
            -0.5 * (y - math.log(x)) ** 2 / p.tau2 - 0.5 * math.log(2 * math.pi * p.tau2)
        ),
    },
    "langevin": {
        "drift": lambda x, p: -(p.nu + 1) * x / (2 * (p.nu + x**2)),
        "diffusion": lambda x, p: p.sigma,
        "log_density": lambda y, x, p: (
            -0.5 * y**2 / (p.tau2 * math.exp(x))
            - 0.5 * math.log(2 * math.pi * p.tau2 * math.exp(x))
        ),
        "phi": lambda x, p: p.tau2 * math.exp(x),
    },
    "nlm": {
        "drift": lambda x, p: p.theta * (p.mu - x),
        "diffusion": lambda x, p: p.sigma / math.sqrt(1 + x**2),
        "log_density": lambda y, x, p: -abs(y - x) / p.scale - math.log(2 * p.scale),
    },
}


def run():
    _print_costs()
    _print_typed_models()
    _print_small_clouds()
    return True


def _ratio(case, base, model=None, rounds=11):
    """The median over rounds. The two take turns, so a slow spell of the machine falls on both."""
    case, base = replace(case, repeats=1), replace(base, repeats=1)
    return median(time_product(case, model).best / time_product(base).best for _ in range(rounds))


def _bytes_a_pair(name, coupling, particles=2**19):
    """Peak memory, with a resampling at every observation."""
    model, y = model_named(name), Case(name, 1, particles, 3).y
    options = {"level": 2, "seed": 1, "ess_threshold": 1.0, "coupling": coupling}
    mlpf.coupled_filter(model, y, particles=1, **options)
    tracemalloc.start()
    mlpf.coupled_filter(model, y, particles=particles, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / particles


def _print_costs():
    rows = []
    for name in MODELS:
        plain = Case(name, level=8, particles=4096, observations=30)
        base = Case(name, level=2, particles=10_000, observations=100, coupled=True)
        couplings = ["maximal", "sorted"]
        rows.append(
            [
                name,
                at_most(_ratio(replace(plain, coupled=True), plain), 1.4),
                at_most(_ratio(replace(base, particles=100_000), base, rounds=5), 12),
                at_most(_ratio(replace(base, observations=1000), base, rounds=5), 12),
                at_most(max(_bytes_a_pair(name, coupling) for coupling in couplings), 100),
            ]
        )
    print_table(
        "Pairs, growth and memory",
        "Ratios of CPU time. Growth is from a pair at level 2 with 10,000 particles and 100 "
        "observations. Memory is the peak, under the costlier coupling.",
        ["Model", "Pair / plain, level 8", "10 × particles", "10 × observations", "Bytes a pair"],
        rows,
    )


def _print_typed_models():
    rows = []
    for name, functions in TYPED.items():
        own = model_named(name)
        typed = mlpf.Diffusion(**functions, x0=own.x0, interval=own.interval, params=own.params)
        cases = [Case(name, level, 8192, count) for level, count in [(0, 300), (2, 200), (8, 10)]]
        rows.append([name, *(at_most(_ratio(case, case, typed), 1.2) for case in cases)])
    print_table(
        "A user's model",
        "CPU time of a model typed with `math.exp` and `math.log`, over the built-in one's.",
        ["Model", "Level 0", "Level 2", "Level 8"],
        rows,
    )


def _print_small_clouds():
    counts = [4, 16, 64, 256, 1024, 4096]
    rows = []
    for level, coupled in [(0, False), (2, False), (2, True), (8, False), (8, True)]:
        cases = [Case("ou", level, count, 1000 if level < 8 else 100, coupled) for count in counts]
        times = [f"{time_product(case).nanoseconds_a_step:.2f}" for case in cases]
        rows.append([f"{'pair' if coupled else 'plain'}, level {level}", *times])
    print_table(
        "Few particles",
        "CPU ns a fine Euler step for OU, with 1,000 observations (100 at level 8).",
        ["Filter", *(f"N = {count}" for count in counts)],
        rows,
    )
