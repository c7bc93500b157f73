"""The loops that `kernels.jumps` calls, as formulas; and the step that a guide is built along."""

import math
from collections.abc import Sequence

from ...kernels.jumps import rows
from ..machine.emitting import Program, given
from ..steps import loops
from ..steps.flows import runge_kutta
from ..symbolic.elementary import exp, expm1, log
from ..symbolic.graph import Node, binary, constant, dot, is_constant, select, substituted, unary
from ..symbolic.structure import reads, states
from .reactions import Reaction, room_of

_MOST_TILT = 3.0  # of a rate's log. A normal guess says too little of what lies further out
_HUGE_GAIN = 600.0  # whose exponential is still finite


def work(kind: int, index: int = 0, argument: str = "out") -> Node:
    return given(argument, rows.row_number(kind, index))


def rates(reactions: Sequence[Reaction], counts: frozenset[int], dimension: int) -> Program:
    """A jump has no rate while a count that it takes from is too low."""
    x, is_valid, found = states(range(dimension)), constant(True), {}
    for c in counts:
        is_valid &= binary("==", unary("floor", x[c]), abs(x[c]))
    for k, each in enumerate(reactions):
        can_happen = constant(True)
        for c in (c for c, change in each.changes.items() if change < 0 and c in counts):
            can_happen &= x[c] >= -each.changes[c]
        found[work(rows.RATE, k)] = rate = select(can_happen, each.rate, 0.0)
        is_valid &= (rate >= 0.0) & (rate < math.inf) & (each.noise >= 0.0)
        for size in each.sizes.values():
            is_valid &= size.is_valid | (rate <= 0.0)
    stores = {place: select(is_valid, rate, 0.0) for place, rate in found.items()}
    for k, each in enumerate(reactions):
        if each.has_noise:
            stores[work(rows.NOISE, k)] = each.noise
        if (room := room_of(each, counts, dimension)) is not None:
            stores[work(rows.ROOM, k)] = room
    return Program(stores | {work(rows.IS_INVALID): select(is_valid, 0.0, 1.0)})


def is_summed(reaction: Reaction) -> bool:
    """Whether the sizes of many such jumps can be drawn at once."""
    changed, one = {*reaction.changes, *reaction.sizes}, constant(1.0)
    return all(
        size.can_be_summed and not reads(map(constant, size.parameters(one))) & changed
        for size in reaction.sizes.values()
    )


def sizes(reaction: Reaction, first: int) -> Program:
    """`first` is the place of its first size among those of all the jumps."""
    times = work(rows.FIRST, first) if is_summed(reaction) else constant(1.0)
    return Program(
        {
            work(rows.FIRST + j, k): constant(parameter)
            for k, size in enumerate(reaction.sizes.values(), start=first)
            for j, parameter in enumerate(size.parameters(times))
        }
    )


def bounded(x: Node) -> Node:
    return select(abs(x) < math.inf, x / (1.0 + abs(x) * (1 / _MOST_TILT)), 0.0)


class JumpGuide:
    """Each rate is multiplied by about psi(x + change) / psi(x), as in Doob's h-transform.

    psi is normal, but a rare jump gives the true one a long tail. Far out in it, the data are
    explained by that one jump, which may as well come later, and the noise need not strain toward
    them. So psi(x) is taken as a mixture: of itself, and of its values after each such jump.
    """

    def __init__(
        self, reactions: Sequence[Reaction], loadings: list[list[Node]], counts: frozenset[int]
    ) -> None:
        """`loadings` are those of the noise between the jumps."""
        self._reactions, self._counts, self._dimension = reactions, counts, len(loadings)
        precision, gradient, _ = loops.quadratic(list(states(range(len(loadings))).values()))
        self._log_gains, self._pulls = list[Node](), list[Node]()
        self._parabolas = list[tuple[Node, Node]]()  # log psi's slope and curvature along each jump
        # The inverse of the time in which the state's spread grows to psi's.
        self._pace = constant(0.0)
        for column in zip(*loadings, strict=True):
            self._pace = dot(column, [dot(row, column) for row in precision], self._pace)
        for each in reactions:
            means = each.means(len(loadings))
            bends = [dot(row, means) for row in precision]
            width = dot(means, bends) * (1.0 + dot([each.rate], [each.noise]))
            gain = dot(means, gradient) - 0.5 * width
            self._parabolas.append((dot(means, gradient), width))
            for c, size in each.sizes.items():  # as if it were normal
                slope, own = gradient[c] - bends[c], abs(precision[c][c]) * size.variance
                gain += 0.5 * (slope * slope * size.variance / (1.0 + own) - log(1.0 + own))
                self._pulls.append(bounded(slope / (1.0 + own) * size.scale))
                width += own
            self._log_gains.append(select(gain > _HUGE_GAIN, _HUGE_GAIN, gain))
            self._pace += abs(each.rate) * width

    def _chance_of_one(self, reaction: Reaction) -> Node:
        expected = abs(reaction.rate / self._pace)
        return expected / ((1.0 + expected) * (1.0 + expected))

    def _log_trust(self, with_counts: bool = False) -> Node:
        """Of the share of the mixture that is psi itself."""
        total = constant(1.0)
        for each, gain in zip(self._reactions, self._log_gains, strict=True):
            if with_counts or not {*each.changes, *each.sizes} <= self._counts:
                excess = expm1(gain) * self._chance_of_one(each)
                total += select(excess > 0.0, excess, 0.0)
        return constant(0.0) if is_constant(total, 1) else -log(total)

    def twist(self) -> Program:
        """By the mixture; or by psi after the best run of one kind of jump, less its price.

        By psi alone, the first particles to make a rare jump would drive out all those that could
        still make it later.
        """
        best = -self._log_trust(with_counts=True)
        for each, (slope, width) in zip(self._reactions, self._parabolas, strict=True):
            net = slope + log(self._chance_of_one(each))
            gain = select((net > width) & (width > 0.0), 0.5 * net * net / width, 0.0)
            gain = select(gain > exp(net), exp(net), gain)  # Poisson's mean, were log psi straight
            best = select(gain > best, gain, best)
        return loops.twist(self._dimension, best)

    def tilts(self) -> Program:
        """Gamma noise brings jumps in bursts, of rate times noise on average, and is stretched."""
        stores = {work(rows.PULL, k): pull for k, pull in enumerate(self._pulls)}
        trust = self._log_trust()
        for k, (each, gain) in enumerate(zip(self._reactions, self._log_gains, strict=True)):
            stores[work(rows.TILT, k)] = tilt = bounded(select(gain > 0.0, gain + trust, gain))
            stores[work(rows.FACTOR, k)] = exp(tilt)
            if each.has_noise:
                burst = work(rows.RATE, k) * each.noise
                stores[work(rows.NOISE_PULL, k)] = burst * (exp(tilt) - 1.0)
        return Program(stores)

    def tempered(self, move: Program) -> Program:
        """A guided move of the noise, with psi raised to the power of its share."""
        d, share = self._dimension, exp(self._log_trust())
        node = [given("table", k) for k in range(d, d * (d + 2))]
        stores = substituted(list(move.stores.values()), {x: share * x for x in node})
        return move._replace(stores=dict(zip(move.stores, stores, strict=True)))


def euler_multinomial_drift(reactions: Sequence[Reaction], drift: list[Node]) -> list[Node]:
    """The mean change in a step, over its length. Members that leave a count cannot leave again."""
    x = states(range(len(drift)))
    for each in reactions:
        rate = each.rate
        if each.source >= 0:
            rivals = [other.rate for other in reactions if other.source == each.source]
            hazard = given("h") * sum(rivals[1:], rivals[0]) / x[each.source]
            rate = select(hazard > 0.0, -rate * expm1(-hazard) / hazard, 0.0)
        drift = [dot([rate], [m], own) for m, own in zip(each.means(len(x)), drift, strict=True)]
    return drift


def mean_drift(velocity: list[Node]) -> list[Node]:
    """The same for the process itself, at the time of the step's middle."""
    x, h, time = list(states(range(len(velocity))).values()), given("h"), given("clock")

    def at(outputs: list[Node], state: list[Node], _: int) -> list[Node]:
        return substituted(outputs, dict(zip(x, state, strict=True)) | {time: time + h / 2.0})

    return [(new - old) / h for new, old in zip(runge_kutta(at, velocity, x, h), x, strict=True)]
