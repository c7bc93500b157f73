"""The state at t0 as a function of standard normals, wherever `x0` can be read as one."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from .._compiler.reading.start import StartFormula, affine_start, traced_start
from .._compiler.symbolic.graph import Node
from .._model.arguments import make_p
from .._model.errors import ModelError

if TYPE_CHECKING:
    from .problem import Problem

_SAMPLE = 256  # draws that show a start's mean and spread
_MOST_TRACED_COMPONENTS = 200


class Start(ABC):
    """Arguments have a row for each start. A row of `clocks` is t0 and the covariates then."""

    count = 0  # of normals
    random = frozenset[int]()  # the components that they reach
    is_affine = True  # in them
    is_exact = True  # if not, it is only a normal law with the right mean and covariance
    varies_by_unit = False
    obstacle = ""  # what kept it from being exact, and where, if other Python could have been
    outputs: list[Node] | None = None  # its formula, if `x0` has one

    @abstractmethod
    def at(
        self, parameters: np.ndarray, clocks: np.ndarray, z: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states, and their Jacobians by z. They are NaN where `x0` fails."""

    @property
    def direct(self) -> set[int]:
        """The parameters that `of_normals` reads."""
        return set()

    def normal_law(self, parameters: np.ndarray, clocks: np.ndarray) -> np.ndarray:
        """The start is a function of jointly normal numbers u. Each one's mean, and its slopes by
        z."""
        states, slopes = self.at(parameters, clocks, np.zeros((len(parameters), self.count)))
        return np.dstack([states, slopes])

    def of_normals(
        self, parameters: np.ndarray, clocks: np.ndarray, u: np.ndarray, by: np.ndarray | None
    ) -> np.ndarray:
        """A state for each draw of each row of u. Along a last axis, each component has its value,
        and unless `by` is None its slopes by u and then by those parameters."""
        d = u.shape[2]
        slopes = np.eye(d, 0 if by is None else d + len(by))
        return np.dstack([u.reshape(-1, d), np.tile(slopes, (u.size // d, 1, 1))])


class _Fixed(Start):
    def __init__(self, places: slice) -> None:
        self._places = places

    def at(self, parameters: np.ndarray, clocks: np.ndarray, z: np.ndarray) -> Any:
        states = parameters[:, self._places]
        return states, np.zeros((*states.shape, 0))


class _Traced(Start):
    def __init__(self, formula: StartFormula, parameter_count: int) -> None:
        self.count, self.random, self.is_affine = formula.count, formula.random, formula.is_affine
        self._function, self._dimension = formula.function, len(formula.outputs)
        self.outputs, self._formula = formula.outputs, formula
        last_read = max(self._function.reads("parameters"), default=-1)
        self.varies_by_unit = last_read >= parameter_count or bool(self._function.reads("clock"))

    def at(self, parameters: np.ndarray, clocks: np.ndarray, z: np.ndarray) -> Any:
        inputs, d = {"parameters": parameters, "clock": clocks, "table": z}, self._dimension
        values = self._function(len(z), inputs)
        return values[:, :d], values[:, d:].reshape(len(z), d, self.count)

    @property
    def direct(self) -> set[int]:
        return self._formula.direct

    def normal_law(self, parameters: np.ndarray, clocks: np.ndarray) -> np.ndarray:
        inputs = {"parameters": parameters, "clock": clocks, "table": np.zeros(self.count)}
        return self._formula.law(len(parameters), inputs).reshape(
            len(parameters), -1, 1 + self.count
        )

    def of_normals(
        self, parameters: np.ndarray, clocks: np.ndarray, u: np.ndarray, by: np.ndarray | None
    ) -> np.ndarray:
        function, places = self._formula.of_parts(None if by is None else tuple(by.tolist()))
        shared = {"parameters": parameters, "clock": clocks}
        inputs = {
            name: rows.repeat(u.shape[1], axis=0)
            for name, rows in shared.items()
            if function.reads(name)
        }
        count, width = u.shape[0] * u.shape[1], 1 if by is None else 1 + u.shape[2] + len(by)
        found = np.zeros((count, self._dimension, width))
        found[:, *np.transpose(places)] = function(count, inputs | {"states": u.reshape(count, -1)})
        return found


class _FromPython(Start):
    """`x0` runs as Python for each row, to give a mean and a factor for each normal."""

    varies_by_unit = True

    def __init__(self, problem: "Problem", factors: np.ndarray | None) -> None:
        self._model, self._signature = problem.model, problem.code.signature
        self.is_exact = self.is_affine = factors is not None
        d = self._signature.state.dimension
        self.count = d if factors is None else len(factors) - 1
        self.random = frozenset(range(d) if self.count else ())

    def _factors(self, parameters: list[float], clock: list[float]) -> np.ndarray:
        signature, d = self._signature, self._signature.state.dimension
        context = dict(zip(("t", *signature.covariates), clock, strict=True))
        context |= zip(signature.constants, parameters[signature.parameter_count :], strict=False)
        p = make_p(signature.shapes, parameters, context)
        failed = np.full((1 + self.count, d), np.nan)
        if self.is_exact:
            factors = affine_start(self._model._x0, p, d, is_proved=True)
            return factors if factors is not None and len(factors) == len(failed) else failed
        try:
            sample = self._model._draw_start(0, max(_SAMPLE, 2 * d), p).reshape(-1, d)
        except ModelError:
            return failed
        mean = np.where(np.ptp(sample, axis=0) > 0, sample.mean(axis=0), sample[0])
        return np.vstack([mean, np.linalg.qr((sample - mean) / np.sqrt(len(sample)), mode="r")])

    def at(self, parameters: np.ndarray, clocks: np.ndarray, z: np.ndarray) -> Any:
        rows = np.hstack([parameters, clocks]).tolist()
        known, width = dict.fromkeys(map(tuple, rows), np.zeros(0)), parameters.shape[1]
        with np.errstate(all="ignore"):
            known = {row: self._factors(list(row[:width]), list(row[width:])) for row in known}
        factors = np.array([known[tuple(row)] for row in rows])
        slopes = factors[:, 1:].swapaxes(1, 2)
        return factors[:, 0] + np.einsum("kdq,kq->kd", slopes, z), slopes


def start_of(problem: "Problem") -> Start:
    if not problem.has_random_start:
        return _Fixed(problem.start_places)
    signature, p = problem.code.signature, problem.p_at(problem.series.timetable.t0)
    if signature.state.dimension > _MOST_TRACED_COMPONENTS:
        return _FromPython(problem, None)
    inputs = {"parameters": problem.parameters, "clock": problem.first_clock}
    if isinstance(formula := traced_start(problem.model._x0, signature, p, inputs), StartFormula):
        return _Traced(formula, signature.parameter_count)
    found = _FromPython(problem, affine_start(problem.model._x0, p, signature.state.dimension))
    found.obstacle = "" if found.is_exact else formula
    return found
