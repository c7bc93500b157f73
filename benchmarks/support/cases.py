"""The models that `estimate` is measured on, each with simulated data and a reference value."""

import itertools
import math
import runpy
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import multilevel_pf as mlpf
from support import references
from support.environments import ROOT

PAPER = ("ou", "gbm", "langevin", "nlm")
HARD = ("two", "four", "eight", "sharp", "jumps", "flu", "theophylline")
COMPONENTS = {"two": 2, "four": 4, "eight": 8}
TITLES = {
    **{"ou": "OU", "gbm": "GBM", "langevin": "Langevin", "nlm": "NLM"},
    **{name: f"{name.title()} components" for name in COMPONENTS},
    **{"sharp": "Sharp OU", "jumps": "Sharp OU with jumps"},
    **{"flu": "Flu", "theophylline": "Theophylline"},
}


class Case(NamedTuple):
    model: mlpf.Diffusion
    simulate: Callable  # seed -> data
    reference: Callable  # data -> the diffusion's log-likelihood, and the error of that
    real_data: object = None

    def data(self, seed):
        return self.simulate(seed) if self.real_data is None else self.real_data


@cache
def names_in_example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def example(name):
    found = names_in_example(name)
    return found["model"], found["data"]


def ou_series(model, n, seed, jumps=0):
    """Drawn exactly. `jumps` of the state's moves are 7 standard deviations long."""
    rng, (decay, variance) = np.random.default_rng(seed), references.ou_transition(model)
    moves, x, states = rng.standard_normal(n), model.x0, []
    moves[rng.choice(n, jumps, replace=False)] = rng.choice([-7, 7], jumps)
    for move in moves:
        x = model.params["mu"] * (1 - decay) + decay * x + math.sqrt(variance) * move
        states.append(x)
    return rng.normal(states, math.sqrt(model.params["tau2"]))


def components(count, n=100):
    """Independent OU components, all observed with variance 0.05."""
    one, normal = mlpf.models.ou(tau2=0.05), mlpf.densities.normal
    model = mlpf.Diffusion(
        drift=lambda x, p: [-each for each in x],
        diffusion=lambda x, p: (0.5,) * count,
        log_density=lambda y, x, p: sum(normal(y[k], x[k], p.tau2) for k in range(count)),
        x0=(0.0,) * count,
        interval=one.interval,
        params={"tau2": one.params["tau2"]},
    )
    return Case(
        model,
        lambda seed: np.column_stack([ou_series(one, n, (seed, k)) for k in range(count)]),
        lambda y: (sum(references.kalman(one, column) for column in y.T), 0.0),
    )


def _flu():
    model, data = example("flu")

    def simulate(seed):
        """Given that there is an outbreak."""
        tries = (mlpf.simulate(model, 14, seed=(seed, k))["y"] for k in itertools.count())
        return next(y for y in tries if y.max() > 20).to_numpy()

    return Case(model, simulate, partial(references.unguided, model), data)


def subjects(panel):
    """Each one's dose, times and concentrations."""
    return [(unit._covariates["Dose"], unit.times, unit.y.ravel()) for unit in panel.values()]


def _theophylline():
    model, panel = example("theophylline")

    def simulate(seed):
        """Drawn exactly, at the trial's doses and times."""
        rng, units = np.random.default_rng(seed), {}
        for number, (dose, times, _) in enumerate(subjects(panel)):
            y = rng.multivariate_normal(*references.concentration(dose, times, *rng.normal(size=2)))
            units[number] = mlpf.Data(y, times=times, covariates={"Dose": dose})
        return units

    def reference(units):
        return sum(references.quadrature(*subject) for subject in subjects(units)), 0.0

    return Case(model, simulate, reference, panel)


@cache
def case(name):
    if name in COMPONENTS:
        return components(COMPONENTS[name])
    if name in ("sharp", "jumps"):
        model = mlpf.models.ou(tau2=1e-6)
        simulate = partial(ou_series, model, 200, jumps=3 * (name == "jumps"))
        return Case(model, simulate, lambda y: (references.kalman(model, y), 0.0))
    if name in PAPER:
        model = getattr(mlpf.models, name)()
        return Case(
            model,
            lambda seed: mlpf.simulate(model, 1000, seed=seed)["y"].to_numpy(),
            lambda y: (mlpf.exact_log_likelihood(model, y), 0.0),
        )
    return {"flu": _flu, "theophylline": _theophylline}[name]()
