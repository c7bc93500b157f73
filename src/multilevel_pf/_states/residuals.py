"""`residuals`: how surprising each observation was, given those before it."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from .._data.data import Observed
from .._data.series import Series, as_series, shown_times, time_columns
from .._filters.averages import log_mean
from .._model.simulation import observe_each
from .._problem.observed import scored_values, target_rows
from .._stored import Stored
from .._support.doubts import warn
from .._support.printing import Printed, counted
from .._support.progress import bar
from .._support.seeds import Seed, generator, seed_key
from .drawing import checked_level
from .predictions import Predictions, predict
from .sources import Problems, Source, central_model
from .tails import Tails

if TYPE_CHECKING:
    import pandas as pd

    from .._plots.style import Panels

_DRAWS = 4000  # observations drawn from a prediction
_CHECKED = 9  # observations at which a density must be seen to add up to 1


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

    def to_frame(self) -> "pd.DataFrame":
        """A row for each observation, with its residual and its share of the log-likelihood."""
        import pandas as pd

        values = self.values.reshape(len(self.times), -1).T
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
        from .._plots.states import draw_residuals

        values = self.values.reshape(len(self.times), -1)
        return draw_residuals(
            shown_times(self._series, self.times), values, self._series.labels, ax
        )

    def _heading(self) -> str:
        seen = self.values[~np.isnan(self.values)]
        moments = f", with mean {seen.mean():.2f} and sd {seen.std():.2f}" if len(seen) else ""
        return f"{counted(len(seen), 'residual')}{moments}. The largest:"

    def _table(self) -> "pd.DataFrame":
        sizes = np.nan_to_num(np.abs(self.values)).reshape(len(self.times), -1).max(axis=1)
        frame = self.to_frame().iloc[np.argsort(-sizes, kind="stable")[:5]]
        return (
            frame.set_index("date").drop(columns="time")
            if "date" in frame
            else frame.set_index("time")
        )


def residuals(
    model: Source,
    data: Observed,
    *,
    seed: Seed = None,
    level: int | None = None,
    progress: bool | None = None,
) -> Residuals:
    """Check a model against its data, one observation at a time.

    The arguments are those of `smooth`. `log_density` is integrated over y where it adds up to 1;
    otherwise, as for a censored value, the model needs an `observe` function.

    Returns:
        Residuals that are standard normal if the model is right.

    Examples:
        >>> y = mlpf.simulate(mlpf.models.ou(), observations=300, seed=1)["y"]
        >>> wrong = mlpf.residuals(mlpf.models.ou(tau2=0.01), y, seed=1)
        >>> bool(wrong.values.std() > 1.5)
        True
    """
    series, key = as_series(central_model(model), data), seed_key(seed)
    problems, rng = Problems(model, series), generator(key, "residuals")
    warn(*problems.central.doubts)
    tails, shares, methods = np.zeros((3, *series.values.shape)), [], None
    with bar("residuals", progress) as shown:
        count, each = predict(problems, checked_level(level), key, rng, shown)
        for predictions in each:
            methods = methods or [_method(predictions, column) for column in range(tails.shape[2])]
            tails += _probabilities(predictions, methods, _DRAWS // count, rng)
            shares.append(predictions.shares)
    warn(*predictions.doubts)
    chance = rng.random(series.values.shape)
    below, above = tails[0] + chance * tails[1], tails[2] + (1 - chance) * tails[1]
    with np.errstate(invalid="ignore"):
        smaller = np.maximum(np.minimum(below, above) / (below + above), 1e-300)
    values = np.where(
        np.isnan(scored_values(problems.central.series)),
        np.nan,
        np.where(below < above, 1, -1) * ndtri(smaller),
    )
    return Residuals(series, values, log_mean(np.transpose(shares)), predictions.doubts)


def _method(predictions: Predictions, column: int) -> Tails | None:
    """Summing or integrating the density, if either gives 1; or else None, to draw observations."""
    problem = predictions.problem
    values = problem.series.values[:, column]
    seen = np.flatnonzero(~np.isnan(values))
    if not len(seen) or column < problem.course.exact_width:
        return None
    checked = np.unique(
        [*seen[:: math.ceil(len(seen) / _CHECKED)], np.nanargmin(values), np.nanargmax(values)]
    )
    are_whole = np.array_equal(values[seen], np.round(values[seen]))
    for is_count in (True, False) if are_whole else (False,):
        tails = Tails(problem, column, is_count, predictions.is_exact)
        errors = np.abs([predictions.probabilities(tails, index)[1] for index in checked])
        if np.max(errors) < 0.02 if problem.model.observe else np.median(errors) < 0.2:
            return tails
    if problem.model.observe is None:
        raise ValueError(
            "log_density does not add up to 1 over a column of y, so residuals must be simulated; "
            "give the model an observe function, or keep the density's constants"
        )
    return None


def _probabilities(
    predictions: Predictions,
    methods: list[Tails | None],
    draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(3, n, m): that an observation would be below, at and above the one that was made."""
    problem, series = predictions.problem, predictions.problem.series
    result = np.zeros((3, *series.values.shape))
    exact = problem.code.signature.observed
    for (index, column), row in np.ndenumerate(target_rows(series)) if exact else ():
        if row >= 0:
            value = series.values.item(index, column)
            result[::2, index, column] = predictions.sides(row, exact[column], value)
    for index, y in enumerate(series.values):
        columns, simulated = np.flatnonzero(~np.isnan(y)), None
        for column in columns[columns >= len(exact)]:
            if (tails := methods[column]) is not None:
                result[:, index, column] = predictions.probabilities(tails, index)[0]
                continue
            if simulated is None:
                p, where = problem.p_at(series.stamps[index]), f"at observation {index + 1}"
                states = predictions.draw(index, draws)
                drawn = observe_each(problem.model, problem.state, states, p, rng, where)
                simulated = np.array(drawn, dtype=float).reshape(draws, -1)
            # The observation counts as one more draw, which makes its rank exactly uniform.
            counts = np.bincount(
                np.sign(simulated[:, column] - y[column]).astype(int) + 1, minlength=3
            )
            result[:, index, column] = (counts + (0, draws / _DRAWS, 0)) / draws
    return result
