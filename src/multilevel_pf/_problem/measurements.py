"""A measure's distributions at many states, with arrays for their parameters."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._compiler.identity.snapshot import Snapshot
from .._compiler.symbolic.graph import retyped
from .._compiler.symbolic.structure import reads
from .._data.series import Series, lack_of_cover
from .._model.errors import ModelError
from .._model.laws import mapped, numbers_in, with_numbers
from .._model.measuring import by_column
from .._model.places import as_key, place_in

if TYPE_CHECKING:
    from .problem import Problem


class Measurements:
    """`states` are rows, as the model writes them. Each may have a time and parameters too."""

    def __init__(
        self,
        problem: "Problem",
        states: np.ndarray,
        times: np.ndarray | float,
        parameters: np.ndarray | None = None,
    ) -> None:
        parameters = problem.parameters if parameters is None else parameters
        code, self._problem, self._count = problem.code.natural, problem, len(states)
        assert (measure := code.measure) is not None
        clocks = problem.series.clock(np.atleast_1d(times))
        inputs = {"states": states, "parameters": parameters, "clock": clocks}
        values = code.row_function("measure", lambda: measure.outputs)(len(states), inputs)
        self._states, self._names = states, code.signature.columns
        self._groups = with_numbers(measure.groups, iter(values.T))
        own = by_column(self._groups)
        self.by_column: list[Any] = [own[name] for name in self._names]

    @property
    def means(self) -> np.ndarray:
        """A row for each state, and a column for each of the data's."""
        with np.errstate(all="ignore"):
            return np.column_stack([law.mean for law in self.by_column])

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """In the shape of `means`."""
        drawn = np.empty((self._count, len(self._names)))
        for names, law in self._groups.items():
            try:
                with np.errstate(all="ignore"):
                    own = np.reshape(law.draw(rng), (len(names), -1)).T
            except ValueError:  # NumPy's, of a parameter
                own = np.full((1, 1), np.nan)
            if np.isnan(own).any():
                faults = (self.fault(row, np.ones(len(self._names))) for row in range(self._count))
                raise ModelError(
                    next(
                        filter(None, faults),
                        f"measure cannot draw {names[0]}: a parameter is too large",
                    )
                )
            drawn[:, [self._names.index(name) for name in names]] = own
        return drawn

    def fault(self, row: int, y: np.ndarray) -> str | None:
        """Which distribution, of those that `y` has values for, is invalid at this state."""
        for names, law in mapped(lambda each: float(each[row]), self._groups).items():
            values = tuple(y[self._names.index(name)] for name in names)
            if not np.isnan(values).all() and (
                part := law._fault(values if names[1:] else values[0])
            ):
                kind, state = type(part).__name__, ", ".join(f"{x:.6g}" for x in self._states[row])
                shown = mapped(lambda each: float(f"{each:.6g}"), part)
                where = place_in(self._problem.model.measure, *as_key(names[0]), f"{kind}(")
                return (
                    f"measure gives {' and '.join(names)} {shown} for the state x = ({state}), but "
                    f"{kind} needs {part._needs}, at {where}"
                )
        return None


def check_the_cover(problem: "Problem", series: Series) -> None:
    """A covariate that only `measure` reads is needed only where its columns have values."""
    code, x0 = problem.code.natural, problem.model._x0
    groups = code.measure.groups if code.measure else None
    others = (formula for role, formula in code.formulas.items() if role != "log_density")
    in_dynamics = {k for formula in others for k in formula.reads("clock")}
    for name, (first, last) in series.spans.items():
        place = 1 + list(series.covariates).index(name)
        if place in in_dynamics or (
            first > series.timetable.t0 and name in Snapshot((x0,)).attribute_names
        ):
            raise lack_of_cover(name, (first, last), series.timetable.t0, series.times[-1])
        for column, law in by_column(groups or {}).items():
            if code.signature.width and place in reads(map(retyped, numbers_in(law)), "clock"):
                needed = series.stamps[~np.isnan(series.values[:, series.measured.index(column)])]
                if ((needed < first) | (needed > last)).any():
                    raise lack_of_cover(name, (first, last), needed[0], needed[-1])
