"""Components that never move, as parameters. The Gaussian filter's work grows with the others
alone."""

from ..._model.arguments import StateForm
from ..machine.emitting import given
from ..reading.formulas import Formula, Signature
from ..symbolic.graph import binary, constant, is_constant, select, substituted
from ..symbolic.structure import bare, noise_rows

_MAPS = ("on_event", "constrain", "reflect", "dosed")  # from a state to a state


def motionless(formulas: dict[str, Formula], signature: Signature) -> tuple[int, ...]:
    """Those that nothing moves or observes exactly. At least one component is left."""
    d, noise = signature.state.dimension, noise_rows(formulas, signature.state.dimension)
    found = tuple(
        c
        for c in range(d)
        if all(is_constant(bare(x), 0) for x in (formulas["drift"].outputs[c], *noise[c]))
        and all(
            bare(formulas[role].outputs[c]) is given("states", c)
            for role in _MAPS
            if role in formulas
        )
        and c not in (*signature.observed, *signature.accumulators)
    )
    return found[len(found) == d :]


def without_components(
    formulas: dict[str, Formula], signature: Signature, components: tuple[int, ...], first: int
) -> tuple[dict[str, Formula], Signature]:
    """Component c becomes the parameter first + c."""
    d = signature.state.dimension
    kept = [c for c in range(d) if c not in components]
    changes = {given("states", c): given("parameters", first + c) for c in components}
    changes |= {given("states", c): given("states", k) for k, c in enumerate(kept)}
    found = {}
    for role, formula in formulas.items():
        outputs, shape = formula.outputs, formula.shape
        if role in ("drift", "diffusion", *_MAPS):
            width = len(outputs) // d
            outputs = [x for c in kept for x in outputs[c * width : (c + 1) * width]]
            shape = len(kept), *shape[1:]
        elif role == "doses":
            component = constant(0.0)
            for k, c in enumerate(kept):
                component = select(binary("==", outputs[0], float(c)), float(k), component)
            outputs = [component, *outputs[1:]]
        found[role] = formula._replace(outputs=substituted(outputs, changes), shape=shape)
    return found, signature._replace(
        state=StateForm(len(kept), False, None),
        accumulators=tuple(map(kept.index, signature.accumulators)),
        observed=tuple(map(kept.index, signature.observed)),
        resets=tuple(signature.resets[c] for c in kept) if signature.resets else (),
    )
