"""What kind of filter to run, and the limits on its size."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._compiler.steps.schemes import EULER, Scheme
from .._data.series import Series
from .._data.timetable import MAX_LEVEL, MAX_STEPS_PER_GAP
from .._support.checks import finite_number, true_or_false, whole_number
from .._support.memory import check_bytes
from ..kernels.memory import bytes_needed

MAX_PARTICLES = 2**30
MAX_STEPS = 10**13


@dataclass(frozen=True)
class FilterShape:
    """A plain filter at `level`, or a pair at `level` and `level - 1`."""

    level: int
    particles: int
    is_pair: bool

    def __post_init__(self) -> None:
        name = "the level of a pair" if self.is_pair else "level"
        level = whole_number(name, self.level, int(self.is_pair), MAX_LEVEL)
        object.__setattr__(self, "level", level)
        particles = whole_number("particles", self.particles, 1, MAX_PARTICLES)
        object.__setattr__(self, "particles", particles)

    @property
    def members(self) -> int:
        return 1 + self.is_pair

    def steps(self, series: Series) -> int:
        """Euler steps, fine and coarse, over the whole series."""
        fine = self.particles * (series.timetable.total_intervals << self.level)
        return fine + self.is_pair * fine // 2


@dataclass(frozen=True)
class FilterOptions:
    """How a filter moves and resamples. The defaults are the paper's."""

    ess_threshold: float = 0.25
    coupling: str = "maximal"
    guided: bool = False
    quasi_random: bool = False
    # The rest are for the library's own use.
    reports_means: bool = True
    looks_ahead: bool = False  # past the next observation; only the final likelihood is then right
    unguided_period: int = 32  # one particle in this many ignores the guide
    is_systematic: bool = False  # loses the fewest paths; a pair needs the sorted coupling for it
    scheme: Scheme = EULER
    sort_by: int | None = None  # one component of a vector state, in place of Hilbert's curve

    def __post_init__(self) -> None:
        if not 0 <= finite_number("ess_threshold", self.ess_threshold) <= 1:
            raise ValueError(f"ess_threshold must be between 0 and 1, not {self.ess_threshold}")
        if self.coupling not in ("maximal", "sorted"):
            raise ValueError(f"coupling must be 'maximal' or 'sorted', not {self.coupling!r}")
        true_or_false("guided", self.guided)
        true_or_false("quasi_random", self.quasi_random)

    def _asdict(self) -> dict[str, object]:
        """For a stored result, whose filters always take Euler steps."""
        return {name: value for name, value in vars(self).items() if name != "scheme"}


def check_memory(dimension: int, shapes: Sequence[FilterShape]) -> None:
    needed = sum([bytes_needed(each.particles, each.members, dimension) for each in shapes])
    check_bytes(needed, "these particles need", "use fewer, and repeat the run")


def check_steps(series: Series, shapes: Sequence[FilterShape]) -> None:
    """Refuse work that could not be interrupted, or would take many hours."""
    level = max([each.level for each in shapes])
    longest = series.timetable.most_intervals << level
    if longest > MAX_STEPS_PER_GAP:
        raise ValueError(
            f"the longest gap takes {longest} steps at level {level}, past the limit of "
            f"{MAX_STEPS_PER_GAP} steps a gap; lower the level or raise the model's interval"
        )
    steps = sum([each.steps(series) for each in shapes])
    if steps > MAX_STEPS:
        raise ValueError(
            f"this takes {steps:.2g} Euler steps, past the limit of {MAX_STEPS:.0e} for one call; "
            "lower the level or the number of particles"
        )
