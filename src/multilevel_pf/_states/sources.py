"""A model, a fit or a posterior, as the problems that stand for it."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from .._compiler.machine.emitting import given
from .._compiler.symbolic.graph import is_constant
from .._compiler.symbolic.structure import bounds_of
from .._data.series import Series
from .._data.timetable import MAX_LEVEL
from .._likelihood.choose import Integrated, Likelihood, candidates
from .._model.diffusion import Diffusion
from .._problem.problem import Problem
from .._problem.units import Units
from .._support.checks import true_or_false, whole_number
from .._support.doubts import warn
from .._support.seeds import Key

if TYPE_CHECKING:
    from .._inference.fitting.fit_result import Fit
    from .._inference.sampling.posterior_result import Posterior

Source: TypeAlias = "Diffusion | Fit | Posterior"
Known = tuple[Integrated, int]  # a whole panel's modes, and one unit's place in it


class Parameters(NamedTuple):
    """`model` has the central values. `draws`, if there are any, are of those at `places`."""

    model: Diffusion
    level: int | None
    draws: np.ndarray | None = None
    places: np.ndarray = np.zeros(0, np.int64)
    ess: float = math.inf  # what the draws are worth
    leaves_out_error: bool = False  # they are a fit's, taken as exact


def parameters_of(source: Any, level: int | None, with_uncertainty: bool = False) -> Parameters:
    """A fit or a posterior brings its own level, unless one is given."""
    true_or_false("parameter_uncertainty", with_uncertainty)
    level = getattr(source, "_level", None) if level is None else level
    level = None if level is None else whole_number("level", level, 0, MAX_LEVEL)
    if hasattr(source, "draws"):  # its most central draw, since a mean could lie between two peaks
        draws = source._values
        distances = np.abs(draws - np.median(draws, axis=0)) / (draws.std(axis=0) + 1e-300)
        model = source._model_at(draws[np.argmin(distances.sum(axis=1))])
        return Parameters(model, level, draws, source._free.places, source.ess)
    model = getattr(source, "model", source)
    if not with_uncertainty:
        return Parameters(model, level, leaves_out_error=model is not source)
    if model is source:
        raise ValueError(
            "parameter_uncertainty needs a fit, since a model does not know the error of its "
            "parameters; pass the fit itself, and not fit.model"
        )
    with np.errstate(all="ignore"):
        draws, doubts = source._uncertainty().draws()
    warn(*doubts)
    return Parameters(model, level, draws, source._free.places)


def drawn_model(source: Any, rng: np.random.Generator) -> Diffusion:
    if not hasattr(source, "draws"):
        return getattr(source, "model", source)
    return source._model_at(rng.choice(source._values))


class Problems:
    """`central` is the one to tune on. There is another for each draw of the parameters."""

    def __init__(self, parameters: Parameters, series: Series, known: Known | None = None) -> None:
        self._known = known
        self.parameters, self.units = parameters, Units(parameters.model, {"": series})
        self.central, self.is_uncertain = self.units.problems[0], parameters.draws is not None
        self.free_places = frozenset(parameters.places.tolist())

    def likelihoods(self, level: int | None, key: Key) -> Iterator[Likelihood]:
        """The methods that suit every draw of the parameters, the quickest first."""
        for each in candidates(self.units, level, key, free=self.free_places):
            if isinstance(each, Integrated) and self._known:
                self._known[0].for_one(self._known[1], each)
            yield each

    def spread(self, problem: Problem, count: int) -> list[Problem]:
        """`problem`, which may have other steps than `central`, at `count` of the draws.

        They depend on the count alone, so that a panel's units share them.
        """
        if (draws := self.parameters.draws) is None:
            return [problem] * count
        rows = ((np.arange(count) + 0.5) * len(draws) / count).astype(int)
        return [problem.at(point) for point in self._points(draws[rows])]

    @property
    def extremes(self) -> list[np.ndarray]:
        """The points of the draws at which some parameter is least or greatest."""
        if (draws := self.parameters.draws) is None:
            return []
        rows = np.unique([draws.argmin(axis=0), draws.argmax(axis=0)])
        return list(self._points(draws[rows]))

    def _points(self, values: np.ndarray) -> np.ndarray:
        points = np.repeat(self.units.point[None], len(values), axis=0)
        points[:, self.parameters.places] = values
        return points

    @property
    def random_effects(self) -> list[int]:
        """The components that the start draws, and that then never move."""
        problem, formulas = self.central, self.central.code.formulas
        moved = set(problem.structure(True, self.free_places).noisy)
        moved |= {c for c, x in enumerate(formulas["drift"].outputs) if not is_constant(x, 0)}
        for role in {"on_event", "constrain"} & formulas.keys():
            outputs = enumerate(formulas[role].outputs)
            moved |= {c for c, x in outputs if bounds_of(x, given("states", c)) is None}
        moved |= (
            {c for c, x in enumerate(formulas["dosed"].outputs) if x.op != "given"}
            if "dosed" in formulas
            else set()
        )
        return sorted(problem.start.random - moved)

    @property
    def remembers_its_start(self) -> bool:
        """Whether some component is random, with no noise to part its copies after resampling."""
        stirred = self.central.structure(True, self.free_places).random
        return bool(self.central.start.random - stirred)

    @property
    def only_memory(self) -> int | None:
        """The one random component that lasts from one observation to the next, if it has noise."""
        structure, table = self.central.structure(), self.central.series.timetable
        always_reset = self.central.code.accumulators & np.bitwise_and.reduce(
            table.resets[table.first_leg[1:-1]]
        )
        memory = structure.random - set(np.flatnonzero(always_reset).tolist())
        return min(memory) if len(memory) == 1 and memory <= structure.noisy else None
