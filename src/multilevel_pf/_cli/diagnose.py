"""mlpf diagnose"""

import math
from argparse import Namespace

import numpy as np

from .._filters.diagnostics import LevelSummary, Rate, Rates, fit_rates, summarise
from .console import Console
from .design import Design, level_logs, stacked, warn_if_scattered
from .inputs import load_problem
from .output import print_json, print_table, rounded

_LARGEST_KURTOSIS_SHARE = 0.25  # of the repeats: the variance is then known to only 50%
_LARGEST_INCONSISTENCY = 3
_MEANINGS = {
    "alpha": "|mean| ~ 2^(-alpha l)",
    "beta": "variance ~ 2^(-beta l)",
    "gamma": "cost ~ 2^(gamma l)",
}


def run(options: Namespace, console: Console) -> None:
    if options.level < 1:
        raise ValueError("diagnose compares levels, so --level must be at least 1")
    problem = load_problem(options, console)
    design = Design.from_options(options, thinning=0)
    kept = design.repeat(
        problem,
        lambda result: (level_logs(result), [level.cost for level in result.levels]),
        console,
        seed=(options.seed,),
        cores=options.cores,
    )
    fine, coarse = stacked([logs for logs, _ in kept])
    warn_if_scattered(fine[-1], design, problem.label, console)
    with np.errstate(invalid="ignore"):  # a filter that died leaves its level undefined
        levels = summarise(fine, coarse, costs=kept[0][1])
    rates = fit_rates(levels, design.repeats)
    _warn(levels, design.repeats, console)
    caption = f"{design.repeats} repeats with {options.particles} particles; seed {options.seed}"
    if options.plot:
        from .plots import draw_diagnosis, save

        title = f"{problem.label}: {caption}"
        save(draw_diagnosis(title, levels, rates, design.repeats), options.plot)
    if options.json:
        print_json(
            {
                "levels": [level._asdict() for level in levels],
                "rates": {name: rate._asdict() for name, rate in rates._asdict().items()},
                "model": problem.label,
                "observations": len(problem.data.values),
                "missing": problem.missing,
                "design": str(design),
                "seed": options.seed,
                "warnings": console.warnings,
            }
        )
    else:
        _print_sheet(levels, rates)
        print(f"\n{caption}")


def _warn(levels: list[LevelSummary], repeats: int, console: Console) -> None:
    for level in levels:
        if abs(level.consistency) > _LARGEST_INCONSISTENCY:
            console.warn(
                f"level {level.level} fails the consistency check by "
                f"{abs(level.consistency):.1f} standard errors; raise --particles and --repeats"
            )
    heavy = [str(own.level) for own in levels if own.kurtosis > _LARGEST_KURTOSIS_SHARE * repeats]
    if heavy:
        console.warn(
            f"too few repeats for the kurtosis at level {', '.join(heavy)}: "
            "the variance there is uncertain; raise --repeats"
        )


def _print_sheet(levels: list[LevelSummary], rates: Rates) -> None:
    def shown(value: float, form: str) -> str:
        return "-" if math.isnan(value) else format(value, form)

    rows = [["level", "mean", "std error", "variance", "kurtosis", "consistency", "cost"]]
    rows += [
        [
            str(level.level),
            rounded(level.mean, level.std_error),
            rounded(level.std_error, level.std_error),
            shown(level.variance, ".2e"),
            shown(level.kurtosis, ".1f"),
            shown(level.consistency, "+.1f"),
            f"{level.cost:.2e}",
        ]
        for level in levels
    ]
    print_table(rows, align_right=True)
    print()
    print_table([name, _MEANINGS[name], *_shown(rate)] for name, rate in rates._asdict().items())


def _shown(rate: Rate) -> tuple[str, str]:
    if not rate.levels:
        return "not resolved", ""
    error = f" +/- {rate.std_error:.2f}" if rate.std_error else ""
    return f"{rate.value:.2f}{error}", f"from levels {', '.join(map(str, rate.levels))}"
