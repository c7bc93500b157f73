"""Steps toward an exact observation, in a model with jumps, as formulas.

They need no guide: what is left of the gap is taken for one normal step, as by Durham and Gallant
(2002), with the jumps that are still owed. `kernels.jumps.bridging` draws those jumps. Where the
drift pulls a component back, a change to it fades, as in Shoji and Ozaki's local linearisation.
"""

from collections.abc import Sequence

from ...kernels.jumps import rows
from ...kernels.jumps.sizes import NORMAL
from ..machine.emitting import Program, given
from ..reading.formulas import Formula, Signature
from ..steps import loops
from ..steps.flows import solver
from ..steps.walls import NO_WALLS
from ..symbolic.derivatives import finite_or_zero, jacobian
from ..symbolic.elementary import exp, expm1, is_nan, sqrt
from ..symbolic.graph import Node, constant, dot, is_constant, select, substituted
from ..symbolic.structure import reads, states
from .programs import bounded, work
from .reactions import Reaction

_ZERO = constant(0.0)
_LEAST_EXPECTED = 0.05  # jumps in a gap, where a rate that is low at its start may yet rise


def _mean_fade(decay: Node) -> Node:
    """Of exp(-decay u), over u from 0 to 1."""
    if is_constant(decay, 0):
        return constant(1.0)
    return select(decay > 1e-8, -expm1(-decay) / decay, 1.0)


class Bridge:
    """`formulas` are the model's between its jumps. Those from `first` on are planned."""

    def __init__(
        self,
        formulas: dict[str, Formula],
        signature: Signature,
        reactions: Sequence[Reaction],
        first: int,
        counts: frozenset[int],
    ) -> None:
        self._formulas, self._signature, self._reactions = formulas, signature, reactions
        self._planned = dict(list(enumerate(reactions))[first:])
        self._dimension = signature.state.dimension
        self._loadings = loops.loadings_of(formulas["diffusion"], self._dimension, True)
        self._clock_width = 1 + len(signature.covariates)
        places = dict(enumerate(signature.observed))
        self._targets = {j: given("clock", 2 * self._clock_width + j) for j in places}
        self._of_counts = {
            self._targets[j]: constant(float("nan")) for j in places if places[j] in counts
        }
        self._observed = {j: c for j, c in places.items() if c not in counts}
        # A planned jump's normal sizes are drawn with the noise, and lean as it does.
        self._normal = [
            (k, c)
            for k, each in self._planned.items()
            for c in each.sizes
            if each.sizes[c].law == NORMAL
        ]
        self.noises = len(self._loadings[0]) + len(self._normal)
        slopes = jacobian(formulas["drift"].outputs, states(range(self._dimension)))
        # The drift's pull on each component, times the time that is left for it.
        self._decays = [
            select(own[c] < 0.0, -own[c], 0.0) * given("table", 1) if c in own else _ZERO
            for c, own in enumerate(slopes)
        ]

    def _forecast(self, start: list[Node], numbers: dict[int, Node]) -> list[Node]:
        """The mean at the gap's end, with so many of each planned jump."""
        x = list(states(range(self._dimension)).values())
        changes = [dot([a], [given("table", 1)]) for a in self._formulas["drift"].outputs]
        for k, each in enumerate(self._reactions):
            number = numbers[k] if k in numbers else each.rate * given("table")
            means = each.means(len(x))
            changes = [dot([number], [m], own) for m, own in zip(means, changes, strict=True)]
        return [
            dot([change, begun - own], [_mean_fade(decay), exp(-decay)], own)
            for own, begun, change, decay in zip(x, start, changes, self._decays, strict=True)
        ]

    def _covariance(self, a: int, b: int, numbers: dict[int, Node]) -> Node:
        """Of two components at the gap's end."""
        total = given("table") * dot(self._loadings[a], self._loadings[b])
        for k, each in enumerate(self._reactions):
            means, own = each.means(self._dimension), each.variance(a) if a == b else _ZERO
            if k in numbers:
                total = dot([numbers[k]], [own], total)
            else:
                total = dot([each.rate * given("table")], [dot([means[a]], [means[b]], own)], total)
        return total * _mean_fade(self._decays[a] + self._decays[b])

    def outlook(self) -> Program:
        """At the start of a gap, whose length is in the `table`."""
        stores, x = {}, list(states(range(self._dimension)).values())
        expected = {k: work(rows.RATE, k) * given("table") for k in self._planned}
        for k, each in self._planned.items():
            if reads([each.rate]) or reads([each.rate], "clock") or each.source >= 0:
                expected[k] = select(expected[k] > _LEAST_EXPECTED, expected[k], _LEAST_EXPECTED)
            stores[work(rows.EXPECTED, k)] = expected[k]
        forecast = self._forecast(x, expected)
        for j, c in enumerate(self._signature.observed):
            is_missing = is_nan(self._targets[j]) if j in self._observed else constant(True)
            variance = self._covariance(c, c, expected)
            for k, each in self._planned.items():
                mean = each.means(len(x))[c] * _mean_fade(self._decays[c])
                spread = each.variance(c) * _mean_fade(self._decays[c] + self._decays[c])
                place = k * len(self._targets) + j
                variance = dot([expected[k]], [dot([mean], [mean])], variance)
                stores[work(rows.MEAN_SIZE, place)] = select(is_missing, 0.0, mean)
                stores[work(rows.SIZE_VARIANCE, place)] = select(is_missing, 0.0, spread)
            stores[work(rows.MISS, j)] = select(is_missing, 0.0, self._targets[j] - forecast[c])
            stores[work(rows.VARIANCE, j)] = select(is_missing, 1.0, variance)
        return Program(stores)

    def _step(self, has_drift: bool) -> dict[str, Formula]:
        """An Euler step that includes what the planned jumps add. Their rows come as `flags`."""
        d, h = self._dimension, given("h")
        added = [work(rows.LEFT, c, "flags") for c in range(d)]
        loadings = list(map(list, self._loadings))
        for k, c in self._normal:
            size = self._reactions[k].sizes[c]
            mean, sd = size.parameters(work(rows.COUNT, k, "flags"))
            added[c] += size.sign * mean
            for own, row in enumerate(loadings):
                row.append(sd / sqrt(h) if own == c else _ZERO)
        drift = self._formulas["drift"].outputs if has_drift else [_ZERO] * d
        return self._formulas | {
            "drift": Formula(
                [a + each / h for a, each in zip(drift, added, strict=True)], (d,), False
            ),
            "diffusion": Formula([b for row in loadings for b in row], (d, self.noises), False),
        }

    def landing(self, has_drift: bool) -> Program:
        own = self._step(has_drift), self._signature, (), NO_WALLS
        stores = loops.move(*own, is_guided=False, is_compact=False, is_landing=True).stores
        return Program(
            dict(zip(stores, substituted(list(stores.values()), self._of_counts), strict=True))
        )

    def _psi(self, means: list[Node], work_is: str) -> tuple[list[list[Node]], list[Node]]:
        """The precision of the targets' density given the step's end; and its log's gradient."""
        owed, d = {k: work(rows.OWED, k, work_is) for k in self._planned}, self._dimension
        forecast, observed = self._forecast(means, owed), self._observed
        is_seen = {j: ~is_nan(self._targets[j]) for j in observed}
        solve = solver(
            [
                [
                    select(is_seen[i] & is_seen[j], self._covariance(a, b, owed), float(i == j))
                    for j, b in observed.items()
                ]
                for i, a in observed.items()
            ]
        )
        precision = [[_ZERO] * d for _ in range(d)]
        for i, a in observed.items():
            column = solve([select(is_seen[i], float(i == j), 0.0) for j in observed])
            for b, entry in zip(observed.values(), column, strict=True):
                precision[a][b] = finite_or_zero(entry)
        misses = [_ZERO] * d
        for j, c in observed.items():
            misses[c] = select(is_seen[j], self._targets[j] - forecast[c], 0.0)
        fades = [exp(-decay) for decay in self._decays]
        half = [[dot([own], [h]) for h in row] for own, row in zip(fades, precision, strict=True)]
        faded = [[dot([own], [h]) for own, h in zip(fades, row, strict=True)] for row in half]
        return faded, [dot(row, misses) for row in half]

    def size_pulls(self, first: int) -> Program:
        """For the planned sizes that are not normal. The first has that place among all sizes."""
        _, gradient = self._psi(list(states(range(self._dimension)).values()), "out")
        sizes = [own for each in self._planned.values() for own in each.sizes.items()]
        pulls = [bounded(gradient[c] * size.scale) for c, size in sizes if size.law != NORMAL]
        return Program({work(rows.PULL, k): pull for k, pull in enumerate(pulls, start=first)})

    def leaning(self, has_drift: bool) -> Program:
        """A step before the last."""
        formulas, h = self._step(has_drift), given("h")
        x = states(range(self._dimension)).values()
        means = [dot([a], [h], own) for a, own in zip(formulas["drift"].outputs, x, strict=True)]
        loadings = loops.loadings_of(formulas["diffusion"], len(x), False)
        columns = [[dot([b], [sqrt(h)]) for b in own] for own in zip(*loadings, strict=True)]
        precision, gradient = self._psi(means, "flags")
        weighted = [[dot(row, column) for row in precision] for column in columns]
        z = [given("noise", k) for k in range(self.noises)]
        xi, log_ratio = loops.leaning(columns, weighted, [dot(own, gradient) for own in columns], z)
        plain = loops.move(
            formulas,
            self._signature._replace(observed=()),
            (),
            NO_WALLS,
            is_guided=False,
            is_compact=False,
        ).stores
        moved = substituted(list(plain.values()), dict(zip(z, xi, strict=True)))
        return Program(
            dict(zip(plain, moved, strict=True)) | {given("out"): given("out") + log_ratio}
        )
