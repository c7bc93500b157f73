"""What `smooth`, `forecast` and `residuals` return for a panel."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._data.series import shown_times
from .._stored import Stored
from .._support.checks import within
from .._support.doubts import one_of_each_kind, warn
from .._support.printing import Printed, counted
from .effects import effects_table
from .functions import OfState
from .observing import means_of
from .results import Paths
from .typical import typical_path

if TYPE_CHECKING:
    import pandas as pd

    from .._plots.style import Panels
    from .residuals import Residuals

Result = TypeVar("Result", Paths, "Residuals")
_MOST_DRAWN = 24  # units, unless they are named


class _ByUnit(Printed, Stored, Mapping[Any, Result]):
    def __init__(self, results: dict[Any, Result], doubts: Sequence[str]) -> None:
        # Lists, since a unit's name could be any key.
        self._names = list(results)
        self._results: list[Result] = list(results.values())
        self.doubts = tuple(doubts)
        self._places = {name: place for place, name in enumerate(results)}

    def __getitem__(self, name: Any) -> Result:
        if name not in self._places:
            raise KeyError(f"there is no unit {name!r}; the first is {self._names[0]!r}")
        return self._results[self._places[name]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def to_frame(self) -> "pd.DataFrame":
        """The units' frames one after another, with a first column `unit`."""
        import pandas as pd

        frames = [each.to_frame() for each in self._results]
        whole = pd.concat(frames, ignore_index=True)
        names = [name for name, own in zip(self, frames, strict=True) for _ in range(len(own))]
        whole.insert(0, "unit", names)
        return whole


class PanelPaths(_ByUnit[Paths]):
    """A dictionary of `Paths` by unit, from `smooth` or `forecast`.

    Attributes:
        doubts: The texts of the warnings, one of each kind.

    Examples:
        >>> states = mlpf.smooth(mlpf.models.ou(), {"a": [0.3, -0.1], "b": [0.5]}, seed=1)
        >>> states["a"].mean.shape, list(states.to_frame()["unit"])
        ((2,), ['a', 'a', 'b'])
    """

    def derived(self, function: OfState) -> "PanelPaths":
        """`Paths.derived`, for every unit.

        Args:
            function: Of the state `x` and of `p`, which has each unit's own covariates.

        Returns:
            The function's paths, by unit.
        """
        results = {}
        for name, paths in self.items():
            with within(f"unit {name!r}"):
                results[name] = paths._derived(function)
        own = ((f"unit {name!r}", text) for name, each in results.items() for text in each.doubts)
        doubts = one_of_each_kind(own)
        warn(*(text for text in doubts if text not in self.doubts))
        return PanelPaths(results, doubts)

    @property
    def fitted(self) -> "PanelPaths":
        """`Paths.fitted`, for every unit."""
        return PanelPaths({name: paths.fitted for name, paths in self.items()}, self.doubts)

    @property
    def random_effects(self) -> "pd.DataFrame":
        """A row for each unit, with the mean, sd and quantiles of each of its random effects.

        With `occasion_effects` there is a row for each occasion. Each of a model's `effects` also
        has its shrinkage: 1 less the spread of the units' means, in the population's standard
        deviations. For other models, they are the states that the start draws and that never move.
        """
        import pandas as pd

        if self._results[0]._hidden is not None:
            return effects_table(self)
        rows = [
            {name: column[-1] for name, column in each._columns(each._effects).items()}
            for each in self._results
        ]
        return pd.DataFrame(rows, pd.Index(self._names, name="unit", tupleize_cols=False))

    @property
    def predictions(self) -> "pd.DataFrame":
        """A row for each `observed` value, with its `population` and `individual` predictions.

        The first is the model's with the effects at their medians, and the second is `fitted.mean`.
        It needs `smooth` at the observations' own times.
        """
        import pandas as pd

        frames = []
        for name, paths in self.items():
            series = paths._series
            if paths._source is None or not np.array_equal(paths.times, series.times):
                raise ValueError(
                    "predictions needs a result of smooth, at the data's own times, that has "
                    "fitted values and was not loaded from a pickle"
                )
            rows, columns = np.nonzero(~np.isnan(series.values))
            population = means_of(
                typical_path(paths._source[0].batches[0][0].rescaled(())),
                np.arange(len(series.times)),
            )[0]
            values = {
                "observed": series.values,
                "population": population,
                "individual": paths.fitted.mean.reshape(population.shape),
            }
            labels = {
                "unit": [name] * len(rows),
                "time": series.times[rows],
                "column": np.array(series.labels)[columns],
            }
            frames.append(
                pd.DataFrame(labels | {key: own[rows, columns] for key, own in values.items()})
            )
        return pd.concat(frames, ignore_index=True)

    def plot_predictions(self, ax: "Panels | None" = None) -> "Panels":
        """Draw the observations against their population and individual `predictions`.

        Args:
            ax: Axes to draw on, two for each column of y.

        Returns:
            The axes.
        """
        from .._plots.check import draw_predictions

        return draw_predictions(self.predictions, ax)

    def plot(
        self,
        ax: "Panels | None" = None,
        names: str | list[str] | None = None,
        units: Sequence[Any] | None = None,
    ) -> "Panels":
        """Draw a small picture for each unit.

        Args:
            ax: Axes to draw on, one for each picture. With too few, the first are drawn.
            names: The components or observed columns to draw. Default: the first column.
            units: Those to draw. Default: the first 24.

        Returns:
            The axes.
        """
        from .._plots.states import draw_small_multiples
        from .pictures import chosen, layout, tracks

        panels = layout(self._results)
        panels = chosen(panels, names or next(iter(panels)))
        shown = self._names[:_MOST_DRAWN] if units is None else list(units)
        shown = shown if ax is None else shown[: np.array(ax, object).size]
        by_unit = {str(name): tracks(self[name], panels) for name in shown}
        return draw_small_multiples(by_unit, len(self), ax)

    def _heading(self) -> str:
        first, least = self._results[0], min(each.ess.min() for each in self._results)
        units = counted(len(self), "unit")
        return f"{first._title} of {units}, from at least {least:.0f} effective draws"

    def _notes(self) -> list[str]:
        return self._results[0]._remarks() + super()._notes()

    def _table(self) -> "pd.DataFrame":
        frame = self.to_frame()
        index = ["unit", "date" if "date" in frame else "time"]
        return frame.set_index(index).filter(regex="_(mean|sd)$")


class PanelResiduals(_ByUnit["Residuals"]):
    """A dictionary of `Residuals` by unit.

    Attributes:
        doubts: The texts of the warnings, one of each kind.

    Examples:
        >>> found = mlpf.residuals(mlpf.models.ou(), {"a": [0.3, -0.1], "b": [0.5]}, seed=1)
        >>> list(found.to_frame().columns)
        ['unit', 'time', 'residual', 'log_likelihood']
    """

    def plot(self, ax: "Panels | None" = None, units: Sequence[Any] | None = None) -> "Panels":
        """Draw all units' residuals together, as `Residuals.plot` does for one.

        Args:
            ax: Axes to draw on. With too few, the first panels are drawn.
            units: Draw these units' residuals in time instead, each in a small picture.

        Returns:
            The axes.
        """
        from .._plots.states import Line, draw_residuals, draw_residuals_by_unit

        lines = {
            name: Line(shown_times(own._series, own.times), own._by_column)
            for name, own in self.items()
        }
        labels = self._results[0]._series.labels
        if units is not None:
            return draw_residuals_by_unit({str(name): lines[name] for name in units}, labels, ax)
        return draw_residuals(list(lines.values()), labels, ax)

    def _heading(self) -> str:
        from .residuals import heading_of

        values = np.concatenate([each.values.ravel() for each in self._results])
        return heading_of(values, f" of {counted(len(self), 'unit')}")

    def _table(self) -> "pd.DataFrame":
        from .residuals import largest_of

        return largest_of(self.to_frame())
