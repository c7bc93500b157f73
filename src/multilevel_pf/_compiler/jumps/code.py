"""The machine code of a model with jumps."""

import ctypes
from functools import cached_property, partial
from itertools import accumulate

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from ..._model.jumps import Layout
from ...kernels import splitting
from ...kernels.cloud import Jumps, Loops
from ...kernels.jumps import bridging, rows
from ...kernels.jumps.events import simulate_events
from ...kernels.jumps.leaping import leap
from ...kernels.jumps.sizes import NORMAL, take_with_sizes
from ...kernels.jumps.steps import take_steps
from ...kernels.structs import address
from ..compiled import CompiledModel
from ..machine.emitting import Program
from ..reading.formulas import Formula, Signature
from ..steps import loops
from ..steps.schemes import EULER, EVENTS, Scheme
from ..steps.walls import NO_WALLS, Walls
from ..symbolic import traits
from ..symbolic.graph import Node, is_constant
from ..symbolic.structure import bare, reads
from . import programs
from .bridge import Bridge
from .reactions import Reaction, reactions_of, room_of, with_moments

_WORK_OF_A_COUNT, _WORK_OF_NOISE = 8, 10  # in Euler steps of the simplest model, as measured


class CompiledJumps(CompiledModel):
    """Its `formulas` are those of the diffusion with the jumps' means and variances, which is what
    the Gaussian filter sees. `continuous` is the model between its jumps."""

    has_jumps = True

    def __init__(
        self, formulas: dict[str, Formula], signature: Signature, is_random: bool, layout: Layout
    ) -> None:
        reactions, self.counts = reactions_of(formulas, layout, signature)
        moments = with_moments(formulas, reactions, self.counts, signature.state.dimension)
        super().__init__(moments, signature, is_random)
        self.continuous = CompiledModel(formulas, signature, is_random)
        self._bridged = set(signature.observed) - self.counts
        self.is_self_guided = bool(self._bridged)
        # Those that share a source stand together, and those that a bridge plans come last.
        self.reactions = sorted(reactions, key=lambda each: (self._is_planned(each), each.source))
        self._unplanned = sum(not self._is_planned(each) for each in reactions)
        self._kept: list[object] = []  # what the bundles point to

    def _is_planned(self, reaction: Reaction) -> bool:
        signs = reaction.changes | {c: size.sign for c, size in reaction.sizes.items()}
        takes_members = any(signs.get(c, 0) < 0 for c in self.counts)
        moves_a_target = bool(self._bridged & {*reaction.changes, *reaction.sizes})
        return moves_a_target and not (reaction.has_noise or takes_members)

    @property
    def grows_in_proportion(self) -> list[int]:  # type: ignore[override]
        return []

    @property
    def dynamics(self) -> list[Node]:
        roles = "drift", "diffusion", "jumps"
        return [x for role in roles for x in self.continuous.formulas[role].outputs]

    @cached_property
    def has_drift(self) -> bool:
        return not all(is_constant(bare(x), 0) for x in self.continuous.formulas["drift"].outputs)

    @cached_property
    def has_exact_events(self) -> bool:
        """Whether taking the jumps apart from the drift and the noise leaves no error."""
        own = self.continuous
        moves = self.has_drift or own.noises(True)
        return not (moves and (reads(self.dynamics) or "constrain" in own.formulas))

    @cached_property
    def can_hide_a_feature(self) -> tuple[bool, bool]:
        """A jump's rate may change as sharply with the state as it likes."""
        with global_compiler_lock:
            in_time = traits.can_hide_a_feature(self.formulas)[1]
        return self.continuous.can_hide_a_feature[0], in_time

    @cached_property
    def step_cost(self) -> float:
        draws = sum(
            _WORK_OF_A_COUNT + _WORK_OF_NOISE * (each.has_noise + len(each.sizes))
            for each in self.reactions
        )
        return traits.step_cost(self.formulas, self.continuous.noises(True)) + draws

    def cost_of(self, scheme: Scheme, walls: Walls) -> float:
        return self.step_cost

    def rates_at(self, inputs: dict[str, np.ndarray]) -> np.ndarray:
        """Of all the jumps together, at each row of the states."""
        rates = self.row_function("jump rates", lambda: [each.rate for each in self.reactions])
        return np.asarray(np.abs(rates(len(inputs["states"]), inputs)).sum(axis=1))

    def smooth_loops(self, scheme: Scheme, is_for_guides: bool = False) -> Loops:
        """Each step has about the mean and the variance of the particles' own."""

        def program() -> Program:
            if scheme is EULER:
                own = self.continuous.formulas["drift"].outputs
                drift = programs.euler_multinomial_drift(self.reactions, own)
            else:
                drift = programs.mean_drift(self.velocity)
            formulas = self.formulas | {"drift": self.formulas["drift"]._replace(outputs=drift)}
            return loops.move(
                formulas, self.signature, (), NO_WALLS, is_guided=False, is_compact=True
            )

        found = self._loops_without_steps(False, False, True)
        found.move = self._loop(("moments", scheme is EULER), program).address
        return found

    def _table(self, values: object, kind: type = np.int64) -> int:
        table: np.ndarray = np.array(values, kind)
        self._kept.append(table)
        return address(table)

    def _tables(self) -> dict[str, int]:
        d, reactions = self.signature.state.dimension, list(self.reactions)
        for k in range(self._unplanned, len(reactions)):  # the bridge draws the normal ones
            sizes = {c: own for c, own in reactions[k].sizes.items() if own.law != NORMAL}
            reactions[k] = reactions[k]._replace(sizes=sizes)
        firsts = [0, *accumulate(len(each.sizes) for each in reactions)]
        lists = {
            "is_count": [c in self.counts for c in range(d)],
            "sources": [each.source for each in reactions],
            "has_noise": [each.has_noise for each in reactions],
            "has_room": [room_of(each, self.counts, d) is not None for each in reactions],
            "sizes": [
                self._loop(("sizes", k), partial(programs.sizes, each, firsts[k])).address
                if each.sizes
                else 0
                for k, each in enumerate(reactions)
            ],
            "is_summed": list(map(programs.is_summed, reactions)),
            "first_size": firsts,
            "laws": [size.law for each in reactions for size in each.sizes.values()],
            "components": [c for each in reactions for c in each.sizes],
        }
        changes = [[each.changes.get(c, 0.0) for c in range(d)] for each in reactions]
        return {name: self._table(own) for name, own in lists.items()} | {
            "changes": self._table(changes, float),
            "signs": self._table(
                [own.sign for each in reactions for own in each.sizes.values()], float
            ),
            "take_with_sizes": firsts[-1] and take_with_sizes.address,
        }

    def _add_bridge(self, found: Loops, jumps: Jumps, has_drift: bool) -> None:
        own = self.continuous.formulas, self.signature, self.reactions, self._unplanned, self.counts
        bridge = Bridge(*own)
        found.noises, found.unmix = bridge.noises, self._loop("unmix", loops.unmix).address
        found.move = self._loop(("lean", has_drift), partial(bridge.leaning, has_drift)).address
        found.land = self._loop(("land", has_drift), partial(bridge.landing, has_drift)).address
        jumps.outlook = self._loop("outlook", bridge.outlook).address
        first = sum(len(each.sizes) for each in self.reactions[: self._unplanned])
        if (pulls := bridge.size_pulls(first)).stores:
            jumps.size_pulls = self._loop("size pulls", lambda: pulls).address
        jumps.plan, jumps.spend = bridging.plan_jumps.address, bridging.spend_jumps.address

    @cached_property
    def _guide(self) -> programs.JumpGuide:
        noise = self.continuous.formulas["diffusion"], self.signature.state.dimension
        loadings = loops.loadings_of(*noise, True)
        return programs.JumpGuide(self.reactions[: self._unplanned], loadings, self.counts)

    def _move_between_jumps(self, walls: Walls, is_guided: bool, is_kick: bool) -> Program:
        own = self.continuous.formulas, self.signature, (), walls
        move = loops.move(*own, is_guided=is_guided, is_compact=True, is_kick=is_kick)
        return self._guide.tempered(move) if is_guided else move

    def _bundle(
        self,
        scheme: Scheme,
        walls: Walls,
        is_pair: bool,
        is_guided: bool,
        is_compact: bool,
        has_means: bool,
    ) -> Loops:
        own, d, is_split = self.continuous, self.signature.state.dimension, scheme.is_split
        unplanned, kept = self.reactions[: self._unplanned], own.formulas.get("constrain")
        happen = simulate_events if scheme is EVENTS else leap
        jumps = Jumps(
            kinds=len(self.reactions),
            unplanned=len(unplanned),
            method=scheme.jumps,
            rates=self._loop(
                "rates", partial(programs.rates, self.reactions, self.counts, d)
            ).address,
            tilts=is_guided and self._loop("tilts", lambda: self._guide.tilts()).address,
            flow=self.has_drift and own.flow(scheme),
            constrain=kept
            and self._loop("kept", lambda: loops.tabulate(kept.outputs, "states")).address
            or 0,
            happen=happen.address,
            **self._tables(),
        )
        self._kept.append(jumps)
        found = self._loops_without_steps(is_guided, has_means, True)
        found.twist = is_guided and self._loop("mixed twist", lambda: self._guide.twist()).address
        found.jumps, found.take_increments = ctypes.addressof(jumps), take_steps.address
        found.noises, sizes = own.noises(True), sum(len(each.sizes) for each in self.reactions)
        found.work_rows = rows.KINDS * max(d, sizes, jumps.kinds * max(len(self.observed), 1))
        # An error is the model's own where the steps have none, and so it is reported.
        if is_split and not (scheme is EVENTS and self.has_exact_events):
            found.drop_faults = splitting.drop_faults.address
        if self._bridged:
            self._add_bridge(found, jumps, not is_split)
        elif found.noises or (self.has_drift and not is_split):
            key = "move", walls, is_guided, is_split
            found.move = self._loop(key, partial(self._move_between_jumps, *key[1:])).address
        return found
