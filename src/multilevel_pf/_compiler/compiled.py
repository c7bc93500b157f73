"""A model's machine code: compiled once for each source, checked against Python, and kept."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from .._model.diffusion import Diffusion
from ..kernels.cloud import Loops
from ..kernels.structs import address
from . import loops, traits
from .emitting import Loop, Program, given
from .formulas import Examples, Formula, Signature, formula_of
from .net import check_against_python
from .snapshot import Snapshot

_ROLES = ("drift", "diffusion", "log_density", "phi", "constrain", "on_event")
_MOST_KEPT = 128


class CompiledModel:
    """The formulas are fixed when it is made. Each loop is compiled when it is first needed."""

    def __init__(
        self,
        functions: dict[str, Any],
        signature: Signature,
        snapshot: Snapshot,
        examples: Examples,
    ) -> None:
        self.signature, self.draws_at_random = signature, snapshot.draws_at_random
        self.formulas: dict[str, Formula] = {
            role: formula_of(role, function, signature, snapshot.attribute_names, examples)
            for role, function in functions.items()
        }
        self._loops: dict[Hashable, Loop] = {}
        self._bundles: dict[Hashable, Loops] = {}
        noise = self.formulas["diffusion"], signature.state.dimension
        self._noises = [
            len(loops.loadings_of(*noise, is_compact)[0]) for is_compact in (False, True)
        ]
        density = self.formulas.get("log_density")
        self.columns_read = density.reads("table") if density else set()
        self.observed = sorted(density.reads("states")) if density else []
        components = range(signature.state.dimension)
        self._masks = np.array(
            [np.isin(components, own) for own in (signature.accumulators, self.observed)], np.int64
        )

    def _loop(self, key: Hashable, program: Callable[[], Program]) -> Loop:
        if key not in self._loops:
            with global_compiler_lock:
                if key not in self._loops:
                    self._loops[key] = Loop(program())
        return self._loops[key]

    def loop_at(self, start: int) -> Loop:
        return next(loop for loop in self._loops.values() if loop.address == start)

    def noises(self, is_compact: bool) -> int:
        return self._noises[is_compact]

    def move(self, *, is_coarse: bool = False, is_guided: bool = False, is_compact: bool) -> Loop:
        is_compact &= self.noises(True) < self.noises(False)
        options = {"is_coarse": is_coarse, "is_guided": is_guided, "is_compact": is_compact}
        return self._loop(
            ("move", *options.values()),
            lambda: loops.move(self.formulas, self.signature, **options),
        )

    @property
    def weigh(self) -> Loop:
        dimension = self.signature.state.dimension
        return self._loop("weigh", lambda: loops.weigh(self.formulas["log_density"], dimension))

    @property
    def weigh_rows(self) -> Loop:
        """`weigh`, with an observation for each particle, in the rows after its state."""
        density, dimension = self.formulas["log_density"], self.signature.state.dimension
        return self._loop(
            "rows", lambda: loops.weigh_rows(density, dimension, self.signature.width)
        )

    @property
    def on_event(self) -> Loop:
        outputs = self.formulas["on_event"].outputs
        return self._loop("on_event", lambda: loops.tabulate(outputs, "states"))

    @property
    def twist(self) -> Loop:
        return self._loop("twist", lambda: loops.twist(self.signature.state.dimension))

    @cached_property
    def reads_clock(self) -> bool:
        return any(formula.reads("clock") for formula in self.formulas.values())

    @cached_property
    def can_hide_a_feature(self) -> bool:
        return traits.can_hide_a_feature(
            self.formulas, self.signature.state.dimension == 1 and self.noises(True) > 0
        )

    @cached_property
    def is_linear(self) -> bool:
        return traits.is_linear(self.formulas)

    @cached_property
    def step_cost(self) -> float:
        return traits.step_cost(self.formulas, self.noises(True))

    def bundle(self, is_pair: bool, is_guided: bool, is_compact: bool, has_means: bool) -> Loops:
        """The loops of one kind of filter, as the driver takes them."""
        key = is_pair, is_guided, is_compact, has_means
        if key not in self._bundles:
            self._bundles[key] = self._bundle(*key)
        return self._bundles[key]

    def _bundle(self, is_pair: bool, is_guided: bool, is_compact: bool, has_means: bool) -> Loops:
        dimension, options = (
            self.signature.state.dimension,
            {"is_guided": is_guided, "is_compact": is_compact},
        )
        with global_compiler_lock:
            states = [given("states", c) for c in range(dimension)]
        phi = self.formulas["phi"].outputs if "phi" in self.formulas else states
        return Loops(
            move=self.move(**options).address,
            move_coarse=is_pair and self.move(is_coarse=True, **options).address,
            weigh="log_density" in self.formulas and self.weigh.address,
            phi=has_means and self._loop("phi", lambda: loops.tabulate(phi)).address,
            on_event="on_event" in self.formulas and self.on_event.address,
            twist=is_guided and self.twist.address,
            unmix=is_guided and self._loop("unmix", loops.unmix).address,
            dimension=dimension,
            noises=self.noises(is_compact),
            phi_size=len(phi) * has_means,
            reads_clock=self.reads_clock,
            accumulators=address(self._masks[0]),
            observed=address(self._masks[1]),
        )


_by_identity: OrderedDict[Hashable, tuple[Snapshot, CompiledModel, object]] = OrderedDict()
_by_digest: OrderedDict[Hashable, CompiledModel] = OrderedDict()


def functions_of(model: Diffusion, signature: Signature) -> dict[str, Any]:
    """The model's functions that have a use under this signature."""
    unused = ["on_event"] * (signature.event_values is None) + ["log_density"] * (
        not signature.width
    )
    return {r: getattr(model, r) for r in _ROLES if getattr(model, r) and r not in unused}


def compiled(model: Diffusion, signature: Signature, examples: Examples) -> CompiledModel:
    """`examples` gives inputs at which newly compiled code is compared with plain Python."""
    own = (
        model.drift,
        model.diffusion,
        model.log_density,
        model.phi,
        model.constrain,
        model.on_event,
    )
    key = *map(id, own), signature
    known = _by_identity.get(key)
    if known is not None and known[0].is_current():
        return known[1]
    with global_compiler_lock:
        functions = functions_of(model, signature)
        snapshot = Snapshot(tuple(functions.items()))
        code = _by_digest.pop((snapshot.digest, signature), None)
        if code is None:
            code = CompiledModel(functions, signature, snapshot, examples)
            if not snapshot.draws_at_random:
                check_against_python(functions, code.formulas, signature, examples())
        _by_digest[snapshot.digest, signature] = code
        _by_identity[key] = snapshot, code, own  # holding the functions keeps their identities
        for cache in (_by_digest, _by_identity):
            if len(cache) > _MOST_KEPT:
                cache.popitem(last=False)
        return code
