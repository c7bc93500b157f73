"""One model's log-likelihood, by the method that the options ask for."""

from argparse import Namespace
from typing import NamedTuple

import multilevel_pf as mlpf

from ..._support.checks import within
from ..console import Console
from ..inputs import Inputs, unit_label
from ..options import DEFAULT_RMSE, given, keywords
from .repeats import DESIGN, design_of


class Likelihood(NamedTuple):
    log_likelihood: float
    std_error: float
    bias: float | None  # the estimated error left by the time step, if there is an estimate
    cost: int | None  # Euler steps
    design: str


def find_likelihood(
    job: Inputs, options: Namespace, console: Console, seed: tuple[int, ...]
) -> Likelihood:
    chosen, prefix = given(options, *DESIGN), f"{job.label}: "
    if options.method == "exact":
        return _exact(job, options, console)
    if options.method == "mlpf" and not given(options, "level", "particles"):
        if chosen:
            raise ValueError(
                f"{chosen[0]} needs --level or --particles; without them the filters are chosen "
                "for an accuracy, guided and quasi-random where that helps"
            )
        with console.running(prefix * (options.command == "compare")):
            found = mlpf.estimate(
                job.model,
                job.data,
                rmse=options.rmse or DEFAULT_RMSE,
                seed=seed,
                workers=job.cores,
                progress=console.is_terminal,
                **keywords(options, "max_work"),
            )
        return Likelihood(
            found.log_likelihood, found.std_error, found.bias, found.cost, found.design
        )
    for option in given(options, "rmse", "max_work"):
        other = chosen[0] if chosen else "--method pf"
        raise ValueError(
            f"{option} is for filters chosen by accuracy, so it cannot go with {other}"
        )
    with console.running(prefix):
        mean = mlpf.repeated_filter(
            job.model, job.data, means=False, seed=seed, **design_of(job, options, console)
        )
    return Likelihood(mean.log_likelihood, mean.std_error, None, mean.cost, mean.design)


def _exact(job: Inputs, options: Namespace, console: Console) -> Likelihood:
    for option in given(options, "rmse", "max_work", *DESIGN[1:], "seed"):
        console.note(f"--method exact has no use for {option}")
    value = 0.0
    for name, unit in job.units.items():
        with within(unit_label(name)):
            value += mlpf.exact_log_likelihood(job.model, unit, level=options.level)
    if options.level is None:
        return Likelihood(value, 0.0, 0.0, None, "exact filter")
    return Likelihood(value, 0.0, None, None, f"exact filter at level {options.level}")
