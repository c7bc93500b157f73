"""Random processes with jumps, whose likelihoods are known: small chains, by their master equation,
and scalar jump diffusions, on a grid. Their parameters are factors, which are all 1 at the truth.

Neither the data nor the answers use the library's filters.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, stats

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist


class Drawn(NamedTuple):
    kind: str
    model: mlpf.Model
    data: mlpf.Data
    exact: Callable[..., float]


class Chain(NamedTuple):
    """`flows(x)` gives each jump's rate, which the parameter in `factors` then multiplies."""

    start: dict[str, int]
    flows: Callable
    changes: list[dict[str, int]]
    factors: str
    seen: str
    length: float  # of the whole series
    most: int = 400  # of any state, in the master equation


def _chain(kind, rng):
    a, b, c = np.exp(rng.uniform(-0.7, 0.7, 3)).tolist()
    n, up, down = int(rng.integers(15, 70)), {"X": 1}, {"X": -1}
    infection = {"S": -1, "X": 1}
    return {
        "immigration": lambda: Chain(
            {"X": n // 5}, lambda x: (0.1 * n * a, 0.4 * b * x.X), [up, down], "ab", "X", 40
        ),
        "birth and death": lambda: Chain(
            {"X": n // 4}, lambda x: (0.3 * a * x.X, 0.33 * a * x.X), [up, down], "ab", "X", 10
        ),
        "SIS": lambda: Chain(
            {"X": 3},
            lambda x: (1.5 * a * x.X * (n - x.X) / n, 0.6 * b * x.X),
            [up, down],
            "ab",
            "X",
            25,
        ),
        "queue": lambda: Chain({"X": 0}, lambda x: (a, 1.3 * a), [up, down], "ab", "X", 50, 150),
        "pairs": lambda: Chain(
            {"X": n // 3},
            lambda x: (0.2 * n * a, b * x.X * (x.X - 1) / n),
            [up, {"X": -2}],
            "ab",
            "X",
            25,
            150,
        ),
        "SIR": lambda: Chain(
            {"S": n, "X": 3},
            lambda x: (1.6 * a * x.S * x.X / n, 0.5 * b * x.X),
            [infection, down],
            "ab",
            "X",
            12,
        ),
        "gene": lambda: Chain(
            {"on": 0, "X": 2},
            lambda x: (0.3 * a * (1 - x.on), 0.3 * b * x.on, 0.25 * n * x.on, 0.7 * c * x.X),
            [{"on": 1}, {"on": -1}, up, down],
            "aabc",
            "X",
            40,
            120,
        ),
        "stages": lambda: Chain(
            {"S": n // 10, "X": 2},
            lambda x: (0.08 * n * a, b * x.S, 0.6 * c * x.X),
            [{"S": 1}, infection, down],
            "aab",
            "X",
            30,
            50,
        ),
    }[kind]()


CHAINS = "immigration", "birth and death", "SIS", "queue", "pairs", "SIR", "gene", "stages"
# Each kind of error, as the library has it and as SciPy does.
ERRORS = {
    "Poisson": (lambda n: dist.Poisson(n + 0.2), lambda n: stats.poisson(n + 0.2)),
    "binomial": (lambda n: dist.Binomial(n, 0.6), lambda n: stats.binom(n, 0.6)),
    "negative binomial": (
        lambda n: dist.NegativeBinomial(n, 8.0),
        lambda n: stats.nbinom(8, 8 / (8 + n)),
    ),
    "normal": (lambda n: dist.Normal(n, 1.5), lambda n: stats.norm(n, 1.5)),
    "exact": (dist.Exact, lambda n: stats.binom(n, 1.0)),
}


class MasterEquation:
    """Over the states that the start can reach, of a model whose jumps have fixed changes."""

    def __init__(self, start, flows, changes, most):
        self.names, self._changes = list(start), changes
        state = NamedTuple("State", [(name, int) for name in start])
        self.states, places, self.moves = [tuple(start.values())], {tuple(start.values()): 0}, []
        for place, x in enumerate(self.states):  # which grows meanwhile
            for k, (rate, change) in enumerate(zip(flows(state(*x)), changes, strict=True)):
                to = tuple(own + change.get(name, 0) for name, own in zip(start, x, strict=True))
                if rate > 0 and min(to) >= 0 and max(to) <= most:
                    if to not in places:
                        places[to] = len(self.states)
                        self.states.append(to)
                    self.moves.append((place, places[to], k, rate))

    def column(self, name):
        return np.array(self.states)[:, self.names.index(name)]

    def mover(self, gap, factors=None):
        """From the states' probabilities to those a gap later, by uniformisation."""
        old, new, kinds, rates = map(np.array, zip(*self.moves, strict=True))
        rates, size = rates * (1 if factors is None else np.take(factors, kinds)), len(self.states)
        leaving = np.bincount(old, rates, size)
        fastest = leaving.max()
        step = sparse.csr_array((rates / fastest, (new, old)), (size, size))
        step = (step + sparse.diags_array(1 - leaving / fastest)).tocsr()
        weights = stats.poisson.pmf(
            np.arange(fastest * gap + 9 * math.sqrt(fastest * gap) + 30), fastest * gap
        )

        def moved(law):
            total = weights[0] * law
            for weight in weights[1:]:
                law = step @ law
                total += weight * law
            return total

        return moved if size > 500 else moved(np.eye(size)).__matmul__


def filtered(move, law, likelihoods):
    """The log-likelihood. `likelihoods` has a row for each observation."""
    total = 0.0
    for own in likelihoods:
        law = move(law) * own
        total, law = total + np.log(law.sum()), law / law.sum()
    return float(total)


def draw_chain(seed):
    rng = np.random.default_rng(seed)
    kind, error = CHAINS[seed % len(CHAINS)], list(ERRORS)[rng.integers(len(ERRORS))]
    chain, count, (measure, law_of) = _chain(kind, rng), int(rng.integers(15, 60)), ERRORS[error]
    master = MasterEquation(chain.start, chain.flows, chain.changes, chain.most)
    seen, gap, points = (
        master.column(chain.seen),
        chain.length / count,
        np.eye(1, len(master.states))[0],
    )
    move, law, path = master.mover(gap), points, []
    for _ in range(count):
        path.append(rng.choice(len(law), p=(law := move(law)) / law.sum()))
        law = np.roll(points, path[-1])
    y = law_of(seen[path]).rvs(random_state=rng).astype(float)
    laws = law_of(seen)
    likelihoods = (laws.pdf if error == "normal" else laws.pmf)(y[:, None])
    flows, changes, places = chain.flows, chain.changes, ["abc".index(own) for own in chain.factors]

    def exact(**factors):
        own = [factors.get(name, 1.0) for name in chain.factors]
        return filtered(master.mover(gap, own), points, likelihoods)

    model = mlpf.Model(
        start=chain.start,
        params=dict.fromkeys(sorted(set(chain.factors)), 1.0),
        jumps=lambda x, p: [
            mlpf.Jump(p[places[k]] * rate, changes[k]) for k, rate in enumerate(flows(x))
        ],
        measure=lambda x, p: measure(x.X),
        interval=gap,
    )
    return Drawn(f"{kind}, {error}", model, mlpf.Data(y), exact)


_WIDTH = 5.0  # the formulas repeat after 2 pi times this, as the grid's waves do
_GRID = _WIDTH * np.linspace(-np.pi, np.pi, 385, endpoint=False)
_WAVES = 2 * np.pi * np.fft.fftfreq(len(_GRID), _GRID[1] - _GRID[0])
# Each law of sizes, by its scale: as the library has it, and its characteristic function.
SIZES = {
    "normal": (
        lambda s: dist.Normal(0.3 * s, s),
        lambda s, w: np.exp(0.3j * s * w - (s * w) ** 2 / 2),
    ),
    "Laplace": (lambda s: dist.Laplace(0.0, 0.6 * s), lambda s, w: 1 / (1 + (0.6 * s * w) ** 2)),
    "gamma": (lambda s: dist.Gamma(2.0, 0.4 * s), lambda s, w: (1 - 0.4j * s * w) ** -2),
    "fixed": (lambda s: -s, lambda s, w: np.exp(-1j * s * w)),
}


def _by_waves(factors):
    """The matrix that multiplies each wave of a density on the grid by its factor."""
    return linalg.circulant(np.fft.ifft(factors).real)


def _spike(at):
    """A density with all its mass there, as far as the grid's waves can show it."""
    return np.fft.ifft(np.exp(-1j * np.outer(at - _GRID[0], _WAVES))).real


def draw_jump_diffusion(seed):
    rng = np.random.default_rng(seed)
    pull, noise, often, size, error = (
        np.array([0.5, 0.5, 0.4, 0.9, 0.4]) * np.exp(rng.uniform(-0.5, 0.5, 5))
    ).tolist()
    bend, excitement = rng.choice([0.0, 0.6]), rng.choice([0.0, 0.7])
    name, is_exact, count = (
        list(SIZES)[seed % len(SIZES)],
        rng.random() < 0.3,
        rng.integers(30, 100),
    )
    sizes, characteristic = SIZES[name]

    def drift(x, a):
        return -a * pull * (_WIDTH * np.sin(x / _WIDTH) - bend * np.sin(x))

    def rate(x, c):
        return c * often * (1 + excitement * np.sin(3 * x / _WIDTH))

    def transition(a=1.0, b=1.0, c=1.0):
        jumps = _by_waves(characteristic(size, -_WAVES) - 1) * rate(_GRID, c)
        moves = _by_waves(-((b * noise * _WAVES) ** 2) / 2) - _by_waves(1j * _WAVES) * drift(
            _GRID, a
        )
        return linalg.expm(moves + jumps)

    path, spacing, h, law = [0.0], _GRID[1] - _GRID[0], 0.01, sizes(size)
    for _ in range(count):
        x = path[-1]
        for normal, uniform in zip(rng.standard_normal(100), rng.random(100), strict=True):
            x += h * drift(x, 1.0) + noise * math.sqrt(h) * normal
            if uniform < h * rate(x, 1.0):
                x += law if name == "fixed" else law.draw(rng)
        path.append(x)
    y = np.array(path[1:]) + (not is_exact) * error * rng.standard_normal(count)

    def exact(**factors):
        own, spikes = transition(**factors), _spike(np.array(path))
        if is_exact:
            return float(np.log(np.sum(spikes[1:] * (spikes[:-1] @ own.T), axis=1) / spacing).sum())
        return filtered(own.__matmul__, spikes[0], stats.norm.pdf(y[:, None], _GRID, error))

    model = mlpf.Model(
        start={"X": 0.0},
        params={"a": 1.0, "b": 1.0, "c": 1.0},
        drift=lambda x, p: drift(x, p.a),
        diffusion=lambda x, p: p.b * noise,
        jumps=lambda x, p: [mlpf.Jump(rate(x, p.c), {"X": sizes(size)})],
        measure=(lambda x, p: dist.Exact(x)) if is_exact else lambda x, p: dist.Normal(x, error),
    )
    return Drawn(f"{name} sizes, {'exact' if is_exact else 'noisy'}", model, mlpf.Data(y), exact)
