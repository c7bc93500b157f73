"""A plain filter on the `particles` package, which has no coupled one.

It gets what a careful user would give it: a Feynman-Kac class of its own in place of the slower
distribution objects, NumPy's fastest generator, systematic resampling and no summaries.
"""

import math

import numpy as np
import particles
from formulas import formulas
from particles_smoothers import ExactTransition, backward_sampling, fixed_lag


class EulerChain(particles.FeynmanKac):
    def __init__(self, case, seed):
        super().__init__(T=len(case.y))
        self.case = case
        self.model = formulas(case.model, case.params, np)
        self.rng = np.random.Generator(np.random.SFC64(seed))

    def M0(self, N):
        return self.M(0, np.full((N, len(self.case.x0)), self.case.x0).squeeze())

    def M(self, t, xp):
        h = self.case.interval / 2**self.case.level
        x = _components(xp)
        normals = np.empty((len(x), len(xp)))
        for _ in range(2**self.case.level):
            x = self.model.step(x, h, math.sqrt(h), self.rng.standard_normal(out=normals))
        return x[0] if len(x) == 1 else np.column_stack(x)

    def logG(self, t, xp, x):
        return self.model.log_density(self.case.y[t], _components(x))


def _components(x):
    return [x] if x.ndim == 1 else list(x.T)


def likelihood(case):
    def run(seed):
        np.random.seed(seed)  # the package resamples from NumPy's global generator
        smc = particles.SMC(EulerChain(case, seed), N=case.particles, ESSrmin=0.25, collect="off")
        smc.run()
        return [smc.logLt]

    particles.resampling.systematic(np.full(2, 0.5))  # compiles its inner loop
    return run


def smooth(case):
    def run(seed, count=case.particles):
        np.random.seed(seed)
        if case.level is None:
            draws = backward_sampling(ExactTransition(case, seed), count)
        else:
            draws = fixed_lag(EulerChain(case, seed), count, case.lag)
        draws.sort(axis=1)  # quicker than np.quantile
        return [draws.mean(axis=1), *draws[:, [count // 20, -1 - count // 20]].T]

    run(0, 8)  # compiles
    return run
