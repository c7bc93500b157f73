"""From a model to its machine code: once for each source, checked against Python, and kept."""

from collections import OrderedDict
from collections.abc import Hashable
from functools import partial
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

from .._model.diffusion import Diffusion
from .compiled import CompiledModel
from .identity.snapshot import Snapshot
from .jumps.code import CompiledJumps
from .reading.formulas import AT_EVENTS, Examples, Signature, density_of, formula_of, with_effects
from .reading.net import check_against_python
from .steps.doses import with_doses

_MOST_KEPT = 128
_by_identity: OrderedDict[Hashable, tuple[Snapshot, CompiledModel, object]] = OrderedDict()
_by_digest: OrderedDict[Hashable, CompiledModel] = OrderedDict()


def functions_of(model: Diffusion, signature: Signature) -> dict[str, Any]:
    """The model's functions that have a use under this signature."""
    unused = list(AT_EVENTS) * (signature.event_values is None) + ["log_density"] * (
        signature.width <= len(signature.observed)
    )
    return {role: each for role, each in model._described.functions.items() if role not in unused}


def compiled(model: Diffusion, signature: Signature, examples: Examples) -> CompiledModel:
    """`examples` gives inputs at which newly compiled code is compared with plain Python."""
    own = model._described.functions
    key = tuple(own), *map(id, own.values()), signature
    known = _by_identity.get(key)
    if known is not None and known[0].is_current():
        return known[1]
    with global_compiler_lock:
        functions = functions_of(model, signature)
        snapshot = Snapshot((*functions.items(), *filter(None, [model.measure])))
        code = _by_digest.pop((snapshot.digest, signature), None)
        if code is None:
            read = partial(
                formula_of,
                signature=signature,
                attributes=snapshot.attribute_names,
                examples=examples,
            )
            measure = read("measure", model.measure) if model.measure else None
            formulas = {
                role: density_of(measure, signature)
                if measure and role == "log_density"
                else read(role, function)
                for role, function in functions.items()
            }
            if not snapshot.draws_at_random:
                check_against_python(functions, formulas, signature, examples())
            formulas = {
                role: with_effects(role, each, signature.state) for role, each in formulas.items()
            }
            if "doses" in formulas:
                formulas = with_doses(formulas, model._described.routes, signature)
            parts, layout = (formulas, signature, snapshot.draws_at_random), model._described.layout
            code = CompiledJumps(*parts, layout) if layout else CompiledModel(*parts)
            code.measure, code.attributes = measure, snapshot.attribute_names
        _by_digest[snapshot.digest, signature] = code
        _by_identity[key] = snapshot, code, own  # holding the functions keeps their identities
        for cache in (_by_digest, _by_identity):
            if len(cache) > _MOST_KEPT:
                cache.popitem(last=False)
        return code
