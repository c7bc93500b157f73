"""Random stiff reaction networks with no noise, and their likelihoods from SciPy's solvers."""

from typing import NamedTuple

import numba
import numpy as np
from scipy import integrate, optimize, stats

import multilevel_pf as mlpf

from .random_models import Drawn

TIMES = np.geomspace(0.01, 100, 12)


def _reactions(rng, species):
    """The reactants and products of each. None makes mass, and all starts as species 0.

    The first species are monomers, in a chain from that stock. The others are their dimers.
    """
    monomers = int(rng.integers(max(2, species // 2), species))
    reactions = [([k], [k + 1]) for k in range(monomers - 1)]
    for dimer in range(monomers, species):
        parts = rng.integers(monomers, size=2).tolist()
        reactions += [(parts, [dimer]), ([dimer], parts)]
    for _ in range(species // 3):
        source, product, enzyme = rng.integers([monomers, monomers, species]).tolist()
        reactions.append(([source, enzyme], [product, enzyme]))
    return [*reactions, ([int(rng.integers(1, species))], [])]


class Network(NamedTuple):
    species: int
    reactions: list
    constants: list

    @property
    def x0(self):
        return [1.0] + [0.0] * (self.species - 1)

    def drift(self, x, constants):
        changes = [0.0] * self.species
        for flux, (reactants, products) in zip(constants, self.reactions, strict=True):
            for k in reactants:
                flux = flux * x[k]
            for k, sign in [(k, -1) for k in reactants] + [(k, 1) for k in products]:
                changes[k] = changes[k] + sign * flux
        return changes

    def path(self, constants):
        """A row for each of the `TIMES`."""
        rates, span = lambda _, x: self.drift(x, constants), (0, TIMES[-1])
        return integrate.solve_ivp(rates, span, self.x0, "Radau", TIMES, rtol=1e-8, atol=1e-14).y.T

    def quick_path(self, constants):
        """The same by LSODA, on a compiled drift. It is NaN if that fails."""
        orders, changes = (
            np.full((len(self.reactions), 2), -1),
            np.zeros((len(self.reactions), self.species)),
        )
        for row, (reactants, products) in enumerate(self.reactions):
            orders[row, : len(reactants)] = reactants
            np.add.at(changes[row], reactants, -1)
            np.add.at(changes[row], products, 1)
        arguments, steps = (
            (constants, orders, changes),
            {"rtol": 1e-8, "atol": 1e-12, "mxstep": 5000},
        )
        path, report = integrate.odeint(
            _mass_action, self.x0, [0, *TIMES], arguments, full_output=True, **steps
        )
        return path[1:] if "successful" in report["message"] else np.nan * path[1:]


@numba.njit
def _mass_action(x, _, constants, orders, changes):
    out = np.zeros(len(x))
    for row in range(len(constants)):
        flux = (
            constants[row] * x[orders[row, 0]] * (x[orders[row, 1]] if orders[row, 1] >= 0 else 1)
        )
        for k in range(len(x)):
            out[k] += flux * changes[row, k]
    return out


class Experiment(NamedTuple):
    network: Network
    seen: list
    errors: np.ndarray
    y: np.ndarray

    @property
    def data(self):
        return mlpf.Data(self.y, times=TIMES)

    def model(self, is_free=False):
        """If `is_free`, the constants are the parameter `k`."""
        network, seen, errors, _ = self
        drift, constants = network.drift, network.constants
        return mlpf.Diffusion(
            drift=lambda x, p: drift(x, p.k if is_free else constants),
            log_density=lambda y, x, p: sum(
                mlpf.densities.normal(y[k], x[c], errors[k] ** 2) for k, c in enumerate(seen)
            ),
            x0=network.x0,
            params={"k": constants} if is_free else {},
        )

    def log_likelihood(self, path):
        return float(stats.norm.logpdf(self.y, path[:, self.seen], self.errors).sum())

    def climbed(self, constants, free):
        """The highest log-likelihood that least squares finds from these, over the `free` ones."""

        def path(logs):
            own = constants.copy()
            own[free] *= np.exp(logs - 1)
            return self.network.quick_path(own)

        def residuals(logs):
            return np.nan_to_num((path(logs)[:, self.seen] - self.y) / self.errors, nan=1e3).ravel()

        best = np.ones(len(free))
        if len(free):
            best = optimize.least_squares(residuals, best, diff_step=1e-4, ftol=1e-4, max_nfev=20).x
        return self.log_likelihood(path(best))


def experiment(seed, species=None, columns=3, fastest=1e6):
    """With the true path."""
    rng = np.random.default_rng([seed, 2])
    species = species or int(rng.integers(4, 16))
    reactions = _reactions(rng, species)
    network = Network(
        species, reactions, (10 ** rng.uniform(-2, np.log10(fastest), len(reactions))).tolist()
    )
    path = network.path(network.constants)
    seen = rng.choice(species, columns, replace=False).tolist()
    errors = 0.05 * path[:, seen].max(axis=0) + 1e-6
    return Experiment(network, seen, errors, rng.normal(path[:, seen], errors)), path


def draw(seed):
    own, path = experiment(seed)
    exact = own.log_likelihood(path)
    return Drawn(own.model(), own.data, lambda: exact, f"{own.network.species} species")
