"""Random studies of a drug, whose marginal likelihood is known by quadrature on closed forms."""

import math

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import multilevel_pf as mlpf
from multilevel_pf import distributions as dist

DOSE = 100.0
AXIS = np.linspace(-6, 6, 17)  # of the trapezoidal rule, in a subject's posterior spreads
REACH = 0.25  # the change in a parameter's logarithm after which the nodes are laid anew


class Study:
    """Each of the model's parameters multiplies its true value, so the truth is at 1."""

    def __init__(self, seed, subjects=None):
        rng = np.random.default_rng(seed)
        self.is_oral, self.has_tissue, is_rich = (rng.random(3) < 0.5).tolist()
        self.error = str(rng.choice(["additive", "proportional", "log-normal"]))
        self.effects = ["cl", "v", "ka"][: 2 + self.is_oral]
        v = rng.uniform(10, 60)
        typical = {"cl": v * rng.uniform(0.05, 0.2), "v": v, "ka": rng.uniform(0.7, 2)}
        self.truth = {name: typical[name] for name in self.effects}
        self.truth |= {f"sd_{name}": rng.uniform(0.2, 0.5) for name in self.effects}
        if self.has_tissue:
            self.truth |= {"q": v * rng.uniform(0.2, 0.6), "tissue": v * rng.uniform(1, 3)}
        self.truth["sigma"] = rng.uniform(0.1, 0.2) * (20 / v if self.error == "additive" else 1)
        count = subjects or int(rng.integers(20, 41) if is_rich else rng.integers(60, 101))
        times = np.geomspace(0.25, 30, 9) * np.exp(rng.normal(0, 0.1, (count, 9)))
        self.times = np.sort(times if is_rich else rng.permuted(times, axis=1)[:, :3])
        means, spreads = self._prior(self.truth)
        logs = rng.normal(means, spreads, (count, 1, len(means)))
        curves = self._curves(logs, self.truth)[:, 0]
        noise = rng.normal(0, self.truth["sigma"], curves.shape)
        self.y = {
            "additive": curves + noise,
            "proportional": curves * (1 + noise),
            "log-normal": curves * np.exp(noise),
        }[self.error]
        self.model, self.data, self._anchor = self._model(), self._data(), math.inf

    def _model(self):
        truth, effects, error = self.truth, self.effects, self.error
        is_oral, has_tissue = self.is_oral, self.has_tissue

        def drift(x, p):
            rates = {"body": -p.CL / p.V * x.body}
            if is_oral:
                rates = {"gut": -p.KA * x.gut, "body": rates["body"] + p.KA * x.gut}
            if has_tissue:
                flow = p.q * truth["q"] * (x.body / p.V - x.deep / (p.tissue * truth["tissue"]))
                rates |= {"body": rates["body"] - flow, "deep": flow}
            return rates

        def measure(x, p):
            mean, sigma = x.body / p.V, p.sigma * truth["sigma"]
            if error == "log-normal":
                return dist.LogNormal(math.log(mean), sigma)
            return dist.Normal(mean, sigma if error == "additive" else sigma * mean)

        def laws(p):
            own = {name: getattr(p, name) * value for name, value in truth.items()}
            return {k.upper(): dist.LogNormal(math.log(own[k]), own[f"sd_{k}"]) for k in effects}

        return mlpf.Model(
            states=["body"] + ["gut"] * is_oral + ["deep"] * has_tissue,
            params=dict.fromkeys(truth, 1.0),
            effects=laws,
            doses="gut" if is_oral else "body",
            drift=drift,
            measure=measure,
        )

    def _data(self):
        dose = pd.DataFrame({"AMT": [DOSE]}, index=[0.0])
        return {
            unit: mlpf.Data(y, times=times, t0=0, events=dose)
            for unit, (y, times) in enumerate(zip(self.y, self.times, strict=True))
        }

    def _prior(self, p):
        means = np.log([p[name] for name in self.effects])
        return means, np.array([p[f"sd_{name}"] for name in self.effects])

    def _curves(self, logs, p):
        """(subjects, nodes, times) of concentrations, which are sums of exponentials."""
        cl, v, *ka = np.exp(np.moveaxis(logs, -1, 0))[..., None]
        times, terms = self.times[:, None], [(1.0, cl / v)]
        if self.has_tissue:
            back = p["q"] / p["tissue"]
            half = ((cl + p["q"]) / v + back) / 2
            gap = np.sqrt(half**2 - back * cl / v)
            terms = [((gap + s * (half - back)) / (2 * gap), half + s * gap) for s in (1, -1)]
        if self.is_oral:
            terms = [(share * ka[0] / (ka[0] - rate), rate) for share, rate in terms]
            terms.append((-sum(share for share, _ in terms), ka[0]))
        return DOSE / v * sum(share * np.exp(-rate * times) for share, rate in terms)

    def _of_the_data(self, p):
        key = p.get("q"), p.get("tissue"), p["sigma"]
        if key not in self._known:
            curves, y = np.maximum(self._curves(self._nodes, p), 1e-100), self.y[:, None]
            if self.error == "log-normal":
                gaps, sizes = y * np.log(y / curves), y
            else:
                gaps, sizes = y - curves, curves if self.error == "proportional" else 1.0
            self._known[key] = _log_normal(gaps, sizes * p["sigma"]).sum(axis=2)
        return self._known[key]

    def _log_weights(self, p):
        means, spreads = self._prior(p)
        return self._of_the_data(p) + _log_normal(self._nodes - means, spreads).sum(axis=2)

    def _lay_the_nodes(self, p):
        """From the prior, each round moves a subject's nodes to their weighted moments."""
        means, spreads = self._prior(p)
        grid = np.stack(np.meshgrid(*[AXIS] * len(means)), axis=-1).reshape(-1, len(means))
        grid = grid[np.linalg.norm(grid, axis=1) <= AXIS[-1]]
        covariances = np.tile(np.diag(spreads**2), (len(self.y), 1, 1))
        for _ in range(5):
            roots = np.linalg.cholesky(covariances)
            self._nodes, self._known = means + grid @ roots.swapaxes(1, 2), {}
            self._log_cells = np.linalg.slogdet((AXIS[1] - AXIS[0]) * roots)[1].sum()
            logs = self._log_weights(p)
            weights = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))[..., None]
            means = np.sum(weights * self._nodes, axis=1, keepdims=True)
            offsets = self._nodes - means
            covariances = covariances / 10 + (weights * offsets).swapaxes(1, 2) @ offsets

    def exact(self, **factors):
        p = {name: value * factors.get(name, 1.0) for name, value in self.truth.items()}
        if np.abs((point := np.log(list(p.values()))) - self._anchor).max() > REACH:
            self._anchor = point
            self._lay_the_nodes(p)
        return logsumexp(self._log_weights(p), axis=1).sum() + self._log_cells


def _log_normal(gaps, spreads):
    return -((gaps / spreads) ** 2) / 2 - np.log(math.sqrt(2 * math.pi) * spreads)
