"""Dose records as the events that a model takes: repeats written out, and infusions as rates.

A table of *records* has a row for each dose or reset, with the columns `ITEMS`. Further columns are
covariates, which a dose's repeats keep.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._model.doses import ITEMS, SCHEDULED, Route, compartment_name, inflow_name
from .tables import Covariate, Events
from .timetable import snapped

if TYPE_CHECKING:
    from .._model.diffusion import Diffusion

_AMT, _CMT, _RATE, _DUR, _SS, _II, _EVID, _ADDL = range(len(ITEMS))
MOST_DOSES = 10**7


def faults_of(items: dict[str, np.ndarray]) -> list[tuple[np.ndarray, str, str]]:
    """Each way in which records can be wrong: the rows, the item to blame, and what is the
    matter."""
    amount, rate, steady, interval, count = (
        items[name] for name in ("AMT", "RATE", "SS", "II", "ADDL")
    )
    is_dose = np.isin(items["EVID"], (1, 4))
    is_constant = (steady > 0) & (amount == 0) & (rate != 0)
    return [
        (amount < 0, "AMT", "is a negative dose"),
        (items["DUR"] < 0, "DUR", "is a negative duration"),
        ((rate < 0) & ~np.isin(rate, (-1, -2)), "RATE", "is negative, and is neither -1 nor -2"),
        ((rate > 0) & (amount == 0) & ~is_constant, "RATE", "is a rate with no AMT to infuse"),
        (
            (rate == -2) & is_constant,
            "RATE",
            "asks for the duration of an infusion that has no AMT",
        ),
        (~np.isin(steady, (0, 1, 2, 3)), "SS", "is not 0, 1, 2 or 3"),
        ((steady > 0) & ~is_dose, "SS", "asks for a steady state on a row that is no dose"),
        ((steady > 0) & ~is_constant & ~(interval > 0), "SS", "needs a positive II beside it"),
        ((count < 0) | (count % 1 != 0), "ADDL", "is not a count of doses"),
        ((count > 0) & ~is_dose, "ADDL", "repeats a row that is no dose"),
        (
            np.cumsum(count) > MOST_DOSES,
            "ADDL",
            f"takes the doses past the limit of {MOST_DOSES:,}",
        ),
        ((count > 0) & ~(interval > 0), "ADDL", "needs a positive II beside it"),
    ]


def as_records(events: Events, compartment: float = 1.0) -> Events:
    """From a table of events that has AMT, and any of the other items, in any case."""
    given = {
        name.upper(): column for name, column in zip(events.names, events.values.T, strict=True)
    }
    if len(events.times) and "AMT" not in given:
        raise ValueError(
            f"doses need a column AMT, but the events have {', '.join(events.names) or 'none'}"
        )
    defaults = {"CMT": compartment, "EVID": 1.0}
    items = {
        name: given.get(name, np.full(len(events.times), defaults.get(name, 0.0))) for name in ITEMS
    }
    items["CMT"] = np.where(items["CMT"], items["CMT"], compartment)
    is_no_dose = ~np.isin(items["EVID"], (1, 3, 4)), "EVID", "is not 1, 3 or 4"
    for is_bad, name, problem in [is_no_dose, *faults_of(items)]:
        for row in np.flatnonzero(is_bad)[:1]:
            raise ValueError(
                f"the dose at time {events.times[row]:g}: its {name}, {items[name][row]:g}, "
                f"{problem}"
            )
    others = [k for k, name in enumerate(events.names) if name.upper() not in ITEMS]
    names = (*ITEMS, *(events.names[k] for k in others))
    return Events(events.times, names, np.column_stack([*items.values(), events.values[:, others]]))


def _cancelled_at(records: Events) -> np.ndarray:
    """For each row, the time of the next reset or steady state, which ends all that is under
    way."""
    values = records.values
    (rows,) = np.nonzero((values[:, _EVID] >= 3) | (values[:, _SS] % 2 == 1))
    return np.append(records.times[rows], math.inf)[
        np.searchsorted(rows, np.arange(len(values)), "right")
    ]


def written_out(records: Events, anchors: np.ndarray) -> Events:
    """With a row for each additional dose, which follows all records at its time.

    Three doses 0.1 apart end at the 0.3 of a later record, if that is among the sorted `anchors`.
    """
    counts = records.values[:, _ADDL].astype(int)
    if not counts.any():
        return records
    sources = np.repeat(np.arange(len(counts)), counts)
    numbers = 1 + np.arange(len(sources)) - np.repeat(np.cumsum(counts) - counts, counts)
    first = snapped(records.times, anchors)
    later = snapped(first[sources] + numbers * records.values[sources, _II], anchors)
    is_kept = later < _cancelled_at(records._replace(times=first))[sources]
    values = np.vstack([records.values, records.values[sources[is_kept]]])
    values[len(counts) :, _SS], values[len(counts) :, _EVID], values[:, _ADDL] = 0, 1, 0
    order = np.argsort(times := np.append(records.times, later[is_kept]), kind="stable")
    return Events(times[order], records.names, values[order])


def _rates(values: np.ndarray) -> np.ndarray:
    """Of the infusions whose rate or length the data give."""
    with np.errstate(divide="ignore", invalid="ignore"):
        by_length = np.where(values[:, _DUR] > 0, values[:, _AMT] / values[:, _DUR], 0.0)
    return np.where(values[:, _RATE] > 0, values[:, _RATE], by_length)


def running_rate(doses: Events, compartment: float, anchors: np.ndarray, t0: float) -> Covariate:
    """The sum of the infusions under way: into one compartment, or with 0 into any."""
    rates = _rates(doses.values)
    is_own = (rates > 0) & ((doses.values[:, _CMT] == compartment) | (not compartment))
    times = snapped(doses.times, anchors)
    starts, rates = times[is_own], rates[is_own]
    ends = snapped(starts + doses.values[is_own, _AMT] / rates, anchors)
    ends = np.minimum(ends, _cancelled_at(doses._replace(times=times))[is_own])
    knots, places = np.unique(np.concatenate([starts, ends, [t0]]), return_inverse=True)

    def running(sizes: np.ndarray) -> np.ndarray:
        return np.cumsum(np.bincount(places, np.concatenate([sizes, -sizes, [0]]), len(knots)))

    # Rounding in the sum must not leave a trickle.
    return Covariate(knots, np.where(running(np.ones(len(rates))), running(rates), 0.0))


def _is_bolus(values: np.ndarray) -> np.ndarray:
    return (values[:, _RATE] == 0) & (values[:, _DUR] == 0) & (values[:, _EVID] != 3)


def boluses(doses: Events) -> Events:
    """As `on_event` takes them: with AMT, CMT and any covariates."""
    is_bolus, kept = _is_bolus(doses.values), [_AMT, _CMT, *range(len(ITEMS), len(doses.names))]
    return Events(
        doses.times[is_bolus], tuple(doses.names[k] for k in kept), doses.values[is_bolus][:, kept]
    )


def _with_items(doses: Events) -> Events:
    return Events(
        doses.times,
        (*SCHEDULED, *doses.names[len(ITEMS) :]),
        np.delete(doses.values, _ADDL, axis=1),
    )


def is_scheduled(events: Events) -> bool:
    """Whether they have a reset, a steady state, or an infusion that the model times."""
    if events.names[: len(SCHEDULED)] != SCHEDULED:
        return False
    values = events.values
    return bool(((values[:, _EVID] >= 3) | (values[:, _SS] > 0) | (values[:, _RATE] < 0)).any())


def dose_times(events: Events) -> np.ndarray:
    """Those of all the events, but for resets."""
    has_items = events.names[: _EVID + 1] in (SCHEDULED, ITEMS[:-1])
    return events.times[events.values[:, _EVID] != 3] if has_items else events.times


def _for_on_event(doses: Events) -> Events:
    """A model with `on_event` reads its infusions from p.RATE, which cannot be timed."""
    values, advice = doses.values.copy(), "give the model doses=..., in place of on_event"
    compartments = np.unique(values[values[:, _EVID] != 3, _CMT])
    if (compartments < 0).any() and len(compartments) > 1:
        raise ValueError(
            f"the doses go into several compartments by name, which p.CMT cannot hold; {advice}"
        )
    if (values[:, _RATE] < 0).any():
        raise ValueError(f"a RATE of -1 or -2 leaves an infusion to the model; {advice}")
    if (~_is_bolus(values) & (values[:, _SS] > 0)).any():
        raise ValueError(f"SS asks for the steady state of an infusion; {advice}")
    values[:, _CMT], is_reset = np.maximum(values[:, _CMT], 1), values[:, _EVID] >= 3
    if not (is_reset.any() or values[:, _SS].any()):
        return boluses(doses._replace(values=values))
    is_kept = is_reset | _is_bolus(values)
    values[is_reset & ~_is_bolus(values), _EVID] = 3
    return _with_items(Events(doses.times[is_kept], doses.names, values[is_kept]))


def _check_the_routes(routes: tuple[Route, ...], values: np.ndarray) -> list[str]:
    """Returns any doubts."""
    values, doubts = values[values[:, _EVID] != 3], []
    compartments = np.unique(values[:, _CMT]).tolist()
    if routes[0].compartment is None and len(compartments) > 1:
        raise ValueError(
            f"the doses go into CMT {' and '.join(map(compartment_name, compartments))}, but the "
            "model has one place for them; give it doses as a dictionary by CMT"
        )
    for compartment in compartments:
        name, rates = compartment_name(compartment), values[values[:, _CMT] == compartment, _RATE]
        route = next((own for own in routes if own.compartment in (None, compartment)), None)
        if route is None:
            known = ", ".join(compartment_name(own.compartment or 0) for own in routes)
            raise ValueError(f"a dose goes into CMT {name}, but the model's doses has only {known}")
        for code, part, is_given in (
            (-2, "duration", route.has_duration),
            (-1, "rate", route.has_rate),
        ):
            if code in rates and not is_given:
                raise ValueError(
                    f"a dose into CMT {name} has RATE {code}, so its Dose needs a {part}"
                )
            if is_given and not (rates < 0).any():
                doubts.append(
                    f"the {part} of the Dose for CMT {name} is not used, since no dose has RATE "
                    f"{code}"
                )
    return doubts


def for_model(
    model: "Diffusion", doses: Events, anchors: np.ndarray
) -> tuple[Events, dict[str, Covariate], list[str]]:
    """From records that are `written_out`: the events, any rates of infusion, and any doubts."""
    if model.doses is None:
        return _for_on_event(doses), {}, []
    doubts = _check_the_routes(model._described.routes, doses.values)
    infused = np.unique(doses.values[_rates(doses.values) > 0, _CMT]).tolist()
    events = _with_items(doses)
    if is_scheduled(events):
        return events, {}, doubts
    return (
        events,
        {inflow_name(own): running_rate(doses, own, anchors, anchors[0]) for own in infused},
        doubts,
    )
