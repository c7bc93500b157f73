"""mlpf loglik"""

from argparse import Namespace

from ..console import Console
from ..inputs import load_job
from ..output import print_fields, rounded, write_json
from .likelihood import find_likelihood


def run(options: Namespace, console: Console) -> None:
    job = load_job(options, console)
    found = find_likelihood(job, options, console, (job.seed,))
    seed = None if options.method == "exact" else job.seed
    if options.json:
        others = {"model": job.label, **job.counts, "seed": seed, "warnings": console.warnings}
        write_json(found._asdict() | others)
        return
    error = found.std_error
    print_fields(
        {
            "log-likelihood": rounded(found.log_likelihood, error),
            "standard error": rounded(error, error) if error else "0",
            "bias": rounded(found.bias, error) if found.bias else None,
            "observations": job.describe_data(),
            "model": job.label,
            "design": found.design,
            "seed": seed,
        }
    )
