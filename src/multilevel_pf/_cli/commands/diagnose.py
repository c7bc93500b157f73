"""mlpf diagnose"""

import math
from argparse import Namespace

import multilevel_pf as mlpf

from ..._filters.diagnostics import LevelSummary, Rate, Rates
from ..console import Console
from ..inputs import load_job
from ..output import print_table, rounded, save_plot, write_json
from .repeats import design_of

_MEANINGS = {
    "alpha": "|mean| ~ 2^(-alpha l)",
    "beta": "variance ~ 2^(-beta l)",
    "gamma": "cost ~ 2^(gamma l)",
}


def run(options: Namespace, console: Console) -> None:
    if options.level == 0:
        raise ValueError("diagnose compares levels, so --level must be at least 1")
    job = load_job(options, console)
    with console.running(f"{job.label}: "):
        found = mlpf.diagnose(
            job.model, job.data, seed=job.seed, **design_of(job, options, console)
        )
    caption = f"{options.repeats} repeats with {options.particles} particles; seed {job.seed}"
    if options.json:
        write_json(
            {
                "levels": [level._asdict() for level in found.levels],
                "rates": {name: rate._asdict() for name, rate in found.rates._asdict().items()},
                "model": job.label,
                **job.counts,
                "design": found.design,
                "seed": job.seed,
                "warnings": console.warnings,
            }
        )
    else:
        _print_sheet(found.levels, found.rates)
        print(f"\n{caption}")
    save_plot(found.plot, options.plot, f"{job.label}: {caption}")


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
