"""`residuals`: how surprising each observation was, given those before it."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from scipy.special import ndtri

from .._compiler.symbolic.graph import in_order
from .._compiler.symbolic.structure import reads
from .._data.data import Observed, Panel
from .._data.series import Series, shown_times, time_columns
from .._filters.averages import log_mean
from .._model.errors import ModelError
from .._model.simulation import observe_each
from .._problem.observed import scored_values, target_rows
from .._problem.problem import Problem
from .._stored import Stored
from .._support.printing import Printed, counted
from .._support.progress import Bar
from .._support.seeds import Seed, generator
from .panels import PanelResiduals
from .predictions import Predictions, predict
from .sources import Parameters, Problems, Source, parameters_of
from .tails import REFINEMENTS, SLIGHT, Tails
from .units import UnitData, for_each, split, with_their_modes

if TYPE_CHECKING:
    import pandas as pd

    from .._plots.style import Panels

_DRAWS = 4000  # observations drawn from a prediction
_CHECKED = 9  # observations at which a density must be seen to add up to 1
_OF_COUNTS = "lgamma", "floor", "erf", "erfc", "numba"
_NO_DENSITY = (
    "log_density does not add up to 1 over y, but is {} off, so the residuals may be wrong; if "
    "some values are censored, use Censored in a measure, or give an observe that censors"
)
_PARTIAL = (
    "log_density allows no value of y for some likely states, as at observation {}, so those "
    "states are left out of the residual; give the model an observe function"
)


class Residuals(Printed, Stored):
    """One-step residuals: the normal quantile of each observation's place in its prediction.

    Attributes:
        times: The observations' times, as numbers.
        values: Of the shape of `y`, and NaN where it is missing. If the model is right, those of
            one column are independent and standard normal. For counts they are randomised.
        log_likelihood: Each observation's share, log p(y_k | y_1, ..., y_(k-1)).
        doubts: The texts of the warnings.

    Examples:
        >>> found = mlpf.residuals(mlpf.models.ou(), [0.3, 2.5, 0.5], seed=1)
        >>> list(found.to_frame().columns), int(found.log_likelihood.argmin())
        (['time', 'residual', 'log_likelihood'], 1)
    """

    def __init__(
        self, series: Series, values: np.ndarray, shares: np.ndarray, doubts: list[str]
    ) -> None:
        self.times, self.values = series.times.copy(), values[:, 0] if series.is_scalar else values
        self.log_likelihood, self.doubts, self._series = shares, tuple(doubts), series

    @property
    def _by_column(self) -> np.ndarray:
        return self.values.reshape(len(self.times), -1)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each observation, with its residual and its share of the log-likelihood."""
        import pandas as pd

        values = self._by_column.T
        names = (
            ["residual"]
            if len(values) == 1
            else [f"residual_{name}" for name in self._series.labels]
        )
        columns = time_columns(self._series, self.times) | dict(zip(names, values, strict=True))
        return pd.DataFrame(columns | {"log_likelihood": self.log_likelihood})

    def plot(self, ax: "Panels | None" = None) -> "Panels":
        """Draw the residuals in time, against normal quantiles, and their autocorrelation by lag.

        Args:
            ax: Axes to draw on, three for each column. With too few, the first panels are drawn.

        Returns:
            The axes.

        Examples:
            >>> found = mlpf.residuals(mlpf.models.ou(), [0.3, 2.5, 0.5], seed=1)
            >>> [axes.get_xlabel() for axes in found.plot()]
            ['time', 'normal quantile', 'lag']
        """
        from .._plots.states import Line, draw_residuals

        line = Line(shown_times(self._series, self.times), self._by_column)
        return draw_residuals([line], self._series.labels, ax)

    def _heading(self) -> str:
        return heading_of(self.values)

    def _table(self) -> "pd.DataFrame":
        return largest_of(self.to_frame())


def heading_of(values: np.ndarray, whose: str = "") -> str:
    seen = values[~np.isnan(values)]
    moments = f", with mean {seen.mean():.2f} and sd {seen.std():.2f}" if len(seen) else ""
    return f"{counted(len(seen), 'residual')}{whose}{moments}. The largest:"


def largest_of(frame: "pd.DataFrame") -> "pd.DataFrame":
    sizes = np.nan_to_num(np.abs(frame.filter(regex="^residual").to_numpy())).max(axis=1)
    frame = frame.iloc[np.argsort(-sizes, kind="stable")[:5]]
    frame = frame.drop(columns="time") if "date" in frame else frame
    return frame.set_index([name for name in ("unit", "time", "date") if name in frame])


@overload
def residuals(model: Source, data: Panel, **others: Any) -> PanelResiduals: ...  # type: ignore[overload-overlap]


@overload
def residuals(model: Source, data: Observed, **others: Any) -> Residuals: ...


def residuals(  # type: ignore[misc]
    model: Source,
    data: "Observed | Panel",
    *,
    seed: Seed = None,
    level: int | None = None,
    progress: bool | None = None,
) -> Residuals | PanelResiduals:
    """Check a model against its data, one observation at a time.

    The arguments are those of `smooth`. A `measure` gives its own probabilities. A `log_density` is
    integrated over y; where it is neither a density nor the probability of lying beyond y, the
    model needs an `observe` function.

    Returns:
        Residuals that are standard normal if the model is right. A panel gives those of each unit.

    Examples:
        >>> y = mlpf.simulate(mlpf.models.ou(), observations=300, seed=1)["y"]
        >>> wrong = mlpf.residuals(mlpf.models.ou(tau2=0.01), y, seed=1)
        >>> bool(wrong.values.std() > 1.5)
        True
    """
    parameters = parameters_of(model, level)
    units = split(parameters.model, data, seed)
    results, doubts = for_each(
        with_their_modes(parameters, units), partial(_of_unit, parameters), "residuals", progress
    )
    return PanelResiduals(results, doubts) if isinstance(data, Mapping) else results[None]


def _of_unit(parameters: Parameters, unit: UnitData, shown: Bar) -> Residuals:
    series, rng = unit.series, generator(unit.key, "residuals")
    problems, doubts = Problems(parameters, series, unit.known), dict[str, str]()
    tails, shares, methods = np.zeros((3, *series.values.shape)), [], None
    count, each = predict(problems, parameters.level, unit.key, rng, shown)
    for predictions in each:
        methods = methods or [_method(predictions, c, doubts) for c in range(tails.shape[2])]
        tails += _probabilities(predictions, methods, _DRAWS // count, rng, doubts)
        shares.append(predictions.shares)
    chance = rng.random(series.values.shape)
    below, above = tails[0] + chance * tails[1], tails[2] + (1 - chance) * tails[1]
    smaller = np.maximum(np.minimum(below, above) / (below + above), 1e-300)
    values = np.where(
        np.isnan(scored_values(problems.central.series)),
        np.nan,
        np.where(below < above, 1, -1) * ndtri(smaller),
    )
    texts = [*problems.central.doubts, *predictions.doubts, *doubts.values()]
    return Residuals(series, values, log_mean(np.transpose(shares)), texts)


def _method(predictions: Predictions, column: int, doubts: dict[str, str]) -> Tails | None:
    """Summing or integrating the density, if either gives 1; or else None, to draw observations."""
    problem = predictions.problem
    values = problem.series.values[:, column]
    seen = np.flatnonzero(~np.isnan(values))
    if problem.model.measure or not len(seen) or column < problem.course.exact_width:
        return None
    checked = np.unique(
        [*seen[:: math.ceil(len(seen) / _CHECKED)], np.nanargmin(values), np.nanargmax(values)]
    )
    are_whole = np.array_equal(values[seen], np.round(values[seen]))
    kinds = (True, False) if _may_be_of_counts(problem) else (False, True)
    for is_count in kinds if are_whole else (False,):
        tails = Tails(problem, column, is_count, predictions.is_exact)
        errors = np.abs([predictions.place(tails, index).error for index in checked])
        errors = errors[~np.isnan(errors)]  # of censored values
        worst = np.max if problem.model.observe else np.median
        if worst(errors) < tails.tolerance if len(errors) else not is_count:
            if len(errors) and np.median(errors) > SLIGHT:
                # The fault may be the grid's.
                finer = Tails(problem, column, is_count, False, REFINEMENTS[0])
                error = np.nanmedian(np.abs([predictions.place(finer, k).error for k in checked]))
                doubts |= (
                    {"sum": _NO_DENSITY.format(f"{math.expm1(error):.0%}")}
                    if error > 2 * SLIGHT
                    else {}
                )
            return tails
    return None


def _may_be_of_counts(problem: Problem) -> bool:
    """Readings may be whole by chance. A count's probability has a factorial, or rounds y."""
    nodes = in_order(problem.code.formulas["log_density"].outputs)
    return any(each.op in _OF_COUNTS and reads([each], "table") for each in nodes)


def _probabilities(
    predictions: Predictions,
    methods: list[Tails | None],
    draws: int,
    rng: np.random.Generator,
    doubts: dict[str, str],
) -> np.ndarray:
    """(3, n, m): that an observation would be below, at and above the one that was made.

    `doubts` gets any that arise, by their kind.
    """
    problem, series = predictions.problem, predictions.problem.series
    result = np.zeros((3, *series.values.shape))
    exact = problem.code.signature.observed
    for (index, column), row in np.ndenumerate(target_rows(series)) if exact else ():
        if row >= 0:
            value = series.values.item(index, column)
            result[::2, index, column] = predictions.sides(row, exact[column], value)
    for index, y in enumerate(series.values):
        columns, simulated = np.flatnonzero(~np.isnan(y)), None
        columns = columns[columns >= len(exact)]
        if problem.model.measure and len(columns):
            with np.errstate(all="ignore"):
                result[:, index, columns] = predictions.by_measure(index, columns)
            continue
        for column in columns:
            place = (tails := methods[column]) and predictions.place(tails, index)
            can_draw = problem.model.observe is not None
            if place and place.probabilities is not None and not (place.is_partial and can_draw):
                result[:, index, column] = place.probabilities
                if place.is_partial:
                    doubts.setdefault("partial", _PARTIAL.format(index + 1))
                continue
            if simulated is None:
                simulated = _drawn_observations(predictions, index, draws, rng)
            # The observation counts as one more draw, which makes its rank exactly uniform.
            counts = np.bincount(
                np.sign(simulated[:, column] - y[column]).astype(int) + 1, minlength=3
            )
            result[:, index, column] = (counts + (0, draws / _DRAWS, 0)) / draws
    return result


def _drawn_observations(
    predictions: Predictions, index: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    problem, where = predictions.problem, f"at observation {index + 1}"
    if problem.model.observe is None:
        by_column = "; with several columns, it must also skip any that is NaN"
        raise ValueError(
            f"log_density does not add up to 1 over y {where}, so residuals must be simulated; "
            "give the model an observe function, which censors as the data are censored, or keep "
            f"the density's constants{by_column * (problem.series.values.shape[1] > 1)}"
        )
    p, states = problem.p_at(problem.series.stamps[index]), predictions.draw(index, count)
    drawn = np.array(observe_each(problem.model, problem.state, states, p, rng, where), dtype=float)
    is_seen = ~np.isnan(problem.series.values[index])
    if drawn.size != count * len(is_seen) or np.isnan(drawn.reshape(count, -1)[:, is_seen]).any():
        raise ModelError(f"observe must give a number for each column of y, but does not {where}")
    return drawn.reshape(count, -1)
