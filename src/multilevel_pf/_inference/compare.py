"""`compare`: ranking models of the same data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._support.doubts import warn
from .fitting.fit_result import Fit
from .sampling.posterior_result import Posterior


def compare(results: Mapping[str, Fit] | Mapping[str, Posterior]) -> pd.DataFrame:
    """Rank fits by AIC, or posteriors by their evidence.

    Args:
        results: Fits by name, or posteriors by name, all of the same observations.

    Returns:
        A row for each, the best first. Fits have `log_likelihood`, `parameters`, `aic`,
        `delta_aic` and `delta_aic_error`. Posteriors have `log_evidence`, `log_bayes_factor`
        against the best, `log_bayes_factor_error`, and `probability` under equal prior odds.

    Examples:
        >>> model = mlpf.models.ou(x0=2.0)
        >>> y = mlpf.simulate(model.with_params(mu=2.0), observations=50, seed=1)["y"]
        >>> fits = {name: mlpf.fit(model, y, {name: (0, None)}, seed=1) for name in ("tau2", "mu")}
        >>> list(mlpf.compare(fits).index)
        ['mu', 'tau2']
    """
    if not isinstance(results, Mapping) or not results:
        raise TypeError("compare takes a dictionary of fits, or of posteriors, by name")
    fits = [each for each in results.values() if isinstance(each, Fit)]
    posteriors = [each for each in results.values() if isinstance(each, Posterior)]
    if len(results) not in (len(fits), len(posteriors)):
        raise TypeError("compare takes only fits or only posteriors: an AIC is no evidence")
    if not set.intersection(*(set(each._observations.split()) for each in results.values())):
        raise ValueError(
            "these results are of different observations, so they cannot be compared; note that an "
            "exact value at t0, or a repeated one, is left out of the likelihood"
        )
    for name, each in results.items():
        if not getattr(each, "converged", each.finished):
            warn(f"{name} is unfinished or did not converge, so its rank may be wrong")
        if isinstance(each, Fit) and each._priors:
            warn(
                f"{name} was fitted with priors, so it is not at its highest likelihood and its "
                "AIC may mislead; compare posteriors instead, by their evidence"
            )
    table = _of_fits(fits) if fits else _of_posteriors(posteriors)
    table.index = pd.Index(list(results), name="model")
    return table.sort_values("aic" if fits else "log_evidence", ascending=bool(fits))


def _against_best(logs: np.ndarray, errors: list[float]) -> tuple[np.ndarray, np.ndarray]:
    best = int(np.nanargmax(logs))
    return logs - logs[best], np.hypot(errors, errors[best]) * (np.arange(len(logs)) != best)


def _of_fits(fits: list[Fit]) -> pd.DataFrame:
    aic = np.array([each.aic for each in fits])
    gaps, errors = _against_best(-aic, [2 * each.log_likelihood_error for each in fits])
    sizes = {
        "log_likelihood": [f.log_likelihood for f in fits],
        "parameters": [len(f._labels) for f in fits],
    }
    return pd.DataFrame(sizes | {"aic": aic, "delta_aic": np.abs(gaps), "delta_aic_error": errors})


def _of_posteriors(posteriors: list[Posterior]) -> pd.DataFrame:
    logs = np.array([each.log_evidence for each in posteriors])
    factors, errors = _against_best(logs, [each.log_evidence_error for each in posteriors])
    columns = {"log_evidence": logs, "log_bayes_factor": factors, "log_bayes_factor_error": errors}
    return pd.DataFrame(columns | {"probability": np.exp(factors) / np.exp(factors).sum()})
