"""Two smoothers of OU on the `particles` package, each giving equally weighted draws by time."""

import math

import numpy as np
import particles


class ExactTransition(particles.FeynmanKac):
    """What only a linear model allows: no Euler steps, and the optimal proposal."""

    def __init__(self, case, seed):
        super().__init__(T=len(case.y))
        self.case, self.rng = case, np.random.Generator(np.random.SFC64(seed))
        self.spread = case.gained + case.params["tau2"]

    def _ahead(self, x):
        return self.case.decay * x + (1 - self.case.decay) * self.case.params["mu"]

    def M0(self, N):
        return self.M(0, np.full(N, self.case.x0[0]))

    def M(self, t, xp):
        gain = self.case.gained / self.spread
        mean = (1 - gain) * self._ahead(xp) + gain * self.case.y[t]
        return self.rng.normal(mean, math.sqrt((1 - gain) * self.case.gained))

    def logG(self, t, xp, x):
        if xp is None:
            return np.zeros(len(x))
        return (-0.5 / self.spread) * (self.case.y[t] - self._ahead(xp)) ** 2

    def logpt(self, t, xp, x):
        return (-0.5 / self.case.gained) * (x - self._ahead(xp)) ** 2


def _history(model, count, threshold):
    smc = particles.SMC(model, N=count, ESSrmin=threshold, store_history=True, collect="off")
    smc.run()
    return smc.hist


def backward_sampling(model, count):
    """The method that the package recommends. It needs the transition's density."""
    return np.array(_history(model, count, 0.5).backward_sampling_mcmc(count))


def fixed_lag(model, count, lag):
    """Each time's ancestors of the cloud `lag` observations later. It suits any diffusion."""
    history = _history(model, count, 1.0)
    last = particles.resampling.systematic(history.wgts[-1].W)
    parents, states = np.array([*history.A[1:], last]), np.array(history.X)
    chosen = np.tile(np.arange(count), (len(states), 1))
    for ahead in range(lag, -1, -1):
        early = slice(len(states) - ahead)
        chosen[early] = np.take_along_axis(parents[ahead:], chosen[early], axis=1)
    return np.take_along_axis(states, chosen, axis=1)
