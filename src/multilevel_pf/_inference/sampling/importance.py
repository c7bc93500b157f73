"""Importance sampling over the parameters, from a proposal that is fitted to the posterior."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._model.diffusion import ModelError
from ..job import Job
from ..priors import Priors
from .mixture import Mixture, fitted_mixture
from .weights import effective_size, influence, resampled, tempered

_MOST_STAGES = 60
_STAGE_SHARE = 0.3  # of a stage's draws that stay effective
_MOST_BATCH = 20_000
_POOR_FIT = 0.35  # the effective share of the draws, under which the proposal is fitted again
_PRIOR_SHARE = 0.02  # of the proposal, so that no weight is unbounded

# From points, and the log ratios of the prior to the proposal there, to log-likelihoods. The
# ratios tell which points are too light to be worth much work.
LogLikelihood = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Sample(NamedTuple):
    points: np.ndarray
    values: np.ndarray  # the parameters themselves
    log_priors: np.ndarray
    log_weights: np.ndarray  # NaN where the model failed

    def joined(self, other: "Sample") -> "Sample":
        return Sample(*map(np.concatenate, zip(self, other, strict=True)))


class Proposal(NamedTuple):
    mixture: Mixture
    prior_share: float = _PRIOR_SHARE

    def log_density(self, points: np.ndarray, log_priors: np.ndarray) -> np.ndarray:
        own = self.mixture.log_density(points) + math.log1p(-self.prior_share)
        return np.logaddexp(own, log_priors + math.log(self.prior_share))


class ImportanceSampler:
    """`sample` is the best so far, wherever the budget ends the run."""

    def __init__(
        self, job: Job, priors: Priors, proposal: Proposal, log_likelihood: LogLikelihood
    ) -> None:
        self._job, self._priors, self.log_likelihood = job, priors, log_likelihood
        self.proposal = proposal
        self._stage_size = 160 + 40 * len(priors.start) + 4 * len(priors.start) ** 2
        self.sample: Sample | None = None

    def _draw(self, count: int) -> Sample:
        rng, priors, proposal = self._job.rng, self._priors, self.proposal
        from_prior = rng.binomial(count, proposal.prior_share)
        points = np.vstack(
            [priors.draw(from_prior, rng), proposal.mixture.draw(count - from_prior, rng)]
        )
        log_priors, logs = priors.log_density(points), np.full(count, -math.inf)
        is_possible = log_priors > -math.inf
        ratios = (log_priors - proposal.log_density(points, log_priors))[is_possible]
        logs[is_possible] = self.log_likelihood(points[is_possible], ratios) + ratios
        logs[logs == math.inf] = math.nan
        return Sample(points, priors.coordinates.values(points), log_priors, logs)

    @property
    def weights(self) -> np.ndarray:
        """Tempered if need be, so that a few draws do not have them all."""
        assert self.sample is not None
        return tempered(
            self.sample.log_weights, 0.1 * min(len(self.sample.points), self._stage_size)
        )[0]

    def influential(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points in proportion to how much they can move a mean, and the weights that undo that."""
        assert self.sample is not None
        rng, weights = self._job.rng, self.weights
        influences = influence(self.sample.values, weights)
        chosen = rng.permutation(
            resampled(weights * influences / (weights @ influences), rng, count)
        )
        return self.sample.points[chosen], 1 / influences[chosen]

    def adapt(self, improve: Callable[[float], None] | None = None) -> None:
        """Each stage fits the proposal q to q^(1 - t) posterior^t, with t as large as is safe.

        If that stalls, `improve(t)` is asked for a likelihood with less noise.
        """
        powers, size = [0.0], self._stage_size
        for _ in range(_MOST_STAGES):
            self.sample = sample = self._draw(size)
            alive = np.count_nonzero(sample.log_weights > -math.inf)
            if alive < 4 * (sample.points.shape[1] + 2):
                size = self._after_a_dead_stage(size)
                continue
            weights, power = tempered(
                sample.log_weights, _STAGE_SHARE * min(int(alive), self._stage_size)
            )
            self._job.bar.say(f"adapting the proposal, tempered to {power:.2g}")
            size = self._stage_size
            self._refit(weights)
            is_stalled = len(powers) > 3 and power < 1.2 * max(powers[:-2])
            if power == 1 or (is_stalled and power > 0.4):
                return
            if improve and (is_stalled or power > 8 * max(*powers, 1e-3)):
                improve(power)
                powers = powers[:1]
            powers.append(power)

    def _after_a_dead_stage(self, size: int) -> int:
        if size > 30 * self._stage_size:
            raise ModelError(
                "the likelihood is zero, or the model fails, at nearly every draw from the prior; "
                "narrow the priors to where the data are possible"
            )
        return 3 * size

    def fill(self, ess: float) -> None:
        """Draw until the worst parameter has this effective sample size, refitting as they come.

        Each draw is weighed as if it came from the mixture of all the proposals, so a point that
        an early one seldom drew does not keep a large weight (Cornuet et al. 2012).
        """
        job, proposals, before = self._job, [self.proposal], self._job.work
        # The proposal was fitted to the last stage's draws, so would weigh them too lightly.
        self.sample = sample = self._draw(
            int(min(max(ess, 100), self._stage_size + ess / 4, _MOST_BATCH))
        )
        counts, draw_work = [len(sample.points)], (job.work - before) / len(sample.points)
        densities = proposals[0].log_density(sample.points, sample.log_priors) + math.log(counts[0])
        while (size := effective_size(sample)) < ess:
            job.bar.say(f"{size:.0f} of {ess:.0f} effective draws")
            drawn, before = sum(counts), job.work
            wanted = drawn * (ess / max(size, 1) - 1) * 0.9 + 0.03 * ess
            affordable = 0.7 * (job.max_work - job.work) / draw_work if draw_work else drawn
            count = int(max(min(wanted, 2 * drawn, _MOST_BATCH, affordable), 32))
            batch, latest = self._draw(count), self.proposal
            draw_work = (job.work - before) / count
            proposals, counts = [*proposals, latest], [*counts, count]
            own = [each.log_density(batch.points, batch.log_priors) for each in proposals]
            targets = np.append(
                sample.log_weights + densities - math.log(drawn), batch.log_weights + own[-1]
            )
            densities = np.append(
                np.logaddexp(
                    densities,
                    latest.log_density(sample.points, sample.log_priors) + math.log(count),
                ),
                np.logaddexp.reduce(np.array(own) + np.log(counts)[:, None]),
            )
            weights = targets - densities + math.log(drawn + count)
            self.sample = sample = sample.joined(batch)._replace(log_weights=weights)
            if count >= drawn / 2 and effective_size(sample) < min(
                0.5 * ess, _POOR_FIT * sum(counts)
            ):
                self._refit(tempered(sample.log_weights, 0.15 * self._stage_size)[0])

    def _refit(self, weights: np.ndarray) -> None:
        """A mean's error comes most from far points, so the proposal favours them a little."""
        assert self.sample is not None
        emphasis = np.sqrt(influence(self.sample.values, weights))
        self.proposal = Proposal(
            fitted_mixture(self.sample.points, weights * emphasis, self._job.rng)
        )
