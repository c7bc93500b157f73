"""The paper's comparison with more particles in the plain filter, whose count it does not give."""

import numpy as np

from ..analysis.fits import CostCurve, cost_curve, cost_ratio
from ..analysis.labels import MULTILEVEL
from ..analysis.rates import Rows
from ..analysis.summaries import Experiment, interval
from ..analysis.verdicts import judge_above_one
from ..comparison.designs import Design
from ..comparison.pilots import Pilots
from .plan import MEASURED_FACTOR, more_particles_name
from .tables import Survey


def factor_rows(survey: Survey, experiment: Experiment) -> Rows:
    """factors: the plain filter's steps over the multilevel one's, whose runs stay as they are.

    Each measured curve has a projected one beside it, up to the same L.
    """
    n, finest = survey.last_n, experiment.finest
    counts = {level: int(runs.particles[0]) for level, runs in experiment.plain.items()}
    more = {level: survey.trial(more_particles_name(level)) for level in range(1, finest)}
    last = experiment.references[experiment.references["n"] == n]
    curves = {
        (1, True): cost_curve(experiment, "pf", n, "steps"),
        (MEASURED_FACTOR, True): cost_curve(Experiment([n], more, {}, last), "pf", n, "steps"),
    }
    for factor, top in ((1, finest), (MEASURED_FACTOR, finest - 1), (MEASURED_FACTOR**2, finest)):
        designs = [Design(level, [factor * counts[level]]) for level in range(1, top + 1)]
        curves[factor, False] = _projected(survey.study_pilots, designs)
    for estimator in MULTILEVEL:
        multilevel = cost_curve(experiment, estimator, n, "steps")
        for (factor, is_measured), plain in sorted(curves.items()):
            ratio = interval(cost_ratio(plain, multilevel))
            case = {"claim": f"advantage_{estimator}", "factor": factor, "measured": is_measured}
            case |= {"largest_L": plain.levels[-1]}
            yield "factors", {**case, **ratio.columns(), "outcome": judge_above_one(ratio)}


def _projected(pilots: Pilots, designs: list[Design]) -> CostCurve:
    """For estimates that are log-normal about their level's likelihood."""
    ratios = np.array([pilots.level_ratio(each.finest) for each in designs])
    variances = np.stack([each.log_variance(pilots) for each in designs], axis=1)
    with np.errstate(over="ignore"):
        mse = (ratios - 1) ** 2 + ratios**2 * np.expm1(variances)
    steps = np.broadcast_to([each.steps(pilots) for each in designs], mse.shape)
    log_mse = (np.log(ratios) - variances[0] / 2) ** 2 + variances[0]
    return CostCurve([each.finest for each in designs], steps, mse, log_mse)
