"""One model's log-likelihood, by the method that the options ask for."""

from argparse import Namespace
from functools import partial
from typing import NamedTuple

from .console import Console
from .inputs import Problem
from .parser import DEFAULT_LEVEL, DEFAULT_PARTICLES, DEFAULT_REPEATS, DEFAULT_RMSE
from .workers import core_count, run_tasks

_FIXED_DEFAULTS = {
    "level": DEFAULT_LEVEL,
    "particles": DEFAULT_PARTICLES,
    "repeats": DEFAULT_REPEATS,
    "coupling": "maximal",
}


class Likelihood(NamedTuple):
    log_likelihood: float
    std_error: float
    bias: float | None  # the estimated error left by the time step, if there is an estimate
    cost: int | None  # Euler steps
    design: str


def find_likelihood(
    problem: Problem, options: Namespace, console: Console, seed: tuple[int, ...]
) -> Likelihood:
    given = [name for name in _FIXED_DEFAULTS if getattr(options, name) is not None]
    if options.method == "exact":
        return _exact(problem, options, console)
    if options.method == "mlpf" and not {"level", "particles"} & set(given):
        if given:
            raise ValueError(f"--{given[0]} needs --level or --particles")
        return _to_accuracy(problem, options, console, seed)
    if options.rmse is not None:
        chosen = f"--{given[0]}" if given else "--method pf"
        raise ValueError(f"--rmse chooses the filters itself, so it cannot go with {chosen}")
    defaults = {name: value for name, value in _FIXED_DEFAULTS.items() if name not in given}
    return _from_repeats(problem, Namespace(**vars(options) | defaults), console, seed)


def _exact(problem: Problem, options: Namespace, console: Console) -> Likelihood:
    from .._exact.likelihood import exact_log_likelihood

    for name in ("rmse", "particles", "repeats", "coupling"):
        if getattr(options, name) is not None:
            console.note(f"--method exact has no use for --{name}")
    task = partial(exact_log_likelihood, **problem.arguments, level=options.level)
    [value] = run_tasks([task], console, cores=1, steps=None)
    if options.level is None:
        return Likelihood(value, 0.0, 0.0, None, "exact filter")
    return Likelihood(value, 0.0, None, None, f"exact filter at level {options.level}")


def _to_accuracy(
    problem: Problem, options: Namespace, console: Console, seed: tuple[int, ...]
) -> Likelihood:
    from .._estimate.estimate import estimate

    rmse, workers = options.rmse or DEFAULT_RMSE, core_count(options.cores)
    task = partial(estimate, **problem.arguments, rmse=rmse, seed=seed, workers=workers)
    [fit] = run_tasks([task], console, cores=1, steps=None)
    return Likelihood(fit.log_likelihood, fit.std_error, fit.bias, fit.cost, fit.design)


def _from_repeats(
    problem: Problem, options: Namespace, console: Console, seed: tuple[int, ...]
) -> Likelihood:
    """Average each filter over the repeats before combining the levels.

    An average of the combined estimates would keep the bias of their ratios however many there are.
    """
    from .._filters.averages import jackknife_error, log_mean, log_means_without_each
    from .._filters.telescoping import non_negative_estimate
    from .design import Design, level_logs, stacked, warn_if_scattered

    design = Design.from_options(options)
    fine, coarse = stacked(
        design.repeat(problem, level_logs, console, seed=seed, cores=options.cores)
    )
    warn_if_scattered(non_negative_estimate(fine, coarse), design, problem.label, console)
    value = float(non_negative_estimate(log_mean(fine), log_mean(coarse)))
    others = non_negative_estimate(log_means_without_each(fine), log_means_without_each(coarse))
    return Likelihood(value, jackknife_error(others), None, design.steps(problem), str(design))
