"""mlpf compare"""

import math
from argparse import Namespace

from ..._support.checks import within
from ..console import Console
from ..inputs import Inputs, load_jobs
from ..output import print_table, rounded, write_json
from .likelihood import Likelihood, find_likelihood


def run(options: Namespace, console: Console) -> None:
    if len(options.models) < 2:
        raise ValueError("compare needs --model two or more times")
    jobs = load_jobs(options, console)
    found = [_likelihood(job, number, options, console) for number, job in enumerate(jobs)]
    best = max(range(len(found)), key=lambda number: found[number].log_likelihood)
    rows = [own._asdict() | _bayes_factor(own, found[best]) for own in found]
    labelled = list(zip((job.label for job in jobs), rows, strict=True))
    seed = None if options.method == "exact" else jobs[0].seed
    if options.json:
        write_json(
            {
                "models": [{"model": label, **row} for label, row in labelled],
                "best": jobs[best].label if found[best].log_likelihood > -math.inf else None,
                **jobs[0].counts,
                "seed": seed,
                "warnings": console.warnings,
            }
        )
        return
    _print_rows(labelled)
    print(f"\nobservations: {jobs[0].describe_data()}", end="")
    print("" if seed is None else f"; seed: {seed}")


def _likelihood(job: Inputs, number: int, options: Namespace, console: Console) -> Likelihood:
    """Each model has random numbers of its own, so that the errors are independent."""
    with within(job.label):
        found = find_likelihood(job, options, console, (job.seed, number))
    console.collect_warnings(prefix=f"{job.label}: ")
    return found


def _bayes_factor(own: Likelihood, best: Likelihood) -> dict[str, float]:
    return {
        "log_bayes_factor": own.log_likelihood - best.log_likelihood,
        "log_bayes_factor_error": 0.0 if own is best else math.hypot(own.std_error, best.std_error),
    }


def _print_rows(rows: list[tuple[str, dict[str, float]]]) -> None:
    # Each column: its heading, its key, and the key of the error that sets its digits.
    columns = [
        ("log-likelihood", "log_likelihood", "std_error"),
        ("std error", "std_error", "std_error"),
        ("bias", "bias", "std_error"),
        ("log Bayes factor", "log_bayes_factor", "log_bayes_factor_error"),
        ("std error", "log_bayes_factor_error", "log_bayes_factor_error"),
    ]
    columns = [column for column in columns if rows[0][1][column[1]] is not None]
    table = [["model", *(heading for heading, _, _ in columns)]]
    for label, row in rows:
        cells = (rounded(row[key], row[error]) if row[key] else "0" for _, key, error in columns)
        table.append([label, *cells])
    print_table(table, align_right=True)
