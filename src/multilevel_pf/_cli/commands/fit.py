"""mlpf fit"""

import math
from argparse import Namespace

import multilevel_pf as mlpf

from ..console import Console
from ..inputs import load_job
from ..output import save_plot, write_json
from .inference import (
    check_once_each,
    print_report,
    record_of,
    running_arguments,
    save_output,
    with_error,
)


def run(options: Namespace, console: Console) -> None:
    check_once_each("--free", [each.name for each in options.free])
    priors = None
    if options.prior:
        from .priors import frozen_priors  # scipy.stats takes a while to load

        priors = frozen_priors(options.prior)
    job = load_job(options, console)
    arguments = running_arguments(job, options, console)
    with console.running():
        found = mlpf.fit(job.model, job.data, dict(options.free), priors=priors, **arguments)
    table = found.summary()
    results: dict[str, object] = {"params": found.params, "std_errors": found.std_errors}
    results["covariance"] = found.covariance.to_dict("index")
    results["priors"] = {each.name: each.text for each in options.prior or ()}
    interruption = None
    if options.profile:
        intervals = dict.fromkeys(table.index, (math.nan, math.nan))
        try:
            for name in intervals:
                intervals[name] = _interval(found, name, console)
        except KeyboardInterrupt as error:
            interruption = error
            console.warn("interrupted: the fit is whole, but some intervals are missing")
        table["2.5%"], table["97.5%"] = zip(*intervals.values(), strict=True)
        results["intervals"] = intervals
    names = "log_likelihood", "log_likelihood_error", "aic", "converged", "finished", "failures"
    record = record_of(job, options, console, results | {n: getattr(found, n) for n in names})
    save_output(options.output, record, table.reset_index(), ".json")
    if options.json:
        write_json(record)
    else:
        fields = {
            "log-likelihood": with_error(found.log_likelihood, found.log_likelihood_error),
            "AIC": None if math.isnan(found.aic) else f"{found.aic:.1f}",
            "converged": "yes" if found.converged else "no" if found.finished else "no: unfinished",
        }
        print_report(job, options, table, "std_error", fields)
    if interruption:
        console.show()
        raise interruption
    save_plot(found.plot, options.plot, job.label)


def _interval(found: "mlpf.Fit", name: str, console: Console) -> tuple[float, float]:
    """A profile that fails must not cost the user the fit."""
    try:
        return found.interval(name)
    except ValueError as error:
        console.warn(f"no interval: {error}")
        return math.nan, math.nan
