"""The ways in which particles step through time. A pair's members share their noise in each."""

from dataclasses import dataclass

from ...kernels.gaussian.stepping import (
    cross_by_euler,
    cross_by_implicit_splitting,
    cross_by_splitting,
)
from ...kernels.jumps import rows
from ...kernels.translation.entry import MatrixEntry
from .flows import Flow, ros2, runge_kutta


@dataclass(frozen=True, eq=False)
class Scheme:
    """With a `flow`, a step is Strang's splitting: half the noise, the flow, and the other half.

    Those kicks of noise keep to the model's `walls`. With no flow, the step is Euler's.
    """

    name: str  # in this module, and so in a pickle
    description: str
    order: int  # of the error in a mean, if the noise is constant. Otherwise it is 1
    flow: Flow | None
    cross: MatrixEntry  # the same steps in the Gaussian filter, which forecasts their bias
    jumps: int = rows.EULER_MULTINOMIAL  # how those are taken, in a model that has any

    @property
    def is_split(self) -> bool:
        return self.flow is not None

    def __reduce__(self) -> str:
        return self.name


EULER = Scheme("EULER", "", 1, None, cross_by_euler)
SPLIT = Scheme("SPLIT", "split steps", 2, runge_kutta, cross_by_splitting)
IMPLICIT = Scheme("IMPLICIT", "implicit split steps", 2, ros2, cross_by_implicit_splitting)
SCHEMES = EULER, SPLIT, IMPLICIT
# In place of SPLIT, for a model with jumps.
LEAPS = Scheme("LEAPS", "trapezoidal leaps", 2, runge_kutta, cross_by_splitting, rows.LEAPS)
EVENTS = Scheme("EVENTS", "exact events", 2, runge_kutta, cross_by_splitting, rows.EVENTS)
