"""The Gaussian filter, for any number of units and of parameter points."""

import ctypes
import math
from typing import NamedTuple

import numpy as np

from .._compiler.steps.schemes import EULER, Scheme
from .._problem.problem import Problem
from .._problem.units import Group, Units
from .._support import progress
from ..kernels.cloud import Course
from ..kernels.gaussian.adaptive import cross_adaptively
from ..kernels.gaussian.dosing import cross_with_doses
from ..kernels.gaussian.exponential import cross_exactly
from ..kernels.gaussian.filtering import run_filters
from ..kernels.gaussian.line_update import weigh_line
from ..kernels.gaussian.rosenbrock import stiff_step
from ..kernels.gaussian.state import Gaussian, memory_size
from ..kernels.gaussian.switches import pass_switches
from ..kernels.structs import DUALS, LANES, PLAIN, WIDTH, address
from .lanes import side_by_side

MOST_COMPONENTS = 200  # a step's work grows as the cube
# Where the formulas allow a brief feature, a leg takes this many steps. With a step's inner
# stages, that sees anything which lasts 1/2000 of it.
STEPS_TO_SEE_A_FEATURE = 1024
MANY_POINTS = 8 * WIDTH  # fewer do not repay compiling the model for lanes
_WORK_OF_A_VECTOR = 3  # of a run with tangents or lanes, beside a plain one, as measured
_NUMBERS = {(): PLAIN, (1 + WIDTH,): DUALS, (WIDTH,): LANES}


class Steps(NamedTuple):
    """How the filter crosses a gap: with error control, or by the particles' steps at a `level`."""

    level: int | None = None
    scheme: Scheme = EULER
    tolerance: float = 1e-5  # of each adaptive step, relative
    least: int = 1  # adaptive steps in a leg
    most: int = 2 * 10**7  # evaluations of the drift in one run
    added_noise: float = 0.0  # a variance in each unit of time, relative to a component's square
    negligible: float = 1e-12  # under this share of its largest value, an error is absolute

    @property
    def stored_name(self) -> str:
        """What checkpoints call these steps. Changing it discards the work that they hold."""
        name = (
            f"Steps(level={self.level}, is_split={self.scheme.is_split}, "
            f"tolerance={self.tolerance}, least={self.least}, most={self.most}, "
            f"added_noise={self.added_noise})"
        )
        return (
            name
            if self.negligible == 1e-12
            else f"{name}, with {self.negligible or 'nothing'} negligible"
        )


ADAPTIVE = Steps()


def careful_steps(units: Units, steps: Steps) -> Steps:
    """Error control alone would stride over a pulse that none of its stages lands on."""
    can_hide = any(any(each.code.can_hide_a_feature) for each in units.templates)
    return steps._replace(least=STEPS_TO_SEE_A_FEATURE) if can_hide else steps


def interval_doubts(units: Units) -> list[str]:
    """Careful steps are also no longer than an eighth of the model's interval."""
    intervals = np.median(np.concatenate([each.timetable.intervals for each in units.series]))
    if careful_steps(units, ADAPTIVE) == ADAPTIVE or intervals <= STEPS_TO_SEE_A_FEATURE:
        return []
    return [
        f"this will be slow: the model can change briefly, and a typical gap is {intervals:.0f} "
        "times its interval, every one of which is searched for that; if nothing is so brief, set "
        "interval to the length of a gap"
    ]


class Record(NamedTuple):
    """One run, with a row for each observation. Moments are a mean and then a covariance."""

    log_likelihood: float
    shares: np.ndarray
    start: np.ndarray
    predicted: np.ndarray
    filtered: np.ndarray
    sites: np.ndarray
    maps: np.ndarray
    updates: np.ndarray
    is_diffuse: bool = False  # the start is so wide that its variance was carried apart

    @property
    def is_whole(self) -> bool:
        return not math.isnan(self.log_likelihood) and math.isfinite(self.filtered.sum())


def means_and_spreads(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    d = math.isqrt(moments.shape[-1])
    return moments[..., :d], np.sqrt(np.abs(moments[..., d :: d + 1]))


class UnitFilter:
    """The filter for one problem's code, on its own data or on those of other units like it.

    It is exact if the formulas prove that. `is_given_start`, it is for one draw of the start at a
    time. The parameters at the places `free` may be given values other than the problem's own.
    """

    def __init__(
        self,
        problem: Problem,
        steps: Steps = ADAPTIVE,
        is_given_start: bool = False,
        free: frozenset[int] = frozenset(),
    ) -> None:
        self.problem, self.steps, self._is_given_start = problem, steps, is_given_start
        self.work = 0
        self.rounded_runs = 0  # that failed, since rounding would have hidden a slow rate
        self.has_vanished = False  # in any run, a component was negligible
        self._was_diffuse = False  # the last run
        code, start = problem.code, problem.start
        structure = problem.structure(is_given_start, free)
        self.structure = structure = code.all_noisy(structure) if steps.added_noise else structure
        self.is_exact = (
            structure.is_gaussian
            and start.is_exact
            and not code.has_jumps
            and (is_given_start or (start.is_affine and not (problem.scales and start.count)))
            and (is_given_start or not (start.count and code.signature.is_scheduled))
            and not (steps.scheme.is_split or code.draws_at_random or steps.added_noise)
        )
        has_varying_covariate = bool(code.dynamics_clock) and problem.series.is_stepwise is not True
        self.is_adaptive = steps.level is None and (
            not structure.has_constant_rates or has_varying_covariate
        )
        self._templates: dict[int, Gaussian] = {}  # for each kind of number

    def _settings(self, numbers: int) -> Gaussian:
        code, steps, d = self.problem.code, self.steps, self.problem.state.dimension
        is_euler = steps.level is not None and not steps.scheme.is_split
        loops = code.gaussian(self.structure, is_euler, numbers)
        sizes = {"dimension": d, "numbers": numbers}
        has_covariance, moving = bool(self.structure.random), len(self.structure.varying)
        if steps.level is None:
            cross = cross_adaptively if self.is_adaptive else cross_exactly
        else:
            cross = steps.scheme.cross
        lands_on_time = steps.level is None and 0 in code.dynamics_clock
        switches = (self.is_adaptive or lands_on_time) and loops.switches
        moves_tangents = switches and numbers == DUALS
        formulas = {
            "drift": (self.is_adaptive or switches) and not has_covariance and loops.drift,
            "switches": switches,
            **{name: getattr(loops, name) for name in _FORMULAS},
        }
        return Gaussian(
            **sizes,
            **{name: loop.address for name, loop in formulas.items() if loop},
            lines=len(loops.line_components),
            line_components=address(loops.line_components),
            accumulators=address(code.accumulators),
            observed=address(code.observed),
            counted=sum((c in code.counts) << k for k, c in enumerate(code.signature.observed)),
            targets=code.targets(numbers).address if len(code.observed) else 0,
            switch_count=len(loops.switch_formulas) if switches else 0,
            pass_switches=pass_switches.address_for(**sizes) if moves_tangents else 0,
            varying=address(loops.varying),
            moving=moving,
            has_covariance=has_covariance,
            is_quadratic=loops.is_quadratic,
            is_exact=self.is_exact,
            is_clipped=code.natural.is_clipped,
            has_hidden_noise=bool(code.hidden_in_noise & self.structure.random),
            reads_clock=code.reads_clock,
            cross=cross.address_for(
                **sizes, **{"moving": moving} if cross is cross_exactly else {}
            ),
            weigh_line=weigh_line.address_for(**sizes) if loops.line_densities else 0,
            dosing=cross_with_doses.address_for(**sizes) if code.is_timed else 0,
            level=steps.level or 0,
            added_noise=steps.added_noise,
            first_constant=code.signature.parameter_count,
            constant_count=len(code.signature.constants),
            point_size=len(self.problem.parameters),
            held=self.problem.held,
        )

    def start_moments(
        self, parameters: np.ndarray, clocks: np.ndarray, z: np.ndarray | None
    ) -> np.ndarray:
        z = np.zeros((len(parameters), self.problem.start.count)) if z is None else z
        states, slopes = self.problem.starts(parameters, clocks, z)
        d = states.shape[1]
        moments = np.zeros((len(states), d + d * d))
        moments[:, :d] = states
        if slopes.size and not self._is_given_start:
            with np.errstate(all="ignore"):
                moments[:, d:] = (slopes @ slopes.swapaxes(1, 2)).reshape(-1, d * d)
        return moments

    def run(self, runs: int, **arrays: np.ndarray) -> np.ndarray:
        """The log-likelihoods. `arrays` are the inputs and outputs that `Gaussian` describes.

        If the `points` have a third axis, for their tangents or lanes, then so do all the `Reals`.
        """
        numbers = _NUMBERS[parts := arrays["points"].shape[2:]]
        if (template := self._templates.get(numbers)) is None:
            template = self._templates[numbers] = self._settings(numbers)
        g, course, own = Gaussian.from_buffer_copy(template), Course(), self.problem.course
        sizes = {
            "memory": memory_size(g.dimension, g.point_size, own.covariates, own.width),
            "switch_values": 4 * g.switch_count,
            "log_likelihoods": runs,
        }
        arrays |= {name: np.zeros((size, *parts)) for name, size in sizes.items()}
        arrays["cursors"] = np.zeros(own.covariates + 1, np.int64)
        g.responses *= "fitted" in arrays
        g.runs, g.tolerance, g.negligible = runs, self.steps.tolerance, self.steps.negligible
        g.least_steps, g.most_steps = self.steps.least, self.steps.most
        g.course = ctypes.addressof(course)
        for name, array in arrays.items():
            setattr(g, name, address(array))
        while not run_filters(g):
            progress.report(0)
        # Stiff steps are compiled only for a model that needs them. Lanes could not share a pivot.
        if g.stiff_steps and numbers != LANES:
            template.stiff_step = stiff_step.address_for(dimension=g.dimension, numbers=g.numbers)
            return self.run(runs, **arrays)
        self.work += g.steps * (1 if numbers == PLAIN else _WORK_OF_A_VECTOR)
        self.rounded_runs += g.rounded_runs * (numbers != LANES)
        self._was_diffuse = bool(g.is_diffuse)
        self.has_vanished |= bool(g.has_vanished)
        return arrays["log_likelihoods"]

    def record(self, z: np.ndarray | None = None, jitters: np.ndarray | None = None) -> Record:
        """On the problem's own data. `z` is where to take the start, or to linearise it."""
        problem = self.problem
        start = self.start_moments(
            problem.parameters[None], problem.first_clock[None], None if z is None else z[None]
        )
        return self._record(start, jitters)

    def record_from(self, state: np.ndarray) -> Record:
        """The same from one known state, in place of the model's start."""
        return self._record(np.append(state, np.zeros(len(state) ** 2))[None], None)

    def _record(self, start: np.ndarray, jitters: np.ndarray | None) -> Record:
        problem, first = self.problem, np.zeros(1, np.int64)
        n, d, parameters = problem.course.count, problem.state.dimension, problem.parameters
        widths = dict.fromkeys(("predicted", "filtered", "sites"), d + d * d)
        widths |= {"maps": 2 * d * d, "updates": (d + 1 + problem.course.exact_width) * (2 * d + 2)}
        outputs = {"shares": np.zeros(n)} | {name: np.zeros((n, w)) for name, w in widths.items()}
        (value,) = self.run(
            1,
            **dict.fromkeys(("unit_of", "point_of", "start_of"), first),
            courses=np.frombuffer(memoryview(problem.course), np.int64),
            constants=parameters[problem.code.signature.parameter_count :],
            points=parameters,
            starts=start,
            **({} if jitters is None else {"jitters": jitters}),
            **outputs,
        )
        return Record(float(value), start=start[0], **outputs, is_diffuse=self._was_diffuse)

    def rates(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The drift's Jacobian and the noise's covariance at each of these states, at the start's
        time. Both are NaN where the model is not defined."""
        problem, d = self.problem, states.shape[1]
        loop = problem.code.gaussian(self.structure, False).rates
        out = np.zeros((len(states), d + 2 * d * d))
        inputs = address(problem.parameters), address(problem.first_clock), 0, 0
        for state, row in zip(np.ascontiguousarray(states), out, strict=True):
            loop.call(address(state), 1, 1, 1, 0.0, *inputs, address(row), 0)
        out[~np.isfinite(out).all(axis=1)] = math.nan
        jacobians, covariances = np.moveaxis(out[:, d:].reshape(-1, 2, d, d), 1, 0)
        return jacobians, covariances

    def inputs(
        self,
        group: Group,
        points: np.ndarray,
        point_of: np.ndarray,
        unit_of: np.ndarray,
    ) -> dict[str, np.ndarray]:
        """For a run of each pair of a point and one of the group's units."""
        parameters, start = self.problem.parameters_at(points), self.problem.start
        if not (start.varies_by_unit and len(group.places) > 1):
            clocks = self.problem.first_clock[None].repeat(len(points), axis=0)
            starts, start_of = self.start_moments(parameters, clocks, None), point_of
        else:
            own, first = parameters[point_of], self.problem.code.signature.parameter_count
            own[:, first : first + group.constants.shape[1]] = group.constants[unit_of]
            starts = self.start_moments(own, group.first_clocks[unit_of], None)
            start_of = np.arange(len(unit_of))
        tables = {"courses": group.courses, "constants": group.constants, "starts": starts}
        rows = {"unit_of": unit_of, "point_of": point_of, "start_of": start_of}
        return {"points": parameters} | tables | rows


_FORMULAS = (
    "rates",
    "constrain",
    "on_event",
    "doses",
    "joint_density",
    "line_densities",
    "responses",
)


class GaussianFilter:
    """The same for all of a panel's units. The arguments are those of `UnitFilter`."""

    def __init__(
        self,
        units: Units,
        steps: Steps = ADAPTIVE,
        is_given_start: bool = False,
        free: frozenset[int] = frozenset(),
    ) -> None:
        self.units, self.steps = units, steps
        self.filters = [UnitFilter(each, steps, is_given_start, free) for each in units.templates]
        self.is_exact = all(each.is_exact for each in self.filters)
        self.is_adaptive = any(each.is_adaptive for each in self.filters)
        self._own_inputs: list[dict[str, np.ndarray]] = []

    @property
    def work(self) -> int:
        """Evaluations of the model so far."""
        return sum(each.work for each in self.filters)

    def tighten(self, steps: Steps) -> None:
        """Only their error control may differ."""
        self.steps = steps
        for each in self.filters:
            each.steps = steps

    def _inputs(self, points: np.ndarray) -> list[dict[str, np.ndarray]]:
        return [
            own.inputs(group, points, *np.divmod(np.arange(len(points) * size), size))
            for own, group in zip(self.filters, self.units.groups, strict=True)
            for size in [len(group.places)]
        ]

    def by_unit(self, points: np.ndarray | None = None) -> np.ndarray:
        """(points, units): the log-likelihoods. One is NaN where the filter failed."""
        if points is None:
            inputs = self._own_inputs = self._own_inputs or self._inputs(self.units.point[None])
        else:
            inputs = self._inputs(points)
        values = np.empty((len(inputs[0]["points"]), len(self.units)))
        for own, group, arrays in zip(self.filters, self.units.groups, inputs, strict=True):
            runs = np.arange(len(values) * len(group.places)).reshape(len(values), -1)
            if own.is_exact and len(values) >= MANY_POINTS:
                found = side_by_side(own.run, arrays, runs.T)
            else:
                found = own.run(runs.size, **arrays)
            values[:, group.places] = found[runs]
        return values
