"""A model's machine code."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from ..kernels import splitting
from ..kernels.cloud import Loops
from ..kernels.structs import PLAIN, address
from .machine.emitting import Loop, Program, given
from .machine.numbers import on_numbers
from .machine.rows import RowFunction
from .reading.formulas import (
    Formula,
    Signature,
)
from .steps import loops, scales
from .steps.constants import motionless, without_components
from .steps.flows import Flow
from .steps.gaussian_loops import GaussianLoops
from .steps.schemes import EULER, Scheme
from .steps.walls import NO_WALLS, Walls
from .symbolic import structure, traits
from .symbolic.graph import Node, digests, in_meaning_order
from .symbolic.structure import Structure

Made = TypeVar("Made")
UNTIMED = (
    "particles cannot follow these doses, since they have a lag, a steady state, a reset, or an "
    "infusion whose length the model sets; those need a model that is linear or has no noise once "
    "its normal or log-normal effects are given, and no level"
)


class CompiledModel:
    """The formulas are fixed when it is made. Each loop is compiled when it is first needed."""

    has_jumps = False
    counts = frozenset[int]()  # the states that move only by whole jumps
    is_self_guided = False  # its steps lean toward exact observations with no guide

    def __init__(
        self,
        formulas: dict[str, Formula],
        signature: Signature,
        draws_at_random: bool,
        natural: "CompiledModel | None" = None,
        roots: tuple[int, ...] = (),
    ) -> None:
        """`natural` is the model as it was written, if this one is on other scales. The components
        `roots` are on that of a square root."""
        self.formulas, self.signature, self.draws_at_random = formulas, signature, draws_at_random
        self.attributes: set[str] = natural.attributes if natural else set()  # all that it names
        self.natural, self._roots = natural or self, roots
        self.continuous: CompiledModel = self  # the model between its jumps
        self.measure: Formula | None = None  # of the model as it was written, if it has one
        self._derived: dict[Hashable, Any] = {}
        noise = self.formulas["diffusion"], signature.state.dimension
        self._noises = [
            len(loops.loadings_of(*noise, is_compact)[0]) for is_compact in (False, True)
        ]
        density = self.formulas.get("log_density")
        self.columns_read = density.reads("table") if density else set()
        by_column = {c for k, c in enumerate(signature.observed) if k in self.columns_read}
        self.weighed = sorted(density.reads("states") | by_column) if density else []
        self.is_timed = signature.is_scheduled or "doses" in formulas  # as particles cannot be
        self.observed = np.array(signature.observed, np.int64)
        self.accumulators = np.array(signature.resets or [0] * signature.state.dimension, np.int64)

    def _once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        if key not in self._derived:
            with global_compiler_lock:
                if key not in self._derived:
                    self._derived[key] = make()
        return self._derived[key]

    def _loop(self, key: Hashable, program: Callable[[], Program]) -> Loop:
        return self._once(key, lambda: Loop(program()))

    def loop_at(self, start: int) -> Loop:
        made = self._derived.values()
        return next(each for each in made if isinstance(each, Loop) and each.address == start)

    def noises(self, is_compact: bool) -> int:
        return self._noises[is_compact]

    def node_size(self, is_compact: bool) -> int:
        d = self.signature.state.dimension
        return loops.node_size(d, self.noises(is_compact), len(self.observed))

    def _move(self, walls: Walls, *, is_compact: bool, **options: bool) -> Loop:
        is_compact &= self.noises(True) < self.noises(False)
        return self._loop(
            ("move", walls, is_compact, frozenset(name for name in options if options[name])),
            lambda: loops.move(
                self.formulas, self.signature, self._roots, walls, is_compact=is_compact, **options
            ),
        )

    @cached_property
    def velocity(self) -> list[Node]:
        """On another scale, the drift has been constrained already."""
        with global_compiler_lock:
            is_natural = self.natural is self
            return (
                structure.velocity(self.formulas) if is_natural else self.formulas["drift"].outputs
            )

    def _flow_program(self, method: Flow, is_for_guides: bool = False) -> Program:
        """A guide follows a root's softened drift."""
        width, constrain = 1 + len(self.signature.covariates), self.formulas.get("constrain")
        if not self._roots:
            return loops.flow(method, self.velocity, constrain, width, ())
        if is_for_guides:
            return loops.flow(method, self.velocity, self.formulas["reflect"], width, ())
        return loops.flow(method, self.formulas["velocity"].outputs, constrain, width, self._roots)

    def flow(self, scheme: Scheme, is_for_guides: bool = False) -> int:
        """The address of the scheme's flow, or 0 if it has none."""
        if scheme.flow is None:
            return 0
        own = scheme.flow, is_for_guides and bool(self._roots)
        return self._loop(("flow", own), lambda: self._flow_program(*own)).address

    def targets(self, numbers: int = PLAIN) -> Loop:
        """From a row of exact values to the states' scales, and then the log of the Jacobian."""
        own = self.formulas.get("targets") or scales.targets(self.signature.observed, {})

        def program() -> Program:
            return on_numbers(loops.tabulate(own.outputs)._replace(lanes=1), numbers)

        return self._loop(("targets", numbers), program)

    def structure(self, random_at_start: frozenset[int], zeros: frozenset[int]) -> Structure:
        """`zeros` are the positions of parameters that are zero, and will stay so."""
        zeros &= self.noise_parameters
        return self._once(
            ("structure", random_at_start, zeros),
            lambda: structure.structure_of(self.formulas, random_at_start, zeros),
        )

    def all_noisy(self, own: Structure) -> Structure:
        """With artificial noise on every component that moves."""
        wider = self.structure(own.varying, frozenset())
        return wider._replace(has_linear_dynamics=False, has_constant_rates=False)

    @cached_property
    def parameters_read(self) -> set[int]:
        return {k for formula in self.formulas.values() for k in formula.reads("parameters")}

    @cached_property
    def noise_parameters(self) -> frozenset[int]:
        return frozenset(self.formulas["diffusion"].reads("parameters"))

    @cached_property
    def hidden_in_noise(self) -> set[int]:
        """The components that are not observed, and that the noise of an observed one reads."""
        rows = structure.noise_rows(self.formulas, self.signature.state.dimension)
        observed = self.signature.observed
        return structure.reads(b for c in observed for b in rows[c]) - set(observed)

    def gaussian(self, own: Structure, is_euler: bool, numbers: int = PLAIN) -> GaussianLoops:
        """An Euler step takes the drift as it is written, even at a bound."""
        is_euler &= "constrain" in self.formulas
        drift = self.formulas["drift"].outputs if is_euler else self.velocity
        return self._once(
            ("gaussian", own, is_euler, numbers),
            lambda: GaussianLoops(self.formulas, drift, self.signature, own, numbers),
        )

    def rescaled(self, links: tuple[tuple[int, str], ...], first: int) -> "CompiledModel":
        def make() -> CompiledModel:
            formulas = scales.rescaled(
                self.formulas, self.velocity, links, first, self.signature.observed
            )
            roots = tuple(c for c, name in links if name == "root")
            return CompiledModel(formulas, self.signature, self.draws_at_random, self, roots)

        return self._once(("rescaled", links, first), make)

    @cached_property
    def grows_in_proportion(self) -> list[int]:
        with global_compiler_lock:
            found = scales.in_proportion(self.formulas, self.signature.state.dimension)
        return [c for c in found if c not in self.signature.accumulators and not self.is_timed]

    @cached_property
    def motionless(self) -> tuple[int, ...]:
        return motionless(self.formulas, self.signature)

    def with_constants(self, components: tuple[int, ...], first: int) -> "CompiledModel":
        """Without these components, which must not move. Component c is the parameter first + c."""

        def make() -> CompiledModel:
            formulas, signature = without_components(
                self.formulas, self.signature, components, first
            )
            natural = None if self.natural is self else self.natural
            return CompiledModel(formulas, signature, self.draws_at_random, natural)

        return self._once(("constants", components, first), make)

    def row_function(self, name: Hashable, outputs: Callable[[], list[Node]]) -> RowFunction:
        return self._once(("rows", name), lambda: RowFunction(outputs()))

    @property
    def weigh(self) -> Loop:
        dimension = self.signature.state.dimension
        return self._loop("weigh", lambda: loops.weigh(self.formulas["log_density"], dimension))

    @property
    def weigh_rows(self) -> Loop:
        """`weigh`, with an observation for each particle, in the rows after its state."""
        density = self.formulas["log_density"]
        return self._loop("rows", lambda: loops.weigh_rows(density, self.signature))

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
    def dynamics_clock(self) -> set[int]:
        """What the drift and the diffusion read of the time, at 0, and the covariates."""
        return self.formulas["drift"].reads("clock") | self.formulas["diffusion"].reads("clock")

    @cached_property
    def is_clipped(self) -> bool:
        with global_compiler_lock:
            return structure.is_clipped(self.formulas)

    @cached_property
    def can_hide_a_feature(self) -> tuple[bool, bool]:
        """By the state, and in time."""
        with global_compiler_lock:
            return traits.can_hide_a_feature(self.natural.formulas)

    @cached_property
    def fingerprint(self) -> str:
        """Of its formulas, in any process. A function that was left to Numba has none."""
        return repr([digests(self.formulas[role].outputs) for role in sorted(self.formulas)])

    @cached_property
    def is_traced(self) -> bool:
        """Whether every function has a formula, and so exact derivatives."""
        outputs = (x for formula in self.formulas.values() for x in formula.outputs)
        return all(x.op != "numba" for x in in_meaning_order(outputs))

    @cached_property
    def step_cost(self) -> float:
        return traits.step_cost(self.formulas, self.noises(True))

    def cost_of(self, scheme: Scheme, walls: Walls) -> float:
        """The time of one of the scheme's steps, roughly, in the units of `step_cost`."""

        def of_split_step(method: Flow) -> float:
            options = {"is_guided": False, "is_compact": True, "is_kick": True}
            kick = loops.move(self.formulas, self.signature, self._roots, walls, **options)
            outputs = self._flow_program(method).stores.values(), kick.stores.values()
            return traits.split_step_cost(*outputs, self.noises(True))

        if (method := scheme.flow) is None:
            return self.step_cost
        return self._once(("cost", scheme, walls), lambda: of_split_step(method))

    def bundle(
        self,
        scheme: Scheme = EULER,
        walls: Walls = NO_WALLS,
        *,
        is_pair: bool = False,
        is_guided: bool = False,
        is_compact: bool = True,
        has_means: bool = False,
    ) -> Loops:
        """The loops of one kind of filter, as the driver takes them."""
        if self.is_timed:
            raise ValueError(UNTIMED)
        # A split pair's members take the same kicks, of different lengths.
        is_pair, is_compact = is_pair and not scheme.is_split, is_compact or scheme.is_split
        key = scheme, walls, is_pair, is_guided, is_compact, has_means
        return self._derived.get(key) or self._once(key, lambda: self._bundle(*key))

    def _bundle(
        self,
        scheme: Scheme,
        walls: Walls,
        is_pair: bool,
        is_guided: bool,
        is_compact: bool,
        has_means: bool,
    ) -> Loops:
        is_split = scheme.is_split
        found = self._loops_without_steps(is_guided, has_means, is_compact)
        options = {"is_guided": is_guided, "is_compact": is_compact, "is_kick": is_split}
        found.move, found.flow = self._move(walls, **options).address, self.flow(scheme)
        if is_pair:
            found.move_coarse = self._move(walls, is_coarse=True, **options).address
        if self.signature.observed:
            found.land = self._move(walls, is_landing=True, **options).address
        if is_split:
            found.take_increments = splitting.take_increments.address
            found.drop_faults = splitting.drop_faults.address
        return found

    def _loops_without_steps(self, is_guided: bool, has_means: bool, is_compact: bool) -> Loops:
        dimension = self.signature.state.dimension
        states = [given("states", c) for c in range(dimension)]
        phi = self.formulas["phi"].outputs if "phi" in self.formulas else states
        return Loops(
            targets=bool(self.signature.observed) and self.targets().address,
            weigh="log_density" in self.formulas and self.weigh.address,
            phi=has_means and self._loop("phi", lambda: loops.tabulate(phi)).address,
            on_event="on_event" in self.formulas and self.on_event.address,
            twist=is_guided and self.twist.address,
            unmix=is_guided and self._loop("unmix", loops.unmix).address,
            dimension=dimension,
            noises=self.noises(is_compact),
            phi_size=len(phi) * has_means,
            reads_clock=self.reads_clock,
            accumulators=address(self.accumulators),
            observed=address(self.observed),
            node_size=self.node_size(is_compact),
        )

    def smooth_loops(self, scheme: Scheme, is_for_guides: bool = False) -> Loops:
        """Whose steps are linear in their noise. A kick that keeps to a wall has an atom there."""
        found = Loops.from_buffer_copy(self.bundle(scheme))
        found.flow = self.flow(scheme, is_for_guides)
        return found
