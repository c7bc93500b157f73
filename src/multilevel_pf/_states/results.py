"""What `smooth` and `forecast` return."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._data.series import Series, time_columns
from .._model.arguments import StateForm
from .._stored import Stored
from .._support.doubts import warn
from .._support.printing import Printed, counted
from .draws import Draws
from .effects import standardised_means
from .functions import Arguments, OfState, arguments_of, evaluated
from .observing import can_be_observed, means_of
from .sources import Problems

if TYPE_CHECKING:
    import pandas as pd

    from .._plots.style import Panels

_SHARES = 0.05, 0.5, 0.95


class Paths(Printed, Stored):
    """Draws of the state. Shapes end in (n,) for a scalar state, and in (n, d) for a vector.

    Attributes:
        times: The n times, as numbers.
        names: The components' names.
        paths: Equally weighted draws, along the first axis. With a `lag`, each time is drawn on
            its own, so a row is not a trajectory.
        mean: Of the state at each time. For a linear, normal model it is exact, as are the
            quantiles.
        ess: How many independent draws the paths are worth at each time.
        observations: For a forecast, an observation of each draw.
        doubts: The texts of the warnings.

    Examples:
        >>> states = mlpf.smooth(mlpf.models.ou(), [0.3, -0.1, 0.5], seed=1)
        >>> list(states.to_frame().columns)
        ['time', 'x_mean', 'x_sd', 'x_5%', 'x_50%', 'x_95%']
    """

    _spreads: np.ndarray | None = None  # if the law is known exactly
    _finer: Callable[[], "Paths | None"] | None = None  # the same at more times, for a picture
    # Format 1 lacks these.
    _arguments: Arguments | None = None
    _accumulators: tuple[int, ...] = ()
    _effects: tuple[int, ...] = ()
    _leaves_out_error = False
    # And formats 1 and 2 lack this: the components whose logarithm is what is normal.
    _log_normal: tuple[int, ...] = ()
    _fitted: "Paths | None" = None
    # The draws of a model's `effects`, at the last time or at each; and their standardised means.
    _hidden: np.ndarray | None = None
    _standardised = np.zeros(0)
    _has_measure = _is_fitted = False
    _source: tuple[Draws, np.ndarray] | None = None  # with its rows, if it can be observed

    def __init__(
        self,
        title: str,
        series: Series,
        problems: Problems,
        rows: np.ndarray,
        times: np.ndarray,
        found: Draws,
        observations: np.ndarray | None = None,
    ) -> None:
        """`series` are the data to show, and `found` is at these `rows` of the problems' own."""
        central = problems.central
        self.times, self.ess, self.observations = times, found.ess, observations
        self._title, self._series = title, series
        self.doubts = (*central.doubts, *found.doubts)
        states, own, law = found.states, central.state.own, found.normal_law
        scales = found.batches[0][0].scales
        self._log_normal = tuple(
            each.component for each in scales if each.component < own.dimension
        )
        self._hold(
            states[..., : own.dimension], own, None if law is None else law[..., : own.dimension]
        )
        self._arguments, self._form = arguments_of(central, rows, found), central.state
        self._accumulators = tuple(central.code.signature.accumulators)
        self._effects = tuple(
            c for c in problems.random_effects if c < own.dimension and np.ptp(states[:, -1, c])
        )
        if own is not central.state:
            hidden = states[..., own.dimension :]
            self._hidden = (hidden if (hidden != hidden[:, -1:]).any() else hidden[:, -1:]).copy()
            self._standardised = standardised_means(central, hidden[:, -1])
        self._leaves_out_error = problems.parameters.leaves_out_error
        self._has_measure = central.model.measure is not None
        self._source = (found, rows) if can_be_observed(found) else None

    def _hold(self, states: np.ndarray, form: StateForm, normal_law: np.ndarray | None) -> None:
        components = 0 if form.is_scalar else slice(None)
        self.paths, self.names, self._form = states[..., components], form.labels, form
        if normal_law is None:
            self.mean, self._spreads = self.paths.mean(axis=0), None
        else:
            means, spreads = law = normal_law.copy()
            for c in self._log_normal:
                means[:, c] = np.exp(means[:, c] + spreads[:, c] ** 2 / 2)
                spreads[:, c] = means[:, c] * np.sqrt(np.expm1(spreads[:, c] ** 2))
            self.mean, self._spreads = law[..., components]

    def _asdict(self) -> dict[str, Any]:
        return vars(self) | {"_finer": None, "_source": None, "_fitted": self._fitted_if_known}

    def _alike(self) -> "Paths":
        """For other quantities at the same times."""
        other = object.__new__(Paths)
        vars(other).update(vars(self), observations=None, _effects=(), _log_normal=(), _hidden=None)
        vars(other).update(_finer=None, _source=None, _fitted=None, _is_fitted=False)
        vars(other).pop("_sorted", None)
        return other

    @property
    def fitted(self) -> "Paths":
        """The paths of each measured column's mean, under the columns' names.

        For a model with `observe`, that is what it gives when each draw is replaced by its mean.

        Examples:
            >>> mlpf.smooth(mlpf.models.ou(), [0.3, -0.1, 0.5], seed=1).fitted.names
            ('y',)
        """
        if self._fitted is not None:
            return self._fitted
        if self._source is None:
            raise ValueError(
                "these paths have no fitted values; those of smooth and forecast do, if the model "
                "has a measure or an observe function"
            )
        other, labels = self._alike(), tuple(self._series.labels)
        with np.errstate(all="ignore"):
            means, states = means_of(*self._source), np.atleast_3d(self.paths)
            other._hold(means, StateForm(len(labels), self._series.is_scalar, labels), None)
        pairs = product(range(len(labels)), range(len(self.names)))
        same = {k: c for k, c in pairs if np.array_equal(means[..., k], states[..., c])}
        if self._spreads is not None and len(same) == len(labels):  # then their law is exact too
            law = np.atleast_3d([self.mean, self._spreads])[..., list(same.values())]
            other.mean, other._spreads = law.reshape(2, *other.mean.shape)
            other._log_normal = tuple(k for k, c in same.items() if c in self._log_normal)
        other._title, other._is_fitted = f"{self._title}: fitted values", True
        self._fitted = other
        return other

    @property
    def _fitted_if_known(self) -> "Paths | None":
        with suppress(ValueError):
            return self.fitted
        return None

    @cached_property
    def _sorted(self) -> np.ndarray:
        by_time = np.array(np.moveaxis(self.paths, 0, -1), order="C")
        by_time.sort()
        return np.moveaxis(by_time, -1, 0)

    def quantile(self, q: ArrayLike) -> np.ndarray:
        """The state's quantile at each time.

        Args:
            q: From 0 to 1, or several such numbers.

        Returns:
            An array of the shape of `mean`. Several `q` add a first axis.

        Examples:
            >>> states = mlpf.smooth(mlpf.models.ou(), [0.3, -0.1, 0.5], seed=1)
            >>> states.quantile([0.05, 0.95]).shape
            (2, 3)
        """
        shares = np.asarray(q, dtype=float)
        if not np.all((shares >= 0) & (shares <= 1)):
            raise ValueError(f"a quantile's q must be from 0 to 1, not {q!r}")
        if self._spreads is not None:
            least = 0.5 / len(self.paths)  # 0 and 1 stand for the most extreme draws
            normals = ndtri(np.where(shares == 0, least, np.where(shares == 1, 1 - least, shares)))
            return self._exact_quantiles(normals, self._spreads)
        places = np.clip(shares * len(self.paths) - 0.5, 0, len(self.paths) - 1)
        below = self._sorted[np.floor(places).astype(int)]
        above = self._sorted[np.ceil(places).astype(int)]
        return below + (above - below) * np.reshape(
            places % 1, (*places.shape, *[1] * self.mean.ndim)
        )

    def _exact_quantiles(self, normals: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        found = self.mean + np.multiply.outer(normals, spreads)
        for c in self._log_normal:
            own = (..., c) if self.mean.ndim > 1 else (...,)
            of_logs = np.sqrt(np.log1p((spreads[own] / self.mean[own]) ** 2))
            found[own] = self.mean[own] * np.exp(
                np.multiply.outer(normals, of_logs) - of_logs**2 / 2
            )
        return found

    def derived(self, function: OfState) -> "Paths":
        """The paths of a function of the state, the parameters and the covariates.

        Args:
            function: `(x, p)`, as in a model, to a number. It may give a tuple of numbers, or a
                dictionary that names them. It runs as ordinary Python.

        Returns:
            Paths at the same times. Their name is "value", unless a dictionary gave others.

        Examples:
            >>> states = mlpf.smooth(mlpf.models.ou(), [0.3, -0.1, 0.5], seed=1)
            >>> states.derived(lambda x, p: {"excess": x - p.mu}).names
            ('excess',)
        """
        found = self._derived(function)
        warn(*found.doubts[len(self.doubts) :])
        return found

    def _derived(self, function: OfState) -> "Paths":
        if self._arguments is None:
            raise ValueError(
                "these paths were saved without their parameters, by an earlier release; draw "
                "them again, or work on their array, paths"
            )
        other = self._alike()
        with np.errstate(all="ignore"):
            states = np.atleast_3d(self.paths)
            if self._hidden is not None:
                shape = *states.shape[:2], self._hidden.shape[2]
                states = np.dstack([states, np.broadcast_to(self._hidden, shape)])
            other._hold(*evaluated(function, states, self._form, self._arguments), None)
        if self._finer and not self._accumulators:
            other._finer = partial(_derived_finer, self._finer, function)
        if share := np.mean(~np.isfinite(other.paths)):
            other.doubts += (
                f"the function is NaN or infinite for {share:.1%} of the draws, which spoils the "
                "means and quantiles at those times; define it for every state",
            )
        return other

    @property
    def _observed_labels(self) -> list[str]:
        return [f"{name}_observed" if name in self.names else name for name in self._series.labels]

    def _columns(self, components: Iterable[int]) -> dict[str, np.ndarray]:
        with np.errstate(all="ignore"):
            spreads = self.paths.std(axis=0) if self._spreads is None else self._spreads
            table = np.atleast_3d([self.mean, spreads, *self.quantile(_SHARES)])
        return {k: v for c in components for k, v in _named(self.names[c], table[..., c]).items()}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each time, with each component's mean, sd and 5%, 50% and 95% quantiles."""
        import pandas as pd

        columns = time_columns(self._series, self.times)
        if self.observations is not None:
            by_column = np.moveaxis(np.atleast_3d(self.observations), 2, 0)
            for name, draws in zip(self._observed_labels, by_column, strict=True):
                columns |= summarised(name, draws)
        return pd.DataFrame(columns | self._columns(range(len(self.names))))

    def plot(self, ax: "Panels | None" = None, names: "str | list[str] | None" = None) -> "Panels":
        """Draw each measured column, and then each state with its median and its 50% and 90% bands.

        A column shows the data, the fitted curve, and the band that holds 90% of new observations.
        Where observations are far apart, or there are events, `smooth` runs again at more times,
        so that the bands follow the path between them. A forecast follows the most recent data.

        Args:
            ax: Axes to draw on, one for each panel. With too few, the first panels are drawn.
            names: The components or observed columns to draw. Default: all.

        Returns:
            The axes.

        Examples:
            >>> states = mlpf.smooth(mlpf.models.ou(), [0.3, -0.1, 0.5], seed=1)
            >>> states.plot(names="x").get_ylabel()
            'x'
        """
        from .._plots.states import draw_tracks
        from .pictures import chosen, layout, tracks

        return draw_tracks(tracks(self, chosen(layout([self]), names)), ax)

    def _remarks(self) -> list[str]:
        return [
            "The fit's estimates are taken as exact; parameter_uncertainty=True allows for their "
            "error."
        ] * (self._leaves_out_error and self._title == "Forecast")

    def _notes(self) -> list[str]:
        return self._remarks() + super()._notes()

    def _heading(self) -> str:
        draws = f"at least {self.ess.min():.0f} effective draws"
        source = (
            f"from {draws}" if self._spreads is None else f"exact, with {len(self.paths)} draws"
        )
        return f"{self._title} at {counted(len(self.times), 'time')}, {source}"

    def _table(self) -> "pd.DataFrame":
        frame = self.to_frame()
        return frame.set_index("date" if "date" in frame else "time").filter(regex="_(mean|sd)$")


def _named(name: str, rows: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
    labels = "mean", "sd", *(f"{share:.0%}" for share in _SHARES)
    return {f"{name}_{label}": row for label, row in zip(labels, rows, strict=True)}


def summarised(name: str, draws: np.ndarray) -> dict[str, np.ndarray]:
    """Along the first axis."""
    with np.errstate(all="ignore"):
        quantiles = np.quantile(draws, _SHARES, axis=0, method="hazen")
        return _named(name, [draws.mean(axis=0), draws.std(axis=0), *quantiles])


def _derived_finer(finer: Callable[[], Paths | None], function: OfState) -> Paths | None:
    """The function need not be defined between the observations, as a logarithm is not at 0."""
    with suppress(ValueError):
        return (paths := finer()) and paths._derived(function)
    return None
