"""mlpf posterior"""

from argparse import Namespace

import multilevel_pf as mlpf

from ..console import Console
from ..inputs import load_job
from ..options import keywords
from ..output import save_plot, write_json
from .inference import (
    print_report,
    record_of,
    running_arguments,
    save_output,
    with_error,
)
from .priors import frozen_priors


def run(options: Namespace, console: Console) -> None:
    priors = frozen_priors(options.prior)
    job = load_job(options, console)
    arguments = running_arguments(job, options, console) | keywords(options, "ess")
    with console.running():
        found = mlpf.posterior(job.model, job.data, priors, **arguments)
    table = found.summary()
    names = "log_evidence", "log_evidence_error", "ess", "finished", "failures"
    results = {
        "summary": table.to_dict("index"),
        **{name: getattr(found, name) for name in names},
        "priors": {each.name: each.text for each in options.prior},
    }
    record = record_of(job, options, console, results)
    save_output(options.output, record, found.draws, ".csv")
    if options.json:
        write_json(record)
    else:
        fields = {
            "log evidence": with_error(found.log_evidence, found.log_evidence_error),
            "effective draws": f"{found.ess:.0f}" + ("" if found.finished else ": unfinished"),
        }
        print_report(job, options, table, "mean_error", fields)
    save_plot(found.plot, options.plot, job.label)
