"""Switches, where the slopes of the moment equations jump; and carrying tangents through them.

Steps land on a switch that time alone brings about. Error control makes any step across another one
short, so that is sought on a straight line.

If a parameter delays the switch by dt, the state after it changes by dt times the jump. Where both
sides drive the state back to the switch, it slides along it (Filippov 1988), and the same jump then
keeps the tangents on it.
"""

import math

from ..lowlevel import call, copy, pointer
from ..moving import just_before
from ..structs import Floats, Reals
from ..translation.builtins import plain
from ..translation.entry import MatrixEntry
from ..translation.lanes import anywhere
from .algebra import add_multiple
from .state import Gaussian, evaluate, moving_size, set_time, slopes

_HALVINGS, _HALVINGS_OF_TIME = 24, 44  # the second leave less than `just_before` takes off
# For the rate at which a switch is approached: of the step; but of the time, if that is more.
_NUDGE, _LEAST_NUDGE = 1e-4, 1e-8
_MOST_IN_A_STEP = 8


def _read(g: Gaussian, x: Floats, time: float, row: int) -> Reals:
    """Each switch's side, and then a smooth function whose level sets the switch."""
    out = pointer(g.switch_values, 2 * row * g.switch_count)
    set_time(g, time)
    evaluate(g, g.switches, x, x, out)
    return out


def _move_to(g: Gaussian, end: Floats, share: float, count: int) -> None:
    for i in range(count):
        g.error[i] = g.mean[i] + share * (end[i] - g.mean[i])


def _first_changed(g: Gaussian, end: Floats, t: float, h: float, share: float) -> int:
    """Since row 0, at this share of the way. It is -1 if none has."""
    _move_to(g, end, share, g.dimension)
    now = _read(g, g.error, t + share * h, 1)
    for k in range(g.switch_count):
        if anywhere(now[2 * k] != g.switch_values[2 * k]):
            return k
    return -1


def _approach(g: Gaussian, k: int, time: float, h: float, slope: Floats) -> float:
    """How fast switch k's function changes along this slope, from the state in `error`."""
    nudge = max(_NUDGE * h, _LEAST_NUDGE * abs(time))
    nudge = nudge if time + nudge < g.last_time else -nudge
    copy(g.error, g.vector, g.dimension)
    add_multiple(nudge, slope, g.vector, g.dimension)
    later = _read(g, g.vector, time + nudge, 1)
    return (later[2 * k + 1] - g.switch_values[2 * k + 1]) / nudge


def next_switch(g: Gaussian, time: float, end: float) -> float:
    """The first time at which one would be past, were the state to stand still; or the `end`."""
    g.last_time, low, high = just_before(end, end - time), time, end
    _read(g, g.mean, time, 0)
    for _ in range(_HALVINGS_OF_TIME * (_first_changed(g, g.mean, end, 0.0, 0.0) >= 0)):
        middle = (low + high) / 2
        if _first_changed(g, g.mean, middle, 0.0, 0.0) < 0:
            low = middle
        else:
            high = middle
    return high


def pass_the_switch_at(g: Gaussian, time: float, length: float, end: float) -> None:
    """At the end of a piece of this length, which `next_switch` gave."""
    g.last_time, before = end, just_before(time, length)
    copy(g.mean, g.trial, moving_size(g))
    call(g.pass_switches, (g, before, 2 * (time - before)))


def _pass_the_next(
    g: Gaussian, end: Floats, t: float, h: float, low: float, crosses: bool
) -> float:
    """The share of the way at which it has been passed; or 1, if there is none after `low`."""
    size, high = moving_size(g), 1.0
    _move_to(g, end, low, g.dimension)
    _read(g, g.error, t + low * h, 0)
    if _first_changed(g, end, t, h, high) < 0:
        return high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if _first_changed(g, end, t, h, middle) < 0:
            low = middle
        else:
            high = middle
    k, before, after = _first_changed(g, end, t, h, high), g.first_slope, g.nudged_slope
    _move_to(g, end, high, size)
    slopes(g, g.error, t + high * h, after)
    _move_to(g, end, low, size)
    slopes(g, g.error, t + low * h, before)
    level = _read(g, g.error, t + low * h, 0)[2 * k + 1]
    arrival = plain(_approach(g, k, t + low * h, h, before))
    departure = plain(_approach(g, k, t + low * h, h, after))
    slides = arrival * departure < 0
    rate = arrival - departure if slides else arrival
    if (crosses or slides) and math.isfinite(1 / rate):
        delay = (plain(level) - level) / rate
        for i in range(size):
            change = plain(before[i] - after[i]) * delay
            g.mean[i], g.trial[i] = g.mean[i] + change, g.trial[i] + change
    return high


@MatrixEntry
def pass_switches(g: Gaussian, t: float, h: float) -> int:
    """Mend the tangents of `trial`, the end of a step from `mean`. Returns whether any changed."""
    share, passed = 0.0, -1
    while share < 1 and passed < _MOST_IN_A_STEP:
        share, passed = plain(_pass_the_next(g, g.trial, t, h, share, True)), passed + 1
    if passed == 0:  # a sliding state can end each step on one side, so look straight ahead too
        slopes(g, g.mean, t, g.time_slope)
        for i in range(moving_size(g)):
            g.time_slope[i] = g.mean[i] + h * g.time_slope[i]
        passed = int(_pass_the_next(g, g.time_slope, t, h, 0.0, False) < 1)
    return passed
