"""The one place where a model and its data are given a method."""

from collections.abc import Iterator

from .._compiler.compiled import UNTIMED
from .._compiler.steps.scales import Scale
from .._gaussian import filter as gaussian
from .._problem.units import Units
from .._support.seeds import Key
from .integrated.integral import Integrated
from .integrated.modes import MOST_NORMALS
from .particles.likelihood import Particles
from .refusals import OutOfReach
from .solved import PRECISE, Solved

Likelihood = Solved | Integrated | Particles

_INTEGRAL_ERROR = 0.05  # where no error was asked for. It sets the solver's steps
_UNSOLVED = (
    "the model fails, or gives the data no likelihood, at these parameters; look for a prediction "
    "of 0 where the error is in proportion (as before a lag ends), for a Dose with a negative "
    "number, and at a steady state for a state that never settles"
)


def candidates(
    units: Units,
    level: int | None,
    key: Key,
    *,
    free: frozenset[int] = frozenset(),
    error: float = _INTEGRAL_ERROR,
    solver_error: float = PRECISE,
) -> Iterator[Likelihood]:
    """The methods that the model's formulas allow, the quickest first. Particles come last.

    None does any work until it is asked. One that then proves not to be `is_possible`, or has no
    answer to a request, leaves that to the next. The parameters at the places `free` may later be
    given other values.
    """
    if level is not None and any(each.code.is_timed for each in units.templates):
        raise ValueError(UNTIMED)
    plain = _on_logs_if_linear(units, level, free)
    if _is_exact(plain, False, free):
        yield Solved(plain, level, min(solver_error, error), free)
    counts = {each.start.count for each in plain.templates}
    if len(counts) == 1 and 0 < counts.pop() <= MOST_NORMALS and _is_exact(plain, True, free):
        yield Integrated(plain, level, error, key, free)
    if any(each.code.is_timed for each in units.templates):
        raise OutOfReach(_UNSOLVED if _is_exact(plain, True, free) else UNTIMED)
    yield Particles(units, level, key)


def _is_exact(units: Units, is_given_start: bool, free: frozenset[int]) -> bool:
    if units.templates[0].state.dimension > gaussian.MOST_COMPONENTS:
        return False
    return gaussian.GaussianFilter(units, gaussian.ADAPTIVE, is_given_start, free).is_exact


def _on_logs_if_linear(units: Units, level: int | None, free: frozenset[int]) -> Units:
    """A state that grows in proportion, as a price does, may be linear and normal as a logarithm.

    That is not so of its Euler chain. A start that is not positive then fails, as NaN.
    """
    logs = units.templates[0].code.grows_in_proportion
    if level is not None or not logs:
        return units
    on_logs = units.rescaled([Scale(c, "log") for c in logs])
    return on_logs if _is_exact(on_logs, True, free) else units
