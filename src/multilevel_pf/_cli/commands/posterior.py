"""mlpf posterior"""

from argparse import Namespace
from difflib import get_close_matches

from scipy import stats

import multilevel_pf as mlpf

from ..._inference.sampling.priors import Prior
from .. import values
from ..console import Console
from ..inputs import load_job
from ..options import keywords
from ..output import save_plot, write_json
from .inference import (
    check_once_each,
    print_report,
    record_of,
    running_arguments,
    save_output,
    with_error,
)

_OTHER_NAMES = {"normal": "norm", "gaussian": "norm", "exponential": "expon", "student": "t"}


def run(options: Namespace, console: Console) -> None:
    check_once_each("--prior", [each.name for each in options.prior])
    priors = {each.name: _frozen(each) for each in options.prior}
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


def _frozen(prior: values.Prior) -> Prior:
    """The text only picks one of SciPy's distributions by name, and gives it numbers."""
    families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)}
    place = f"--prior {prior.name}={prior.text}"
    if prior.family not in families:
        near = get_close_matches(_OTHER_NAMES.get(prior.family.lower(), prior.family), families, 1)
        raise ValueError(
            f"{place}: scipy.stats has no continuous distribution {prior.family!r}"
            + (f"; is it {near[0]}?" if near else "; some are norm, lognorm, gamma and uniform")
        )
    family = families[prior.family]
    try:
        frozen: Prior = family(*prior.arguments, **prior.keywords)
    except TypeError:
        needed = f"needs {family.shapes}, and then " if family.shapes else ""
        raise ValueError(f"{place}: {prior.family} {needed}may take loc and scale") from None
    return frozen
