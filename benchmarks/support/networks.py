"""Random stiff reaction networks with no noise, and their likelihoods from SciPy's Radau."""

import numpy as np
from scipy import integrate, stats

import multilevel_pf as mlpf

from .random_models import Drawn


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


def draw(seed):
    rng = np.random.default_rng([seed, 2])
    species = int(rng.integers(4, 16))
    reactions = _reactions(rng, species)
    constants = (10 ** rng.uniform(-2, 6, len(reactions))).tolist()

    def drift(x, p=None):
        changes = [0.0] * species
        for flux, (reactants, products) in zip(constants, reactions, strict=True):
            for k in reactants:
                flux = flux * x[k]
            for k, sign in [(k, -1) for k in reactants] + [(k, 1) for k in products]:
                changes[k] = changes[k] + sign * flux
        return changes

    times, x0 = np.geomspace(0.01, 100, 12), [1.0] + [0.0] * (species - 1)
    solved = integrate.solve_ivp(
        lambda _, x: drift(x), (0, times[-1]), x0, "Radau", times, rtol=1e-8, atol=1e-14
    )
    seen = rng.choice(species, 3, replace=False).tolist()
    means = solved.y[seen].T
    errors = 0.05 * means.max(axis=0) + 1e-6
    y = rng.normal(means, errors)
    model = mlpf.Diffusion(
        drift=drift,
        diffusion=lambda x, p: [0.0] * species,
        log_density=lambda y, x, p: sum(
            mlpf.densities.normal(y[k], x[c], errors[k] ** 2) for k, c in enumerate(seen)
        ),
        x0=x0,
    )
    exact = float(stats.norm.logpdf(y, means, errors).sum())
    return Drawn(model, mlpf.Data(y, times=times), lambda: exact, f"{species} species")
