"""A model's `doses` as formulas: as an event and an inflow if the data alone say when each arrives.

Otherwise they stay a formula of their own, which only the Gaussian filter can follow.
"""

from collections.abc import Sequence

from ..._model.doses import SCHEDULED, Route, inflow_name
from ..machine.emitting import given
from ..reading.formulas import Formula, Signature
from ..symbolic.graph import Node, binary, constant, is_constant, retyped, select
from ..symbolic.structure import bare


def _item(name: str) -> Node:
    return given("table", SCHEDULED.index(name))


def _takes(route: Route) -> Node:
    return (
        constant(True)
        if route.compartment is None
        else binary("==", _item("CMT"), route.compartment)
    )


def with_doses(
    formulas: dict[str, Formula], routes: Sequence[Route], signature: Signature
) -> dict[str, Formula]:
    """`formulas["doses"]` has each route's lag, fraction, duration and rate.

    If it is kept, it gives a record's component and then those four. "dosed" then says, of each
    component, what its doses read.
    """
    own = formulas["doses"]
    others = {role: each for role, each in formulas.items() if role != "doses"}
    numbers = [own.outputs[4 * k : 4 * k + 4] for k in range(len(routes))]
    states = [given("states", c) for c in range(signature.state.dimension)]
    inflows = [
        [
            given("clock", 1 + k)
            for k, name in enumerate(signature.covariates)
            if name == inflow_name(route.compartment or 0)
            or (route.compartment is None and name.startswith("@inflow"))
        ]
        for route in routes
    ]
    is_timed = signature.is_scheduled or any(
        not is_constant(bare(lag), 0) or (rates and not is_constant(bare(fraction), 1))
        for (lag, fraction, *_), rates in zip(numbers, inflows, strict=True)
    )
    if is_timed:
        chosen = [constant(0.0)] * 5
        for route, four in zip(routes, numbers, strict=True):
            five = [constant(float(route.component)), *four]
            chosen = [
                select(_takes(route), new, old) for new, old in zip(five, chosen, strict=True)
            ]
            states[route.component] += four[1] + abs(four[0] + four[2] + four[3])
        return others | {
            "doses": own._replace(outputs=list(map(retyped, chosen))),
            "dosed": Formula(states, (len(states),), False),
        }
    drift = list(formulas["drift"].outputs)
    is_bolus = binary("==", _item("@RATE"), 0.0) & binary("==", _item("@DUR"), 0.0)
    for route, (_, fraction, *_), rates in zip(routes, numbers, inflows, strict=True):
        states[route.component] += select(_takes(route) & is_bolus, fraction * _item("AMT"), 0.0)
        drift[route.component] = sum(rates, drift[route.component])
    return others | {
        "drift": formulas["drift"]._replace(outputs=drift),
        "on_event": Formula(states, (len(states),), False),
    }
