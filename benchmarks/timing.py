"""Timing one filter, ours or a peer's, in CPU time on one core."""

import json
import os
import shutil
import subprocess
import sys
import time
import venv
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import multilevel_pf as mlpf
from multilevel_pf._model.loading import load_model
from multilevel_pf._states.paths import sample_path

ROOT = Path(__file__).resolve().parent.parent
PEERS = ROOT / "benchmarks" / "peers"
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


@contextmanager
def one_core():
    """Hold this process and its children to one core, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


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
    command = [_python_for(peer), PEERS / "worker.py", peer]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:

        def run(case, seed):
            model = model_named(case.model)
            request = {
                **vars(case),
                "y": case.y.tolist(),
                "params": dict(model.params),
                "x0": np.atleast_1d(model.x0).tolist(),
                "interval": model.interval,
            }
            print(seed, json.dumps(request), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        yield run


def _python_for(peer):
    """The interpreter of the peer's own environment, which is made if missing or out of date."""
    requirements = PEERS / f"{peer}.txt"
    if not requirements.exists():
        return sys.executable
    home = ROOT / f".venv-{peer}"
    python, installed = home / "bin" / "python", home / "installed.txt"
    if not installed.exists() or installed.read_text() != requirements.read_text():
        print(f"installing {peer} in {home.name}", file=sys.stderr)
        venv.create(home, with_pip=True, symlinks=True)
        install = [python, "-m", "pip", "install", "--quiet", "--requirement", requirements]
        subprocess.run(install, check=True, stdout=sys.stderr)
        shutil.copyfile(requirements, installed)
    return python
