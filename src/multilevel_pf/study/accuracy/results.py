"""The study's two tables, from its stored measurements."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..analysis.fits import FINEST_LEVELS, log_log_slope
from ..runs.formats import Json

METHODS = {
    "estimate": "estimate, pilots included",
    "multilevel": "the paper's MLPF, tuned",
    "plain": "one level, tuned",
    "peer": "fastest peer, projected",
}
LEAST_REPEATS = 16  # with fewer, the RMSE comes from the exact bias and the pilots' variance
_RESAMPLES = 2000


def cost_points(records: Sequence[Json], peer_costs: Json) -> pd.DataFrame:
    """A row for each model, method and RMSE asked for."""
    return pd.DataFrame([row for record in records for row in _points(record, peer_costs)])


def _points(record: Json, peer_costs: Json) -> Iterator[Json]:
    for point in record["points"]:
        squares = (np.array(point["values"]) - record["exact"]) ** 2
        is_measured = len(squares) >= LEAST_REPEATS
        low = high = np.nan
        if is_measured:
            resampled = np.random.default_rng(0).choice(squares, (_RESAMPLES, len(squares)))
            low, high = np.quantile(np.sqrt(resampled.mean(axis=1)), [0.025, 0.975])
        row = {
            "model": record["model"],
            "method": point["method"],
            "target": point["target"],
            "repeats": len(squares),
            "rmse": np.sqrt(squares.mean()) if is_measured else point["tuned"]["expected_rmse"],
            "ci_low": low,
            "ci_high": high,
            "cpu_seconds": np.mean(point["seconds"]),
        }
        yield row
        if point["method"] == "plain":
            factor = peer_factor(peer_costs[record["model"]], point["tuned"]["level"])
            projected = {"method": "peer", "repeats": 0, "cpu_seconds": row["cpu_seconds"] * factor}
            yield row | projected | {"ci_low": np.nan, "ci_high": np.nan}


def peer_factor(nanoseconds: dict[str, dict[str, float]], level: int) -> float:
    """The fastest peer's time over ours, from each one's ns a step at the benchmark's levels."""

    def per_particle(by_level: dict[str, float]) -> float:
        steps = 2.0 ** np.array(list(map(int, by_level)))
        times = steps * list(by_level.values())
        if 2**level > steps[-1]:
            return float(times[-1] * 2**level / steps[-1])
        return float(np.interp(2**level, steps, times))

    peers = [per_particle(own) for name, own in nanoseconds.items() if name != "ours"]
    return min(peers) / per_particle(nanoseconds["ours"])


def variance_rates(records: Sequence[Json]) -> pd.DataFrame:
    """For each coupling, the rate of the log ratio's variance over the finest levels."""
    rows = []
    for record in records:
        for coupling, pilots in record["log_ratios"].items():
            finest = pilots[-FINEST_LEVELS:]
            steps = np.array([2.0 ** -pilot["level"] for pilot in finest])
            values = np.array([pilot["values"] for pilot in finest])
            picks = np.random.default_rng(0).integers(
                values.shape[1], size=(_RESAMPLES, *values.shape)
            )
            resampled = np.take_along_axis(values[None], picks, axis=2).var(axis=2)
            low, high = np.quantile(log_log_slope(steps, resampled), [0.025, 0.975])
            rows.append(
                {
                    "model": record["model"],
                    "coupling": coupling,
                    "first_level": finest[0]["level"],
                    "last_level": finest[-1]["level"],
                    "rate": float(log_log_slope(steps, values.var(axis=1))),
                    "ci_low": low,
                    "ci_high": high,
                    "last_variance": finest[-1]["variance"],
                }
            )
    return pd.DataFrame(rows)
