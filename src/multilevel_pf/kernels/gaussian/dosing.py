"""Doses whose times are the model's to say, steady states, and resets. NONMEM's rules hold.

Each run keeps a list of the changes that are still to come. A change is four numbers: how long
after the leg's start it is due, its component, an amount to add, and a rate to add.
"""

import math

from ..lowlevel import call, copy, fill, pointer
from ..moving import just_before
from ..structs import Floats, Reals
from ..translation.duals import largest_tangent
from ..translation.entry import MatrixEntry
from ..translation.lanes import everywhere, largest
from .algebra import add_multiple
from .state import (
    MOST_CHANGES,
    Gaussian,
    apply_event,
    carry_covariance,
    evaluate,
    rates_at,
    set_time,
)

_AMT, _RATE, _DUR, _SS, _II, _EVID = 0, 2, 3, 4, 5, 6  # a record's items, as in `_data.dosing`
_MOST_CYCLES = 20_000
_AT_THE_END = 1 - 1e-12  # of a leg. A change that is due then follows the observation


def _change(g: Gaussian, k: int) -> Reals:
    return pointer(g.changes, 4 * k)


def _expect(g: Gaussian, delay: float, component: float, amount: float, rate: float) -> None:
    own = _change(g, g.change_count)
    own[0], own[1], own[2], own[3] = delay, component, amount, rate
    g.change_count += 1


def _make(g: Gaussian, k: int, due: float, time: float) -> None:
    """In the lanes where it is `due`.

    If a parameter delays the change by dt, the state gains dt times the jump in its drift.
    """
    own, d = _change(g, k), g.dimension
    delay, c, is_due = own[0] - due, int(own[1]), own[0] <= due
    if largest_tangent(delay) > 0:
        rates_at(g, g.mean, time)
        add_multiple(delay, g.values, g.mean, d)
    g.mean[c], g.inflow[c] = g.mean[c] + is_due * own[2], g.inflow[c] + is_due * own[3]
    if largest_tangent(delay) > 0:
        rates_at(g, g.mean, time)
        add_multiple(-delay, g.values, g.mean, d)
    own[0] = math.inf if is_due else own[0]
    if everywhere(own[0] == math.inf):
        g.change_count -= 1
        copy(_change(g, g.change_count), own, 4)
        if own[3] < 0 and g.change_count == 0:  # rounding must not leave a trickle
            fill(g.inflow, d, 0.0)


def _advance(g: Gaussian, leg: int, length: float, first: int) -> bool:
    """From the leg's start, making the changes from number `first` on as they fall due."""
    time, done = g.course.edges[leg], 0.0
    while True:
        due, soonest = _AT_THE_END * length, -1
        for k in range(first, g.change_count):
            own = -largest(-_change(g, k)[0])
            if own <= due:
                due, soonest = own, k
        stop = length if soonest < 0 else max(due, done)
        if stop > done and not call(g.cross, (g, leg, time + done, stop - done)):
            return False
        if soonest < 0:
            break
        _make(g, soonest, due, time + stop)
        done = stop
    for k in range(first, g.change_count):
        _change(g, k)[0] -= length
    return True


def _give(g: Gaussian, record: Floats) -> bool:
    """False if the model's numbers are invalid. `dose` has what `_compiler.steps.doses` says."""
    if not g.doses:
        apply_event(g, record)
        return True
    c, lag, amount = g.dose[0], g.dose[1], g.dose[2] * record[_AMT]
    rate = g.dose[4] if record[_RATE] == -1 else record[_RATE]
    length = g.dose[3] if record[_RATE] == -2 else record[_DUR]
    if record[_RATE] == -1 or record[_RATE] > 0:
        length = amount / rate
    if not (min(lag, min(amount, length)) >= 0 and math.isfinite(lag + amount + length)):
        return False
    if g.change_count + 2 > MOST_CHANGES:
        return False
    if length > 0:
        _expect(g, lag, c, 0.0, amount / length)
        _expect(g, lag + length, c, 0.0, -amount / length)
    else:
        _expect(g, lag, c, amount, 0.0)
    return True


def _start_afresh(g: Gaussian) -> None:
    d = g.dimension
    copy(g.first_mean, g.mean, d)
    fill(g.inflow, d, 0.0)
    fill(g.other, d * d, 0.0)
    fill(g.third, d * d, 0.0)
    carry_covariance(g, g.other, g.third)


def _relative_change(g: Gaussian, before: Floats) -> float:
    worst = 0.0
    for c in range(g.dimension):
        change = abs(g.mean[c] - before[c]) + largest_tangent(g.mean[c] - before[c])
        size = abs(g.mean[c]) + largest_tangent(g.mean[c]) + change
        worst = max(worst, change / size if change > 0 and not g.accumulators[c] else 0.0)
    return worst


def _settle(g: Gaussian, leg: int, record: Floats, first: int) -> bool:
    """Repeat the dose, with the clock stopped, until the state before it no longer changes."""
    d, period, last = g.dimension, record[_II], math.inf
    if record[_AMT] == 0 and record[_RATE] != 0:  # an infusion that has always run
        g.inflow[int(g.dose[0])], period = g.dose[4] if record[_RATE] < 0 else record[_RATE], 0.0
    for cycle in range(_MOST_CYCLES):
        copy(g.mean, g.last_cycle, d)
        g.step, waiting = math.inf, g.change_count
        length = period if period > 0 else 1.5 ** float(min(cycle, 60))
        if (period > 0 and not _give(g, record)) or not _advance(g, leg, length, first):
            return False
        change = largest(_relative_change(g, g.last_cycle))
        is_settled = change <= g.tolerance * max(1 - change / last, 0.01)
        if is_settled and g.change_count == waiting:
            for c in range(d):
                g.mean[c] = 0.0 if g.accumulators[c] else g.mean[c]
            fill(g.inflow, d * (period == 0), 0.0)
            return True
        last = change
    return False


def _at_steady_state(g: Gaussian, leg: int, record: Floats) -> bool:
    """SS = 2 adds it to what is there. Any other takes the place of that."""
    d, is_added = g.dimension, record[_SS] == 2
    kept, moments = g.set_aside, d + 3 * d * d
    copy(g.inflow, kept, d)
    copy(g.mean, pointer(kept, d), d)
    copy(g.covariance, pointer(kept, 2 * d), moments - d)  # with `gap_map`, which follows it
    g.change_count, g.frozen_at = g.change_count * is_added, g.course.edges[leg]
    _start_afresh(g)
    has_settled = _settle(g, leg, record, g.change_count)
    g.frozen_at = math.inf
    for c in range(d * is_added):
        g.inflow[c], g.mean[c] = g.inflow[c] + kept[c], g.mean[c] + kept[d + c] - g.first_mean[c]
    copy(pointer(kept, 2 * d), g.covariance, (moments - d) * is_added)
    return has_settled


@MatrixEntry
def cross_with_doses(g: Gaussian, leg: int) -> int:
    """The leg's record, if it has one; and then the leg."""
    course = g.course
    if course.events[leg] >= 0:
        record = pointer(course.event_values, course.events[leg] * course.event_width)
        g.last_time = math.inf
        set_time(g, course.edges[leg])
        if g.doses:
            evaluate(g, g.doses, g.mean, record, g.dose)
        if record[_EVID] >= 3:
            _start_afresh(g)
            g.change_count = 0
        if record[_SS] > 0 and not _at_steady_state(g, leg, record):
            return 0
        g.last_time = math.inf
        set_time(g, course.edges[leg])
        is_given = record[_EVID] != 3 and (record[_AMT] > 0 or not g.doses)
        if is_given and not _give(g, record):
            return 0
    g.last_time = just_before(course.edges[leg + 1], course.lengths[leg])
    return _advance(g, leg, course.lengths[leg], 0)
