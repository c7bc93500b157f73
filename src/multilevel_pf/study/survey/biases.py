"""How the Euler bias grows with the number of observations, under a right model and a wrong one.

To first order log p^l - log p is c h_l, and c is a score: a sum of n terms, whose mean is zero only
if the model drew the data. So c should grow as sqrt(n) under the right model, and as n otherwise.
"""

import numpy as np

from ..analysis.fits import log_log_slope
from ..analysis.rates import Rows
from ..analysis.summaries import interval
from .tables import Survey, name_key

_SHORTEST_SHARE = 0.1  # of the series. On shorter ones even a wrong model's c is mostly noise


def bias_growth_rows(survey: Survey) -> Rows:
    """bias_growth: the mean and root mean square of c at the last n, and the latter's exponent."""
    finest = survey.settings["pilot_level"]
    table = survey.biases[survey.biases["n"] >= _SHORTEST_SHARE * survey.last_n]
    by_n = 2**finest * table.pivot(
        index=["source", "dataset"], columns="n", values=f"bias_{finest}"
    )
    manifest, study = survey.study.manifest, by_n.loc["study"].to_numpy()[0, -1]
    for source, rows in by_n.groupby("source"):
        values, size = rows.to_numpy(), len(rows)
        rng = np.random.default_rng([manifest["settings"]["seed"], name_key(manifest["name"])])
        picks = np.vstack(
            [np.arange(size), rng.integers(size, size=(survey.bootstrap_samples, size))]
        )
        sizes = np.sqrt(np.mean(values[picks] ** 2, axis=1))
        mean = interval(values[picks, -1].mean(axis=1))
        yield (
            "bias_growth",
            {"source": source, "datasets": size, "from_n": by_n.columns[0], "size": sizes[0, -1]}
            | dict(zip(("mean", "mean_low", "mean_high"), mean, strict=True))
            | interval(log_log_slope(by_n.columns.to_numpy(), sizes)).columns("exponent")
            | {"above_study": np.mean(np.abs(values[:, -1]) >= abs(study))},
        )
