"""A digest of what a model computes, which is the same in every process."""

import hashlib

from ..._model.diffusion import Diffusion
from ..compiled import CompiledModel
from ..compiling import functions_of
from ..symbolic.graph import Node, digests
from .snapshot import Snapshot


def fingerprint(model: Diffusion, code: CompiledModel, start: list[Node] | None) -> str:
    """A function with no formula is known by its bytecode, and so only to one version of Python."""
    functions, parts = functions_of(model, code.signature), [repr(code.signature.accumulators)]
    parts += [f"observed: {c}" for c in code.signature.observed]
    parts += [f"resets: {code.signature.resets}"] * (max(code.signature.resets, default=0) > 1)
    formulas: dict[str, list[Node] | None] = {
        role: (code.formulas.get(role) or code.formulas["on_event"]).outputs for role in functions
    }
    if callable(model._x0):
        functions["x0"], formulas["x0"] = model._x0, start
    for role in sorted(functions.keys() - {"phi"}):
        outputs = formulas[role]
        parts.append(
            f"{role}: {(outputs and digests(outputs)) or Snapshot((functions[role],)).digest}"
        )
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()
