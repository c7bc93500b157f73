"""The explicit step: the method of Dormand and Prince (1980), of order 5."""

from ..lowlevel import pointer
from .state import Gaussian, moving_size, slopes

# Each stage's share of the step, and the weights of the slopes before it. The last is the result.
_STAGES = (
    (1 / 5, (1 / 5,)),
    (3 / 10, (3 / 40, 9 / 40)),
    (4 / 5, (44 / 45, -56 / 15, 32 / 9)),
    (8 / 9, (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729)),
    (1.0, (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656)),
    (1.0, (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)),
)
_ERROR_WEIGHTS = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
LAST_STAGE = len(_STAGES)  # its slope is the first of the next step


def explicit_step(g: Gaussian, t: float, h: float) -> None:
    """From `mean` and its slope in the first row of `stages`, to `trial` and its `error`."""
    size, k = moving_size(g), g.stages
    for stage, (share, weights) in enumerate(_STAGES, start=1):
        for i in range(size):
            total = -0.0  # which, unlike 0.0, costs no addition
            for j, weight in enumerate(weights):
                total += weight * k[j * size + i]
            g.trial[i] = g.mean[i] + h * total
        slopes(g, g.trial, t + share * h, pointer(k, stage * size))
    for i in range(size):
        total = -0.0
        for j, weight in enumerate(_ERROR_WEIGHTS):
            total += weight * k[j * size + i]
        g.error[i] = h * total
