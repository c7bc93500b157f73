"""The kernel for jumps beside pypomp's on measles in London; and what pairs of levels gain."""

import math
import time

import numpy as np
import pandas as pd
from cholera_filter import print_filters
from support.environments import one_core, python_for, worker
from support.markdown_tables import print_table
from support.options import parse

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist

PARTICLES, DAY = 5000, 1 / 365.25
# The estimates of He, Ionides and King (2010).
LONDON = {"R0": 56.8, "sigma": 28.9, "gamma": 30.4, "iota": 2.9, "rho": 0.488, "sigmaSE": 0.0878}
LONDON |= {"psi": 0.116, "cohort": 0.557, "amplitude": 0.554}
LONDON |= {"S_0": 0.0297, "E_0": 5.17e-5, "I_0": 5.14e-5, "R_0": 0.9701969}
TERMS = (7, 100), (115, 199), (252, 300), (308, 356)  # days of the year


def measles_jumps(x, p):
    """As in pypomp's model 001b, whose rates are written for daily steps."""
    day, enters_school = p.t % 1 / DAY, abs(p.t % 1 - 251 / 365) < DAY / 2
    is_term = sum([first <= day <= last for first, last in TERMS]) > 0
    season = 1 + p.amplitude * 0.2411 / 0.7589 if is_term else 1 - p.amplitude
    contact = p.R0 * season * (1 - math.exp(-(p.gamma + 0.02) * DAY)) / DAY
    return [
        mlpf.Jump(p.birthrate * (1 - p.cohort + enters_school * p.cohort / DAY), {"S": 1}),
        mlpf.Jump(contact * (x.I + p.iota) / p.pop * x.S, {"S": -1, "E": 1}, noise=p.sigmaSE),
        mlpf.Jump(p.sigma * x.E, {"E": -1, "I": 1}),
        mlpf.Jump(p.gamma * x.I, {"I": -1, "C": 1}),
        mlpf.Jump(0.02 * x.S, {"S": -1}),
        mlpf.Jump(0.02 * x.E, {"E": -1}),
        mlpf.Jump(0.02 * x.I, {"I": -1}),
    ]


def rounded_normal(y, x, p):
    mean = p.rho * x.C
    scale = math.sqrt(2 * mean * (1 - p.rho + p.psi**2 * mean)) + 1e-18
    below = math.erfc((mean - y + 0.5) / scale) if y > 0 else 0.0
    return math.log((math.erfc((mean - y - 0.5) / scale) - below) / 2 + 1e-18)


MEASLES = mlpf.Model(
    states=("S", "E", "I", "C"),
    accumulators=("C",),
    params=LONDON,
    start=lambda p: {
        "S": round(p.S_0 * p.pop),
        "E": round(p.E_0 * p.pop),
        "I": round(p.I_0 * p.pop),
    },
    jumps=measles_jumps,
    log_density=rounded_normal,
    interval=1.001 * DAY,
)


def compare_with_pypomp(repeats):
    settings = {"params": LONDON, "step": MEASLES.interval}
    with one_core(), worker("pypomp", python_for("pypomp")) as pypomp:
        cases, covariates = (
            pd.DataFrame(own).set_index("time")
            for own in pypomp("measles_data", 0, **settings)[1].values()
        )
        t0 = 2 * cases.index[0] - cases.index[1]
        data = mlpf.Data(cases["cases"], times=cases.index, t0=t0, covariates=covariates)

        def own_filter(seed):
            start = time.process_time()
            found = mlpf.particle_filter(MEASLES, data, level=0, particles=PARTICLES, seed=seed)
            return time.process_time() - start, found.log_likelihood

        own_filter(0)  # compiles
        turns = [
            [own_filter(seed), pypomp("measles_filter", seed, particles=PARTICLES, **settings)]
            for seed in range(repeats)
        ]
    ours, theirs = np.swapaxes(turns, 0, 1)
    print_filters("Measles in London", ours, theirs, PARTICLES, 7 * len(cases), least_ratio=5)


def _outbreak(size, noise=0.0):
    """An epidemic among so many, with the same shares of them at the start."""
    model = mlpf.Model(
        start={"S": size - size // 100, "I": size // 100},
        params={"beta": 1.8, "gamma": 0.5},
        jumps=lambda x, p: [
            mlpf.Jump(p.beta * x.S * x.I / size, {"S": -1, "I": 1}, noise=noise),
            mlpf.Jump(p.gamma * x.I, {"I": -1}),
        ],
        measure=lambda x, p: dist.NegativeBinomial(x.I + 0.1, 20.0),
    )
    return model, mlpf.simulate(model, 14, seed=1)["y"]


def print_pairs(repeats, particles=1024, levels=range(2, 9)):
    cases = {f"{size:,} people": _outbreak(size) for size in (100, 10_000, 1_000_000)}
    rows = []
    for name, (model, y) in (cases | {"10,000, with gamma noise": _outbreak(10_000, 0.2)}).items():
        logs = np.array(
            [
                [
                    (pair.fine.log_likelihood, pair.coarse.log_likelihood)
                    for seed in range(repeats)
                    for pair in [
                        mlpf.coupled_filter(
                            model, y, level=level, particles=particles, seed=seed, coupling="sorted"
                        )
                    ]
                ]
                for level in levels
            ]
        )
        variances = particles * np.var(logs[..., 0] - logs[..., 1], axis=1, ddof=1)
        rate = -np.polyfit(levels[-4:], np.log2(variances[-4:]), 1)[0]
        rows.append([name, particles * logs[-1, :, 0].var(ddof=1), *variances, rate])
    print_table(
        "The variance of a pair's difference",
        f"Of Euler-multinomial chains, times the number of particles, from {repeats} runs with "
        f"{particles} particles and the sorted coupling. The rate is that of the last four levels.",
        ["Epidemic", "One filter", *(f"Level {level}" for level in levels), "Rate"],
        rows,
    )


if __name__ == "__main__":
    options = parse(
        __doc__, ["measles", "pairs"], repeats=(16, "of each filter"), runs=(100, "of each pair")
    )
    if "measles" in options.only:
        compare_with_pypomp(options.repeats)
    if "pairs" in options.only:
        print_pairs(options.runs)
