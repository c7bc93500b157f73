"""`predictive_check`: the data's quantiles, beside those of data simulated on the same design."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data.clock import as_numbers
from .._data.data import Observed, Panel
from .._data.series import Series, shown_times, time_columns
from .._model.errors import ModelError
from .._model.simulation import require_observe
from .._stored import Stored
from .._support.checks import real_array, whole_number
from .._support.doubts import warn
from .._support.printing import Printed, counted
from .._support.progress import Bar
from .._support.seeds import Seed, generator
from .agreement import disagreement, uncensored
from .drawing import check_the_size, draw_states
from .draws import Draws
from .observing import observations_of
from .sources import Parameters, Problems, Source, parameters_of
from .units import UnitData, for_each, split

if TYPE_CHECKING:
    import pandas as pd

    from .._plots.style import Panels

_BAND = 0.025, 0.5, 0.975
_LEAST_SIMULATIONS = 40  # for a draw to lie beyond each end of the band
_MOST_BINS = 12  # by default


class PredictiveCheck(Printed, Stored):
    """Quantiles of the data by bin of time, each with the band that holds 95% of simulated ones.

    Attributes:
        doubts: The texts of the warnings.

    Examples:
        >>> y = mlpf.simulate(mlpf.models.ou(), observations=200, seed=1)["y"]
        >>> table = mlpf.predictive_check(mlpf.models.ou(), y, seed=1).to_frame()
        >>> list(table.columns)
        ['time', 'start', 'end', 'count', 'quantile', 'observed', 'low', 'median', 'high']
    """

    def __init__(
        self,
        series: Series,
        rows: dict[str, np.ndarray],
        data: tuple[np.ndarray, np.ndarray],
        simulations: int,
        doubts: Sequence[str],
    ) -> None:
        """`series` gives the labels and the dates. `data` are all the times and values."""
        self._series, self._rows, self._data = series, rows, data
        self._simulations, self.doubts = simulations, tuple(doubts)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each bin and quantile; and for each `column`, if y has several.

        The bin has `count` observations from `start` to `end`, and `time` is their median time.
        `observed` is their quantile. `low`, `median` and `high` are the 2.5%, 50% and 97.5% points
        of the same quantile in the simulations.
        """
        import pandas as pd

        rows, labels = dict(self._rows), np.array(self._series.labels)
        names = {"column": labels[rows["column"]]} if len(labels) > 1 else {}
        del rows["column"]
        return pd.DataFrame(names | time_columns(self._series, rows["time"]) | rows)

    def plot(self, ax: "Panels | None" = None) -> "Panels":
        """Draw the data's quantiles over their bands, and ring those that lie outside.

        Args:
            ax: Axes to draw on, one for each column of y.

        Returns:
            The axes.
        """
        from .._plots.check import draw_check

        rows = self._rows | {"time": shown_times(self._series, self._rows["time"])}
        times, values = shown_times(self._series, self._data[0]), self._data[1]
        return draw_check(
            rows | {"is_outside": self._is_outside}, times, values, self._series.labels, ax
        )

    @property
    def _is_outside(self) -> np.ndarray:
        rows = self._rows
        return (rows["observed"] < rows["low"]) | (rows["observed"] > rows["high"])

    def _heading(self) -> str:
        return (
            f"Predictive check, from {counted(self._simulations, 'simulation')}: "
            f"{self._is_outside.sum()} of {len(self._is_outside)} quantiles are outside "
            "their 95% bands"
        )

    def _table(self) -> "pd.DataFrame | None":
        frame = self.to_frame()[self._is_outside]
        index = ["column"] * ("column" in frame) + [
            "date" if "date" in frame else "time",
            "quantile",
        ]
        return frame.set_index(index)[["observed", "low", "high"]] if len(frame) else None


def predictive_check(
    model: Source,
    data: "Observed | Panel",
    *,
    bins: int | ArrayLike | None = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    simulations: int = 500,
    seed: Seed = None,
    level: int | None = None,
    progress: bool | None = None,
) -> PredictiveCheck:
    """See whether data simulated from the model look like the real data: a visual predictive check.

    Each simulation has the data's own times, covariates, events and missing values, and draws new
    random effects. A model with `log_density` needs `observe`.
    Other arguments are those of `smooth`.

    Args:
        bins: The number of bins of time, with about equal counts; or their edges. Default: about
            the square root of the number of observations, up to 12.
        quantiles: Those to compare, each from 0 to 1.
        simulations: How many sets of data to simulate.

    Returns:
        The observed quantiles with their bands. If the model is right, about 95% are inside.

    Examples:
        >>> y = mlpf.simulate(mlpf.models.ou(), observations=200, seed=1)["y"]
        >>> table = mlpf.predictive_check(mlpf.models.ou(mu=3.0), y, bins=2, seed=1).to_frame()
        >>> bool((table["observed"] < table["low"]).all())
        True
    """
    parameters, shares = (
        parameters_of(model, level),
        np.atleast_1d(real_array("quantiles", quantiles)),
    )
    units = split(parameters.model, data, seed)
    require_observe(parameters.model)
    count = whole_number("simulations", simulations, _LEAST_SIMULATIONS)
    if shares.ndim != 1 or not len(shares) or not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError(f"quantiles must be numbers from 0 to 1, not {quantiles!r}")
    if len({unit.series.values.shape[1] for unit in units}) > 1:
        raise ValueError("every unit must have the same columns of y")
    first = units[0].series
    if len({unit.series.origin for unit in units}) > 1:  # then a time is no one date
        first = first._replace(origin=None)
    times = np.concatenate([unit.series.times for unit in units])
    values = np.vstack([unit.series.values for unit in units])
    groups = [
        (column, rows)
        for column, own in enumerate(values.T)
        for rows in _binned(times, np.flatnonzero(~np.isnan(own)), bins, first)
    ]
    if not groups:
        raise ValueError("there is no observation to check; all are missing, or outside the bins")
    check_the_size(count, values.size)
    results, doubts = for_each(
        units, lambda unit, shown: _simulated(parameters, unit, count, shown), "check", progress
    )
    simulated = np.concatenate([each.observations for each in results.values()], axis=1)
    piles = [
        doubt
        for label, own, drawn in zip(first.labels, values.T, simulated.T, strict=True)
        for doubt in uncensored(label, own[~np.isnan(own)], drawn[~np.isnan(own)])
    ]
    warn(*piles)
    parts = [
        _compared(column, times[rows], values[rows, column], simulated[:, rows, column], shares)
        for column, rows in groups
    ]
    table = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
    return PredictiveCheck(first, table, (times, values), count, [*doubts, *piles])


def _binned(times: np.ndarray, rows: np.ndarray, bins: Any, series: Series) -> list[np.ndarray]:
    """These rows, by bin. Equal times stay together."""
    if not len(rows):
        return []
    bins = min(round(math.sqrt(len(rows))), _MOST_BINS) if bins is None else bins
    if isinstance(bins, Integral):
        _, places, counts = np.unique(times[rows], return_inverse=True, return_counts=True)
        if len(counts) > whole_number("bins", bins, 1):
            places = ((2 * np.cumsum(counts) - counts) * int(bins) // (2 * len(rows)))[places]
    else:
        edges = as_numbers("bins", np.atleast_1d(bins), series.origin)
        if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
            raise ValueError(f"bins must be a whole number, or increasing edges, not {bins!r}")
        rows = rows[(times[rows] >= edges[0]) & (times[rows] <= edges[-1])]
        places = np.searchsorted(edges[:-1], times[rows], "right")
    return [rows[places == place] for place in np.unique(places)]


class _Simulated(NamedTuple):
    observations: np.ndarray  # (simulations, n, m)
    doubts: list[str]


def _simulated(parameters: Parameters, unit: UnitData, count: int, shown: Bar) -> _Simulated:
    """The state given no data, which has the time step's error tuned away as any other does."""
    series, rng = unit.series, generator(unit.key, "check")
    problems = Problems(parameters, series._replace(values=np.full_like(series.values, np.nan)))
    wanted = count * (1 + problems.is_uncertain)  # so that each has its own parameters
    found = draw_states(problems, 0, None, parameters.level, wanted, unit.key, shown)
    if problems.is_uncertain:  # in order, so that the units of one simulation share them
        places = np.arange(count) * len(found.batches) // count
        own = [found.batches[place] for place in places]
        batches = [(problem, x[..., [rng.integers(x.shape[2])]]) for problem, x in own]
    else:
        states = found.states.transpose(1, 2, 0)
        picks = rng.choice(states.shape[2], count, replace=count > states.shape[2])
        batches = [(found.batches[0][0], states[..., picks])]
    drawn = observations_of(Draws(batches, found.ess, []), np.arange(len(series.times)), rng)
    if (drawn := np.atleast_3d(drawn)).shape[2] != series.values.shape[1]:
        raise ModelError(
            f"observe gives {counted(drawn.shape[2], 'number')}, but y has "
            f"{counted(series.values.shape[1], 'column')}"
        )
    if np.isnan(drawn[:, ~np.isnan(series.values)]).any():
        raise ModelError("observe gives NaN where the data have a value; define it for every state")
    return _Simulated(
        drawn, [*problems.central.doubts, *found.doubts, *disagreement(found, unit.key)]
    )


def _compared(
    column: int, times: np.ndarray, observed: np.ndarray, simulated: np.ndarray, shares: np.ndarray
) -> dict[str, np.ndarray]:
    bands = np.quantile(np.quantile(simulated, shares, axis=1), _BAND, axis=1, method="weibull")
    shared = {"column": column, "time": np.median(times), "start": times.min(), "end": times.max()}
    return (
        {
            name: np.full(len(shares), value)
            for name, value in (shared | {"count": len(times)}).items()
        }
        | {"quantile": shares, "observed": np.quantile(observed, shares)}
        | dict(zip(("low", "median", "high"), bands, strict=True))
    )
