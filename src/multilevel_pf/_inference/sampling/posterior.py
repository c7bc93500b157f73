"""`posterior`: draws of the parameters, and the evidence."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from ..._data.data import Observed, Panel
from ..._model.diffusion import Diffusion
from ..._sampling.weights import normalised, systematic_picks
from ..._support.checks import positive_number
from ..._support.doubts import warn
from ..._support.seeds import Seed
from ..._support.workers import Workers
from ..job import (
    OutOfWork,
    check_the_count,
    observations_digests,
    running,
    shown_values,
    unfinished_doubt,
    units_of,
)
from ..parameters import FreeParameters
from ..priors import Prior, Priors, is_one_prior
from .diagnostics import draw_count, failed_share, heavy_tail
from .importance import ImportanceSampler
from .posterior_result import Posterior
from .stages import Stages

MOST_ESS = 10**7  # its draws take gigabytes
_MOST_FAILED = 0.005


def posterior(
    model: Diffusion,
    data: "Observed | Panel",
    priors: Mapping[str, Prior | Sequence[Prior]],
    *,
    ess: float = 1000,
    seed: Seed = None,
    level: int | None = None,
    workers: Workers = 1,
    max_work: float | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Posterior:
    """Draw from the posterior of the diffusion's parameters, and estimate the evidence.

    The other arguments are those of `fit`.

    Args:
        priors: A continuous distribution for each parameter to vary, from `mlpf.distributions` or
            from SciPy; its support gives the bounds. A sequence takes one for all its items, or a
            list. `lambda p: dist.Normal(0, p.a)` depends on a parameter that is listed earlier.
        ess: Run until the worst parameter has this effective sample size.

    Returns:
        Equally weighted draws, and the log evidence with its error.

    Examples:
        >>> from scipy import stats
        >>> y = mlpf.simulate(mlpf.models.ou(mu=2.0, x0=2.0), observations=100, seed=1)["y"]
        >>> post = mlpf.posterior(mlpf.models.ou(x0=2.0), y, {"mu": stats.norm(0, 5)}, seed=1)
        >>> post.ess >= 1000, round(post.draws["mu"].mean())
        (True, 2)
    """
    units, ess = units_of(model, data), positive_number("ess", ess)
    if ess > MOST_ESS:
        raise ValueError(f"ess must be at most {MOST_ESS:,.0f}, not {ess:,}")
    free: FreeParameters[Prior] = FreeParameters(model, "priors", priors, is_one_prior)
    check_the_count(free, "posterior")
    laws = Priors(free)
    arguments = (laws.signature,) if checkpoint is not None else ()
    with running(
        "posterior", units, free, arguments, level, seed, max_work, workers, progress, checkpoint
    ) as job:
        stages, is_finished = Stages(job, laws, ess), False
        with suppress(OutOfWork):
            stages.run()
            is_finished = True
    sampler = stages.sampler
    if sampler is None or not (sampler.sample.log_weights > -math.inf).any():
        raise ValueError(f"max_work = {job.max_work:.2g} is too little for any draws; raise it")
    sample, weights = sampler.sample, normalised(sampler.sample.log_weights)
    with np.errstate(over="ignore"):
        size, doubts = stages.effective_size, stages.doubts + _doubts(sampler, weights, free.labels)
    if not is_finished:
        stage = (
            "the draws are still those of an approximation"
            if math.isinf(stages.bias)
            else f"the effective sample size is {size:.0f}"
        )
        doubts.append(unfinished_doubt(job, stage))
    warn(*doubts)
    top = np.argmax(weights)
    log_evidence = sample.log_weights[top] - math.log(weights[top] * len(weights))
    error = math.sqrt(sampler.evidence_variance + stages.correction_variance + stages.bias**2)
    # Copies stay side by side, so that autocorrelations show their true worth.
    logs = np.nan_to_num([sample.log_weights], nan=-math.inf, neginf=-math.inf)
    draws = sampler.values[systematic_picks(logs, draw_count(weights), job.rng)[0]]
    return Posterior(
        free,
        draws,
        size,
        (float(log_evidence), error),
        is_finished,
        len(job.failures),
        doubts,
        observations_digests(units),
        job.level,
    )


def _doubts(sampler: ImportanceSampler, weights: np.ndarray, labels: list[str]) -> list[str]:
    doubts, sample = [], sampler.sample
    if shape := heavy_tail(weights):
        doubts.append(
            f"the importance weights have a heavy tail (Pareto shape {shape:.2g}), so part of the "
            "posterior may be missing and the errors too small; raise ess, narrow the priors, or "
            "use parameters that are less tangled"
        )
    if (share := failed_share(sample)) > _MOST_FAILED:
        example = sampler.values[np.isnan(sample.log_weights)][-1]
        doubts.append(
            f"the model gave NaN at points that might hold {share:.1%} of the posterior, such as "
            f"{shown_values(labels, example)}; they count as impossible, so give priors whose "
            "support is where the model is defined, or run estimate there for the cause"
        )
    return doubts
