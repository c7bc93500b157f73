"""Drawing from a proposal, weighing the draws, and fitting the proposal to them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from .._support.lattice import uniform_points
from .mixture import Mixture
from .weights import tempered

BLOCK = 16  # draws come in multiples of this. One in each is the prior's, so no weight is unbounded
GOOD_SHARE = 0.3  # of the draws: a proposal that leaves so many effective ones fits well enough

# From targets, their points, and the log ratios of the prior to the proposal there, to
# log-likelihoods. The ratios tell which points are too light to be worth much work.
LogLikelihood = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class PriorLaw(NamedTuple):
    log_density: Callable[[np.ndarray], np.ndarray]  # of points along the last axis
    from_normals: Callable[[np.ndarray], np.ndarray]


STANDARD_NORMAL = PriorLaw(
    lambda z: -np.sum(z * z + math.log(2 * math.pi), axis=-1) / 2, np.asarray
)


class Sample(NamedTuple):
    """Each field has a row of draws for each target, or is that row if there is only one."""

    points: np.ndarray
    log_priors: np.ndarray
    log_weights: np.ndarray  # NaN where the model failed

    @property
    def log_mean(self) -> np.ndarray:
        """Of the weights: the log of the integral."""
        return logsumexp(np.fmax(self.log_weights, -math.inf), axis=-1) - math.log(
            self.points.shape[-2]
        )


class Proposal(NamedTuple):
    mixture: Mixture
    prior: PriorLaw
    prior_draws: int = 1  # in each block

    def log_density(
        self, targets: np.ndarray, points: np.ndarray, log_priors: np.ndarray
    ) -> np.ndarray:
        if (share := self.prior_draws / BLOCK) == 1:
            return log_priors
        own = self.mixture.rows(targets).log_density(points)
        return np.logaddexp(own + math.log1p(-share), log_priors + np.log(share))

    def sample(
        self,
        log_likelihood: LogLikelihood,
        targets: np.ndarray,
        size: float,
        shifts: np.ndarray,
        is_mirrored: bool = False,
    ) -> Sample:
        """At least `size` draws for each target, on a lattice.

        `shifts` has a row of uniform numbers for each, two longer than a point. If `is_mirrored`,
        they come in opposite pairs, whose mean loses the noise of a skewed target.
        """
        blocks = math.ceil(size / BLOCK)
        count = blocks * (BLOCK - self.prior_draws)
        own = uniform_points(count // (1 + is_mirrored), shifts)
        from_prior = uniform_points(blocks * self.prior_draws, shifts)
        if is_mirrored:
            mirror = own.copy()
            mirror[..., 1:-1] = 1 - own[..., 1:-1]
            # An odd one out has a lattice to itself: leaving out a stratum would be a bias.
            own = np.hstack([own, mirror, uniform_points(count % 2, shifts)])
        points = np.hstack(
            [
                self.prior.from_normals(ndtri(from_prior[..., 1:-1])),
                self.mixture.rows(targets).draw(own),
            ]
        )
        return self.weighed(log_likelihood, targets, points)

    def weighed(
        self, log_likelihood: LogLikelihood, targets: np.ndarray, points: np.ndarray
    ) -> Sample:
        log_priors = self.prior.log_density(points)
        ratios = log_priors - self.log_density(targets, points, log_priors)
        logs = log_likelihood(targets, points, ratios) + ratios
        return Sample(points, log_priors, np.where(logs == math.inf, math.nan, logs))

    def failed_share(self, sample: Sample) -> np.ndarray:
        """Of the draws about the modes. The prior's may fail where the target has no mass."""
        from_prior = sample.points.shape[1] // BLOCK * self.prior_draws
        return np.isnan(sample.log_weights[:, from_prior:]).mean(axis=1)

    def fitted(
        self, targets: np.ndarray, sample: Sample, size: float
    ) -> tuple["Proposal", np.ndarray]:
        """One that is fitted to q^(1 - t) target^t, where q is this one; and each target's t.

        That is the largest, up to 1, which leaves the draws the effective `size`.
        """
        weights, powers = tempered(sample.log_weights, size)
        is_poor = (powers < 1) | (GOOD_SHARE * weights.shape[1] * np.sum(weights**2, axis=1) > 1)
        own = self.mixture.rows(targets).fitted(sample.points, weights, is_poor)
        return Proposal(self.mixture.with_rows(targets, own), self.prior), powers
