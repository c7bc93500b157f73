"""Whole filters side by side with the peers, and whether their likelihoods agree."""

from contextlib import ExitStack

import numpy as np
from support.environments import ROOT, one_core
from support.markdown_tables import at_least, print_table
from support.timing import MODELS, Case, Timing, peer_process, run_product

from multilevel_pf.study.runs.formats import write_json
from multilevel_pf.study.runs.provenance import describe_environment

# Each filter is near its fastest here: with far fewer particles a peer pays for its calls, and with
# far more it leaves the cache.
PARTICLES = 32768
OBSERVATIONS = {0: 60, 2: 60, 8: 2}
TARGETS = {("particles", 8): 10, ("jax", 8): 8, ("particles", 2): 6, ("jax", 2): 6}
PEER_NAMES = {"particles": "particles", "jax": "JAX", "numpy": "NumPy"}
OUR_REPEATS = 20
# The errors are estimated from 20 runs, and there are about a hundred comparisons.
LARGEST_DISAGREEMENT = 5


def run():
    """Print the tables, and return whether every peer's likelihood agrees with ours."""
    cases = [
        Case(model, level, PARTICLES, observations, coupled, repeats=2 if coupled else 3)
        for coupled in (False, True)
        for model in MODELS
        for level, observations in OBSERVATIONS.items()
        if level > 0 or not coupled
    ]
    ours, theirs = {}, {peer: {} for peer in PEER_NAMES}
    with one_core(), ExitStack() as stack:
        peers = {peer: stack.enter_context(peer_process(peer)) for peer in PEER_NAMES}
        for case in cases:
            runners = {"ours": run_product} | peers
            if case.coupled:
                del runners["particles"]  # it has no coupled filter
            # They take turns, so that a slow spell of the machine falls on all of them.
            runs = {name: [] for name in runners}
            for seed in range(case.repeats):
                for name, runner in runners.items():
                    runs[name].append(runner(case, seed))
            runs["ours"] += [run_product(case, seed) for seed in range(case.repeats, OUR_REPEATS)]
            for name, own in runs.items():
                theirs.get(name, ours)[case] = Timing(case, *zip(*own, strict=True))
    _print_times(ours, theirs, coupled=False)
    _print_times(ours, theirs, coupled=True)
    _save_plain_times({"ours": ours, **theirs})
    return _print_agreement(ours, theirs)


def _best(timing, case):
    """Our further repeats are for the agreement check: the best of more would be unfair."""
    return timing._replace(seconds=timing.seconds[: case.repeats]).nanoseconds_a_step


def _save_plain_times(timings):
    """The accuracy study projects the peers' times from a copy of this in paper/accuracy/."""
    table = {model: {name: {} for name in timings} for model in MODELS}
    for name, own in timings.items():
        for case, timing in own.items():
            if not case.coupled:
                table[case.model][name][case.level] = round(_best(timing, case), 3)
    content = {"nanoseconds_a_step": table, **describe_environment()}
    write_json(ROOT / "results" / "peer_costs.json", content)


def _print_times(ours, theirs, coupled):
    cases = [case for case in ours if case.coupled == coupled]
    peers = [peer for peer in theirs if cases[0] in theirs[peer]]
    rows = []
    for case in cases:
        own = _best(ours[case], case)
        others = {peer: theirs[peer][case].nanoseconds_a_step for peer in peers}
        targets = {} if coupled else TARGETS
        ratios = [at_least(others[peer] / own, targets.get((peer, case.level))) for peer in peers]
        rows.append(
            [case.model, case.level, f"{own:.2f}", *(f"{t:.1f}" for t in others.values()), *ratios]
        )
    names = [PEER_NAMES[peer] for peer in peers]
    print_table(
        "Coupled pair" if coupled else "Plain filter",
        f"CPU ns a fine Euler step on one core, best of {cases[0].repeats}; "
        f"{PARTICLES:,} particles, {OBSERVATIONS[2]} observations ({OBSERVATIONS[8]} at level 8).",
        ["Model", "Level", "Ours", *names, *(f"{name} / ours" for name in names)],
        rows,
    )


def _print_agreement(ours, theirs):
    rows, agree = [], True
    for peer, timings in theirs.items():
        gaps = np.concatenate([_disagreement(ours[case], own) for case, own in timings.items()])
        agree &= bool(np.all(gaps < LARGEST_DISAGREEMENT))
        rows.append(
            [PEER_NAMES[peer], len(gaps), f"{np.mean(gaps**2) ** 0.5:.2f}", f"{gaps.max():.1f}"]
        )
    print_table(
        "Agreement",
        "The gap between a peer's mean log-likelihood and ours, in standard errors. "
        f"One of {LARGEST_DISAGREEMENT} or more fails the benchmark.",
        ["Peer", "Likelihoods", "Root mean square", "Largest"],
        rows,
    )
    return agree


def _disagreement(ours, theirs):
    """A peer has too few repeats to show its own variance, so ours stands for both."""
    own, other = np.array(ours.log_likelihoods), np.array(theirs.log_likelihoods)
    scale = 1 / len(own) + 1 / len(other)
    return np.abs(other.mean(axis=0) - own.mean(axis=0)) / np.sqrt(own.var(axis=0, ddof=1) * scale)
