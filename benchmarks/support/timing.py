"""Timing one filter, ours or a peer's, in CPU time on one core."""

import time
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

import multilevel_pf as mlpf
from multilevel_pf._model.loading import load_model
from multilevel_pf._states.paths import sample_path
from support.environments import ROOT, one_core, python_for, worker

MODELS = ("ou", "gbm", "langevin", "nlm", "two_dimensional")


@cache
def model_named(name):
    example = ROOT / "examples" / f"{name}.py"
    return load_model(str(example) if example.exists() else name)


@cache
def data_for(name):
    return sample_path(model_named(name), 2000, level=6, seed=1).observations


@dataclass(frozen=True)
class Case:
    """A whole filter over the first `observations` of the model's simulated data."""

    model: str
    level: int
    particles: int
    observations: int
    coupled: bool = False
    repeats: int = 3

    @property
    def y(self):
        return data_for(self.model)[: self.observations]

    @property
    def steps(self):
        """Fine Euler steps: a pair's coarse member is part of what they cost."""
        return self.particles * self.observations * 2**self.level


class Timing(NamedTuple):
    case: Case
    seconds: list  # of each repeat
    log_likelihoods: list  # of each repeat: [plain] or [fine, coarse]

    @property
    def best(self):
        """The fastest repeat, since interference only ever adds time."""
        return min(self.seconds)

    @property
    def nanoseconds_a_step(self):
        return 1e9 * self.best / self.case.steps


def run_product(case, seed, model=None):
    """One run of our filter, on `model` if it is given: its CPU time and log-likelihoods."""
    model, y = model or model_named(case.model), case.y
    run = mlpf.coupled_filter if case.coupled else mlpf.particle_filter
    run(model, y[:1], level=1, particles=1, seed=0)  # compiles
    start = time.process_time()
    result = run(model, y, level=case.level, particles=case.particles, seed=seed)
    seconds = time.process_time() - start
    members = [result.fine, result.coarse] if case.coupled else [result]
    return seconds, [member.log_likelihood for member in members]


def time_product(case, model=None):
    with one_core():
        runs = [run_product(case, seed, model) for seed in range(case.repeats)]
    return Timing(case, *zip(*runs, strict=True))


@contextmanager
def peer_process(peer):
    """Yield the like of `run_product` for "particles", "jax" or "numpy". It waits between runs."""
    with worker(peer, python_for(peer)) as run_job:

        def run(case, seed):
            model = model_named(case.model)
            start = model.start and [model.start.get(name, 0.0) for name in model.states]
            x0, params = np.atleast_1d(start or model.x0), dict(model.params)
            settings = {"y": case.y, "params": params, "x0": x0, "interval": model.interval}
            return run_job("likelihood", seed, **vars(case), **settings)

        yield run
