"""`fit`: maximum likelihood, or the posterior's mode."""

import os
from collections.abc import Mapping, Sequence

from ..._data.data import Observed, Panel
from ..._model.diffusion import Diffusion
from ..._support.doubts import warn
from ..._support.seeds import Seed
from ..._support.workers import Workers
from ..coordinates import Bounds, Coordinates, checked_bounds, is_one_pair
from ..job import check_the_count, running, unfinished_doubt, units_of
from ..parameters import FreeParameters
from ..priors import Prior, priors_of, within_supports
from .doubts import doubts_of
from .fit_result import Fit
from .maximum import MaximumLikelihood

_RESERVE = 0.04  # of the budget, kept for the log-likelihood at the end


def fit(
    model: Diffusion,
    data: "Observed | Panel",
    free: Mapping[str, Bounds | Sequence[Bounds] | None] | Sequence[str],
    *,
    priors: Mapping[str, Prior | Sequence[Prior]] | None = None,
    seed: Seed = None,
    level: int | None = None,
    workers: Workers = 1,
    max_work: float | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Fit:
    """Find the maximum of the diffusion's likelihood to within 0.1, from the model's own values.

    A maximum on a bound, a flat direction, a second mode or failures nearby get a `DoubtWarning`.

    Args:
        model: The diffusion. Parameters that are not free keep their values.
        data: A `Data`, observations, or a dictionary of those: a panel.
        free: The bounds `(low, high)` of each parameter to fit, with None for no bound; or just
            their names. A sequence takes one pair for all its items or a list of pairs, and
            `"name[2]"` is one item. A fixed `"x0"` can be free too.
        priors: For some of the free parameters, as for `posterior`. The estimates are then the
            posterior's mode. `log_likelihood` still leaves the priors out.
        seed: The same seed gives the same result, with any workers.
        level: Fit the Euler chain with 2^level steps an interval. Default: the diffusion itself.
        workers: A number of threads, or any `concurrent.futures.Executor`.
        max_work: The budget, in Euler steps or their worth. A run that reaches it returns what it
            has, as unfinished. Default: some ten minutes of one core.
        progress: Whether a long call shows its progress. Default: in terminals and notebooks.
        checkpoint: A file to keep the work in. The same call resumes from it.

    Returns:
        The estimates, their standard errors, and the fitted model.

    Examples:
        >>> y = mlpf.simulate(mlpf.models.ou(mu=2.0, x0=2.0), observations=200, seed=1)["y"]
        >>> found = mlpf.fit(mlpf.models.ou(x0=2.0), y, free={"mu": (None, None)}, seed=1)
        >>> found.converged, abs(found.params["mu"] - 2) < 4 * found.std_errors["mu"]
        (True, True)
    """
    units = units_of(model, data)
    named = dict.fromkeys(free) if isinstance(free, list | tuple) else free
    parameters: FreeParameters[Bounds] = FreeParameters(model, "free", named, is_one_pair)  # type: ignore[arg-type]
    check_the_count(parameters, "fit")
    laws = priors_of(model, priors)
    by_label = laws.by_label if laws else {}
    bounds, start = within_supports(parameters, checked_bounds(parameters), laws)
    coordinates, arguments = Coordinates(bounds), tuple(bounds.tolist())
    if laws and checkpoint is not None:
        arguments += list(by_label), laws.signature
    with running(
        "fit", units, parameters, arguments, level, seed, max_work, workers, progress, checkpoint
    ) as job:
        job.priors = laws
        search = MaximumLikelihood(job, coordinates, coordinates.start(start))
        errors, is_finished = None, False
        with job.within((1 - _RESERVE) * job.max_work):
            search.run()
            errors, is_finished = search.standard_errors(), True
        values = coordinates.values(search.point)
        log_likelihood = search.log_likelihood()
    doubts = doubts_of(job, search, errors, parameters.labels, coordinates)
    if not is_finished:
        doubts.append(unfinished_doubt(job, "the maximum may lie elsewhere"))
    warn(*doubts)
    return Fit(
        parameters, bounds, by_label, values, errors, log_likelihood, is_finished, doubts, job
    )
