"""`predictive_check`: the data's quantiles, beside those of data simulated on the same design."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data.clock import as_numbers
from .._data.data import Observed, Panel
from .._data.dosing import dose_times
from .._data.series import Series, shown_times, time_columns
from .._model.errors import ModelError
from .._model.simulation import require_observe
from .._problem.measurements import Measurements
from .._stored import Stored
from .._support.checks import real_array, true_or_false, whole_number, within
from .._support.doubts import warn
from .._support.printing import Printed, counted
from .._support.progress import Bar
from .._support.seeds import Seed, generator
from .agreement import disagreement, uncensored
from .drawing import draw_states
from .draws import Draws, check_the_size
from .observing import means_of, observations_of
from .sources import Parameters, Problems, Source, parameters_of
from .typical import typical_path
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

    # Formats 1 to 3 lack these.
    _by: str | None = None
    _strata: np.ndarray | None = None  # of each of the data's rows
    _is_after_dose = _is_corrected = False

    def __init__(
        self,
        series: Series,
        rows: dict[str, np.ndarray],
        data: tuple[np.ndarray, np.ndarray],
        simulations: int,
        doubts: Sequence[str],
        view: tuple[str | None, np.ndarray, bool, bool],
    ) -> None:
        """`series` gives the labels and the dates. `data` are all the times and values."""
        self._by, self._strata, self._is_after_dose, self._is_corrected = view
        self._series, self._rows, self._data = series, rows, data
        self._simulations, self.doubts = simulations, tuple(doubts)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each bin and quantile; and for each `column`, if y has several.

        The bin has `count` observations from `start` to `end`, and `time` is their median time.
        `observed` is their quantile. `low`, `median` and `high` are the 2.5%, 50% and 97.5% points
        of the same quantile in the simulations. With `by`, a column has that covariate's value. If
        the model censors, `censored` is the share of the bin's values that are, and `censored_low`
        and `censored_high` are its band.
        """
        import pandas as pd

        rows, labels = dict(self._rows), np.array(self._series.labels)
        names = {"column": labels[rows["column"]]} if len(labels) > 1 else {}
        del rows["column"]
        names |= {self._by: rows.pop("stratum")} if self._by else {}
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
        strata = np.zeros(len(times)) if self._strata is None else self._strata
        labels = [
            f"{name}, corrected" if self._is_corrected else name for name in self._series.labels
        ]
        rows = {"stratum": np.zeros(len(rows["time"]))} | rows | {"is_outside": self._is_outside}
        return draw_check(rows, (times, values, strata), labels, self._by, self._is_after_dose, ax)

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
        index = [name for name in ("column", self._by) if name in frame] + [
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
    by: str | None = None,
    time_after_dose: bool = False,
    prediction_corrected: bool = False,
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
        by: The name of a covariate. Each of its values gets bins, and a panel, of its own.
        time_after_dose: Bin by the time since the last dose or event, or else since `t0`.
        prediction_corrected: Multiply each value, real or simulated, by its bin's median population
            prediction over its own, so that units with different doses and covariates can share a
            bin (Bergstrand et al. 2011).

    Returns:
        The observed quantiles with their bands. If the model is right, about 95% are inside.

    Examples:
        >>> y = mlpf.simulate(mlpf.models.ou(), observations=200, seed=1)["y"]
        >>> table = mlpf.predictive_check(mlpf.models.ou(mu=3.0), y, bins=2, seed=1).to_frame()
        >>> bool((table["observed"] < table["low"]).all())
        True
    """
    parameters = parameters_of(model, level)
    shares = np.atleast_1d(real_array("quantiles", quantiles))
    units = split(parameters.model, data, seed)
    require_observe(parameters.model)
    count = whole_number("simulations", simulations, _LEAST_SIMULATIONS)
    if shares.ndim != 1 or not len(shares) or not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError(f"quantiles must be numbers from 0 to 1, not {quantiles!r}")
    if len({unit.series.values.shape[1] for unit in units}) > 1:
        raise ValueError("every unit must have the same columns of y")
    first = units[0].series
    view = (
        true_or_false("time_after_dose", time_after_dose),
        true_or_false("prediction_corrected", prediction_corrected),
    )
    if (
        time_after_dose or len({unit.series.origin for unit in units}) > 1
    ):  # then a time is no one date
        first = first._replace(origin=None)
    times = np.concatenate(
        [_after_dose(unit) if time_after_dose else unit.series.times for unit in units]
    )
    values, strata = np.vstack([unit.series.values for unit in units]), _strata(units, by)
    groups = [
        (column, stratum, rows)
        for column, own in enumerate(values.T)
        for stratum in np.unique(strata).tolist()
        for rows in _binned(
            times, np.flatnonzero(~np.isnan(own) & (strata == stratum)), bins, first
        )
    ]
    if time_after_dose and not any(
        len(unit.series.events.times) or unit.tables._doses for unit in units
    ):
        raise ValueError("time_after_dose needs doses or events, and the data have none")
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
    columns = parameters.model._described.columns
    is_censored, parts, shown = bool(columns and columns.is_censored), [], values.copy()
    if is_censored or prediction_corrected:
        typical, low, high = np.hstack([_typical(parameters, unit) for unit in units])
    for column, stratum, rows in groups:
        both = np.vstack([values[rows, column], simulated[:, rows, column]])
        others = {"stratum": stratum} if by else {}
        if is_censored:
            own = np.mean((both <= low[rows, column]) | (both >= high[rows, column]), axis=1)
            band = np.quantile(own[1:], _BAND[::2], method="weibull")
            others |= {"censored": own[0], "censored_low": band[0], "censored_high": band[1]}
        if prediction_corrected:
            both *= _corrections(typical[rows, column])
            shown[rows, column] = both[0]
        part = _compared(column, times[rows], both[0], both[1:], shares)
        parts.append(part | {name: np.full(len(shares), value) for name, value in others.items()})
    table = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
    return PredictiveCheck(
        first, table, (times, shown), count, [*doubts, *piles], (by, strata, *view)
    )


def _after_dose(unit: UnitData) -> np.ndarray:
    series = unit.series
    given = dose_times(series.events if unit.tables._doses is None else unit.tables._doses)
    doses = np.append(series.timetable.t0, given)
    last = doses[np.maximum(np.searchsorted(given, series.stamps), 0)]
    # Equal times after different doses differ by rounding, and must share a bin.
    return np.round(
        np.maximum(series.times - last, 0.0),
        9 - math.ceil(math.log10(np.abs(series.times).max() + 1e-300)),
    )


def _strata(units: list[UnitData], by: str | None) -> np.ndarray:
    found = []
    for series in (unit.series for unit in units):
        if by is not None and by in series.covariates:
            found.append(series.clock(series.stamps)[:, 1 + list(series.covariates).index(by)])
        elif by is None or by in series.constants:
            found.append(np.full(len(series.times), series.constants[by] if by else 0.0))
        else:
            known = ", ".join(
                name for name in (*series.constants, *series.covariates) if "@" not in name
            )
            raise ValueError(
                f"by must name a covariate, but the data have {known or 'none'}, and not {by!r}"
            )
    if (count := len(np.unique(strata := np.concatenate(found)))) > _MOST_BINS:
        raise ValueError(
            f"{by} has {count} values, and each would get a panel; give the data a covariate that "
            f"puts them in at most {_MOST_BINS} groups"
        )
    return strata


def _typical(parameters: Parameters, unit: UnitData) -> np.ndarray:
    """(3, n, m): the population predictions, and the lower and upper limits of censoring."""
    series = unit.series
    with within(unit.label):
        path = typical_path(Problems(parameters, series).central)
        found = np.array([means_of(path, np.arange(len(series.times)))[0]] * 3)
    found[1], found[2] = -math.inf, math.inf
    if parameters.model.measure:
        for column, law in enumerate(
            Measurements(path.batches[0][0], path.states[0], series.stamps).by_column
        ):
            found[1, :, column], found[2, :, column] = getattr(
                law, "_limits", (-math.inf, math.inf)
            )
    return found


def _corrections(predictions: np.ndarray) -> np.ndarray:
    """A value whose prediction is not positive, as before the first dose, stays as it is."""
    is_positive = predictions > 0
    middle = np.median(predictions[is_positive]) if is_positive.any() else 1.0
    return middle / np.where(is_positive, predictions, middle)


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
