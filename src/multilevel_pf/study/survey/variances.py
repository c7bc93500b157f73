"""How fast the variance of a level's difference falls: over data sets, and at a fixed size."""

import numpy as np

from ..analysis.fits import coupling_rate
from ..analysis.rates import Rows
from ..analysis.summaries import Runs, interval
from ..comparison.pilots import Pilots
from .gains import spread_of
from .tables import Survey


def variance_rows(survey: Survey, paper_rate: float | None) -> Rows:
    """rate_spread, which is projected; rate_check, which tests that; fixed and fixed_rates."""
    finest = survey.study.manifest["settings"]["max_level"]
    drawn = range(survey.settings["datasets"] + 1)
    own, *rates = (_projected_rate(survey.pilots(dataset), finest) for dataset in drawn)
    stated = np.nan if paper_rate is None else paper_rate
    below = {"paper": stated, "below_paper": np.mean(np.less(rates, stated))}
    yield "rate_spread", {**spread_of(rates), "study": own, **below}

    for dataset in range(1, survey.settings["compared"] + 1):
        pilots = survey.pilots(dataset)
        measured = _measures(survey.trial("pilot", dataset), pilots.log_truth)["difference"]
        rate = interval(coupling_rate(measured, "all")).columns("rate")
        projected = _projected_rate(pilots, measured.shape[1])
        yield "rate_check", {"dataset": dataset, **rate, "projected": projected}
    yield from _fixed_rows(survey)


def _projected_rate(pilots: Pilots, finest: int) -> float:
    """Figure 1's, over levels 1 to `finest`."""
    own = pilots.without_replicates
    by_level = np.stack([own.difference_variance(level) for level in range(1, finest + 1)], axis=1)
    return float(coupling_rate(by_level, "all")[0])


def _measures(runs: Runs, log_truth: float) -> dict[str, np.ndarray]:
    """As `analysis.fits.coupling_measure` defines them."""
    fine, coarse = runs.log_fine[1:, :, -1].T - log_truth, runs.log_coarse[:, :, -1].T - log_truth
    terms = {"difference": np.exp(fine) - np.exp(coarse), "log_ratio": fine - coarse}
    return {name: runs.particles[1:] * runs.variance(values) for name, values in terms.items()}


def _fixed_rows(survey: Survey) -> Rows:
    truths = survey.biases.query("source == 'study'").set_index("n")["log_likelihood"]
    fixed = survey.runs[survey.runs["trial"].str.startswith("fixed")]
    cases = fixed[["n", "particles", "trial"]].drop_duplicates()
    for n, particles, name in sorted(cases.itertuples(index=False)):
        runs = survey.trial(name)
        for measure, by_level in _measures(runs, truths[n]).items():
            key = {"measure": measure, "n": n, "particles": particles}
            key |= {"repetitions": runs.log_fine.shape[1]}
            for level, statistic in enumerate(by_level.T, start=1):
                yield "fixed", {**key, "level": level, **interval(statistic).columns()}
            for fit in ("all", "finest"):
                rate = interval(coupling_rate(by_level, fit)).columns("rate")
                yield "fixed_rates", {**key, "fit": fit, **rate}
