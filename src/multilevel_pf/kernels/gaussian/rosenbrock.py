"""The stiff step: Rodas5P (Steinebach, 2023), a Rosenbrock method of order 5.

Each stage solves (I - gamma h J) k = gamma h (f(u) + sum of c_j k_j / h + h d df/dt), where J is
the Jacobian of the moment equations. That is block triangular, and each of its diagonal blocks is
made of A = da/dx. So one LU factorisation of I - gamma h A serves every stage, for the mean, for F
and for Q, and would serve sensitivities to parameters in the way that it serves F.
"""

from ..lowlevel import copy, fill, never_inlined, pointer
from ..structs import Floats
from ..translation.entry import MatrixEntry
from .algebra import ROUNDING, add_multiple, identity, lu_factor, lu_solve, multiply, sandwich
from .state import MOST_DOUBLINGS, Gaussian, moving_size, rates_at, slopes

_GAMMA = 0.21193756319429014
_ENDING = (
    -7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
    0.030198172008377946,
)  # fmt: skip
# Each stage's share of the step, its d, and the weights a_j and c_j of the stages before it. The
# result is the last stage's u + k, and that k is the error.
_STAGES = (
    (0.0, _GAMMA, (), ()),
    (0.6358126895828704, -0.42387512638858027, (3.0,), (-14.155112264123755,)),
    (
        0.4095798393397535, -0.3384627126235924,
        (2.849394379747939, 0.45842242204463923),
        (-17.97296035885952, -2.859693295451294),
    ),
    (
        0.9769306725060716, 1.8046452872882734,
        (-6.954028509809101, 2.489845061869568, -10.358996098473584),
        (147.12150275711716, -1.41221402718213, 71.68940251302358),
    ),
    (
        0.4288403609558664, 2.325825639765069,
        (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
        (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    ),
    (
        1.0, 0.0, _ENDING,
        (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
         -0.6610691825249471),
    ),
    (
        1.0, 0.0, (*_ENDING, 1.0),
        (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
         -19.097331116725623, -28.087943162872662),
    ),
    (
        1.0, 0.0, (*_ENDING, 1.0, 1.0),
        (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
         -40.06618937091002, -54.66780262877968, -9.48861652309627),
    ),
)  # fmt: skip
_NUDGE = 1e-6  # of a step, for the derivatives that no formula gives


def factorise(g: Gaussian, length: float) -> None:
    """Keep the LU factors of I - length A, for the A of the last call of `rates_at`."""
    d = g.dimension
    identity(g.lu, d)
    add_multiple(-length, pointer(g.values, d), g.lu, d * d)
    lu_factor(g.lu, d, g.pivots)


def _prepare_lyapunov(g: Gaussian) -> None:
    """With W = (I - gamma h A)^-1 and M = I - W, keep W, and M^(2^k) until that is negligible."""
    d = g.dimension
    identity(g.inverse, d)
    lu_solve(g.lu, g.pivots, d, g.inverse, d)
    identity(g.powers, d)
    add_multiple(-1.0, g.inverse, g.powers, d * d)
    g.doublings, size = 0, 1.0
    while size > ROUNDING and g.doublings < MOST_DOUBLINGS:
        power = pointer(g.powers, g.doublings * d * d)
        multiply(power, power, d, d, d, pointer(power, d * d))
        g.doublings, size = g.doublings + 1, 0.0
        for k in range(d * d):
            size = max(size, abs(power[d * d + k]))


def _solve_lyapunov(g: Gaussian, right: Floats) -> None:
    """Replace R by the X with X - gamma h (A X + X A') = R.

    X is the sum over k of M^k W R W' M'^k, which Smith's (1968) iteration doubles in length.
    """
    d = g.dimension
    sandwich(g.inverse, right, d, g.spare)
    for k in range(g.doublings):
        copy(right, g.other, d * d)
        sandwich(pointer(g.powers, k * d * d), g.other, d, g.spare)
        add_multiple(1.0, g.other, right, d * d)


@never_inlined
def _solve_stage(g: Gaussian, t: float, h: float, k: Floats) -> None:
    """Replace gamma h times a stage's right side by the stage."""
    d, size, moved = g.dimension, moving_size(g), g.error
    lu_solve(g.lu, g.pivots, d, k, 1)
    if g.has_covariance:
        # F and Q change with A and b, and so with the mean.
        copy(g.mean, moved, size)
        add_multiple(_NUDGE, k, moved, d)
        slopes(g, moved, t, g.nudged_slope)
        for i in range(d, size):
            k[i] += _GAMMA * h / _NUDGE * (g.nudged_slope[i] - g.first_slope[i])
        lu_solve(g.lu, g.pivots, d, pointer(k, d), d)
        _solve_lyapunov(g, pointer(k, d + d * d))


def _differentiate_by_time(g: Gaussian, t: float, h: float) -> None:
    size, later = moving_size(g), t + max(_NUDGE * h, 1e-15 * abs(t))
    fill(g.time_slope, size, 0.0)
    if g.reads_clock:
        slopes(g, g.mean, later, g.time_slope)
        for i in range(size):
            g.time_slope[i] = (g.time_slope[i] - g.first_slope[i]) / (later - t)


@MatrixEntry
def stiff_step(g: Gaussian, t: float, h: float) -> int:
    """From `mean`, to `trial` and its `error`."""
    size, k = moving_size(g), g.stages
    slopes(g, g.mean, t, g.first_slope)
    rates_at(g, g.mean, t)
    factorise(g, _GAMMA * h)
    if g.has_covariance:
        _prepare_lyapunov(g)
    _differentiate_by_time(g, t, h)
    for stage, (share, time_weight, weights, couplings) in enumerate(_STAGES):
        own = pointer(k, stage * size)
        for i in range(size):
            total = g.mean[i]
            for j, weight in enumerate(weights):
                total += weight * k[j * size + i]
            g.trial[i] = total
        if stage:
            slopes(g, g.trial, t + share * h, own)
        else:
            copy(g.first_slope, own, size)
        for i in range(size):
            total = h * (own[i] + time_weight * h * g.time_slope[i])
            for j, weight in enumerate(couplings):
                total += weight * k[j * size + i]
            own[i] = _GAMMA * total
        _solve_stage(g, t, h, own)
    copy(own, g.error, size)
    add_multiple(1.0, own, g.trial, size)
    return 0
