"""Jobs that use only the first release's names, so that they run under it and under today's code.

Flu and theophylline have the workarounds that it needs: it has no `constrain`, covariates or
panels.
"""

import math
import sys
from pathlib import Path

import numpy as np
from first_call import model_with

import multilevel_pf as mlpf

normal = mlpf.densities.normal
_COMPILED = set()


def _all_observed(y, x, p):
    total = 0.0
    for k in range(len(x)):
        total += normal(y[k], x[k], p.tau2)
    return total


def _components(count):
    drift, diffusion = {
        2: (lambda x, p: (-x[0], -x[1]), lambda x, p: (0.5, 0.5)),
        4: (lambda x, p: (-x[0], -x[1], -x[2], -x[3]), lambda x, p: (0.5, 0.5, 0.5, 0.5)),
    }[count]
    settings = {"x0": (0.0,) * count, "interval": 0.5, "params": {"tau2": 0.05}}
    return mlpf.Diffusion(drift=drift, diffusion=diffusion, log_density=_all_observed, **settings)


def _flows(x, p):
    susceptible, infected = max(x[0], 0.0), max(x[1], 0.0)
    return p.beta * susceptible * infected / 763, p.gamma * infected


def _flu_drift(x, p):
    infections, recoveries = _flows(x, p)
    return -infections, infections - recoveries


def _flu_noise(x, p):
    infections, recoveries = _flows(x, p)
    return (-math.sqrt(infections), 0.0), (math.sqrt(infections), -math.sqrt(recoveries))


def _flu():
    return mlpf.Diffusion(
        drift=_flu_drift,
        diffusion=_flu_noise,
        log_density=lambda y, x, p: mlpf.densities.poisson(y, max(x[1], 0.0)),
        x0=(762.0, 1.0),
        params={"beta": 1.66, "gamma": 0.44},
    )


def _subject(rng, size, p):
    """The gut, the concentration, the rate of absorption, and ke over the clearance."""
    ka = rng.lognormal(p.log_ka, p.sd_ka, size)
    dilution = p.ke / rng.lognormal(p.log_cl, p.sd_cl, size)
    return np.column_stack([np.full(size, p.dose), np.zeros(size), ka, dilution])


def _theophylline():
    names = ["dose", "ke", "log_ka", "sd_ka", "log_cl", "sd_cl", "sigma", "tau2"]
    return mlpf.Diffusion(
        drift=lambda x, p: (-x[2] * x[0], x[2] * x[0] * x[3] - p.ke * x[1], 0.0, 0.0),
        diffusion=lambda x, p: ((0.0,), (p.sigma,), (0.0,), (0.0,)),
        log_density=lambda y, x, p: normal(y, x[1], p.tau2),
        x0=_subject,
        params=dict.fromkeys(names, 1.0),
    )


def _model(name):
    own = {
        "typed": lambda: model_with("plain", 0.01),
        "two": lambda: _components(2),
        "four": lambda: _components(4),
        "flu": _flu,
        "theophylline": _theophylline,
    }
    return (own.get(name) or getattr(mlpf.models, name))()


def smallest_calls(case):
    model, y = _model(case.model), np.array([0.3])

    def run(seed):
        for _ in range(case.calls):
            mlpf.particle_filter(model, y, level=0, particles=1, seed=seed)

    run(0)
    return run


def likelihood(case):
    model, y = _model(case.model), np.array(case.y)
    function = mlpf.coupled_filter if case.coupled else mlpf.particle_filter

    def run(seed):
        function(model, y, level=case.level, particles=case.particles, seed=seed)

    run(0)
    return run


def estimate(case):
    """Units share the mean square error equally, as if their biases did not add up."""
    model, rmse = _model(case.model), case.rmse / math.sqrt(len(case.units))
    units = [(model.with_params(**u["params"]), np.array(u["y"]), u["times"]) for u in case.units]

    def run(seed):
        return sum(
            mlpf.estimate(own, y, times=times, rmse=rmse, seed=(seed, k)).log_likelihood
            for k, (own, y, times) in enumerate(units)
        )

    mlpf.estimate(units[0][0], units[0][1][:1], rmse=1.0, seed=0)  # compiles
    return run


def accuracy_case(settings):
    """A case of accuracy.py. This job needs the second release or later."""
    sys.path.append(str(Path(__file__).parents[1]))
    from accuracy import MAX_WORK, RMSE, case_named

    own = case_named(settings.name)
    data = own.simulate(settings.data_seed)

    def run(seed):
        mlpf.estimate(own.model, data, rmse=RMSE, seed=seed, max_work=MAX_WORK)

    if settings.name not in _COMPILED:
        _COMPILED.add(settings.name)
        run(settings.data_seed)
    return run


def example_fit(settings):
    """Each parameter is a factor of 3 off, or as far if it is a logarithm."""
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from support.cases import names_in_example

    found = names_in_example(settings.name)
    model, data, free = found["model"], found["data"], found["free"]
    own = model.params | {"x0": model.x0}

    def run(seed):
        shifts = np.log(3) * np.random.default_rng(seed).choice([-1, 1], len(free))
        start = {
            key: own[key] + shift if key.startswith(("log_", "mu")) else own[key] * np.exp(shift)
            for key, shift in zip(free, shifts, strict=True)
        }
        fit = mlpf.fit(model.with_params(**start), data, free, seed=seed, progress=False)
        return fit.log_likelihood, fit.converged

    return run


def cholera_fit(settings):
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from support.cases import example

    model, data = example("cholera")
    model = model.with_params(**settings.start)
    mlpf.particle_filter(model, data, level=0, particles=32, quasi_random=True, seed=0)

    def run(seed):
        options = {"level": 0, "max_work": settings.max_work, "progress": False}
        fit = mlpf.fit(model, data, settings.free, seed=seed, **options)
        return fit.params, fit.converged, int(np.isfinite(fit.summary().std_error).sum())

    return run


def smooth(settings):
    def run(seed):
        return mlpf.smooth(mlpf.models.nlm(), settings.y, seed=seed).ess.min()

    run(0)  # compiles whatever these data need
    return run
