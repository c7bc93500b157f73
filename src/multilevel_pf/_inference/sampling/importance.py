"""Sampling the parameters: by a proposal that is adapted, or by tempering if none fits."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._model.errors import ModelError
from ..._sampling.sampler import BLOCK, GOOD_SHARE, Proposal, Sample
from ..._sampling.tempering import CHAINS, Path, Tempering
from ..._sampling.weights import normalised, systematic_picks, tempered
from ..coordinates import Coordinates
from ..job import Job
from .diagnostics import effective_size, heavy_tail, influence

_MOST_STAGES, _MOST_BATCH = 60, 20_000
_MOST_DEAD_DRAWS = 30  # stages' worth, before a likelihood that is zero everywhere is an error
_POOR_SHARE = 0.04  # of the draws. With fewer effective ones, tempering is safer
_PATIENCE = 3  # refits before that is judged
_ONLY = np.zeros(1, int)  # there is one target

# From points, and the log ratios of the prior to the proposal there, to log-likelihoods.
LogLikelihood = Callable[[np.ndarray, np.ndarray], np.ndarray]


class ImportanceSampler:
    """`sample` is the best so far, wherever the budget ends the run. It is empty at first."""

    def __init__(
        self, job: Job, coordinates: Coordinates, proposal: Proposal, log_likelihood: LogLikelihood
    ) -> None:
        self._job, self._coordinates, self._log_likelihood = job, coordinates, log_likelihood
        self.proposal, self._d = proposal, coordinates.bounds.shape[1]
        self._stage_size = 4 * (self._d + 6) ** 2
        self.sample = Sample(np.zeros((0, self._d)), np.zeros(0), np.zeros(0))
        self.tempering: Tempering | None = None  # if the sample is its chains

    @property
    def values(self) -> np.ndarray:
        """The parameters themselves, at each draw."""
        return self._coordinates.values(self.sample.points)

    @property
    def effective_size(self) -> float:
        if not len(self.sample.points):
            return 0.0
        return effective_size(self.sample, self.values, is_of_chains=self.tempering is not None)

    @property
    def evidence_variance(self) -> float:
        """Of its logarithm."""
        weights = normalised(self.sample.log_weights)
        earlier = self.tempering.evidence_variance if self.tempering else 0.0
        return earlier + max(weights @ weights - 1 / len(weights), 0.0)

    @property
    def _widened(self) -> Proposal:
        return self.proposal._replace(mixture=self.proposal.mixture.with_a_wide_one())

    @property
    def weights(self) -> np.ndarray:
        """Tempered if need be, so that a few draws do not have them all."""
        return tempered(self.sample.log_weights, GOOD_SHARE**2 * self._stage_size)[0]

    def _log_likelihoods(self, _: np.ndarray, points: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        logs, is_possible = np.zeros(ratios.shape), ratios > -math.inf
        logs[is_possible] = self._log_likelihood(points[is_possible], ratios[is_possible])
        return logs

    def _draw(self, count: float, proposal: Proposal | None = None) -> Sample:
        shifts = self._job.rng.random((1, self._d + 2))
        found = (proposal or self._widened).sample(self._log_likelihoods, _ONLY, count, shifts)
        # Neighbours on a lattice are not independent, so they must not stay side by side.
        order = self._job.rng.permutation(found.points.shape[1])
        return Sample(*(part[0, order] for part in found))

    def log_proposal(self, sample: Sample, proposal: Proposal | None = None) -> np.ndarray:
        own = proposal or self._widened
        return own.log_density(_ONLY, sample.points[None], sample.log_priors[None])[0]

    def influential(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points in proportion to how much they can move a mean, and the weights that undo that."""
        rng, weights = self._job.rng, self.weights
        influences = influence(self.values, weights)
        chosen = rng.permutation(systematic_picks(np.log([weights * influences]), count, rng)[0])
        return self.sample.points[chosen], 1 / influences[chosen]

    def _refit(self, size: float) -> float:
        """A mean's error comes most from far points, so the proposal favours them a little."""
        logs = self.sample.log_weights + np.log(influence(self.values, self.weights)) / 2
        batch = Sample(*(part[None] for part in self.sample._replace(log_weights=logs)))
        self.proposal, (power,) = self.proposal.fitted(_ONLY, batch, GOOD_SHARE * size)
        return float(power)

    def adapt(self, improve: Callable[[float], None] | None = None) -> None:
        """Fit the proposal to a tempered posterior, stage by stage, until none is needed.

        If that stalls, `improve(power)` is asked for a likelihood with less noise.
        """
        powers, size, self.tempering = [0.0], self._stage_size, None
        for _ in range(_MOST_STAGES):
            self.sample = self._draw(size)
            alive = np.count_nonzero(self.sample.log_weights > -math.inf)
            if alive * GOOD_SHARE < self._d + 2:
                size = self._after_a_dead_stage(size)
                continue
            power, size = self._refit(min(int(alive), self._stage_size)), self._stage_size
            self._job.bar.say(f"adapting the proposal, tempered to {power:.2g}")
            is_stalled = len(powers) > 3 and power < 1.2 * max(powers[:-2])
            if power == 1 or (is_stalled and power > 0.4):
                return
            if improve and (is_stalled or power > 8 * max(*powers, 1e-3)):
                improve(power)
                powers = powers[:1]
            powers.append(power)

    def _after_a_dead_stage(self, size: int) -> int:
        if size > _MOST_DEAD_DRAWS * self._stage_size:
            raise ModelError(
                "the likelihood is zero, or the model fails, at nearly every draw from the prior; "
                "narrow the priors to where the data are possible"
            )
        return 2 * size

    def fill(self, ess: float, is_cheap: bool) -> None:
        """Draw until the worst parameter has this effective sample size, refitting as they come.

        Each draw is weighed as if it came from the mixture of all the proposals, so a point that
        an early one seldom drew does not keep a large weight (Cornuet et al. 2012).
        """
        job, before = self._job, self._job.work
        # The proposal was fitted to the last stage's draws, so would weigh them too lightly.
        self.sample = batch = self._draw(min(self._stage_size + ess / 2, 2 * ess, _MOST_BATCH))
        stages = [(self._widened, math.log(len(batch.points)))]
        targets = batch.log_weights + (own := self.log_proposal(batch))
        densities = own + stages[0][1]
        while (size := self.effective_size) < ess:
            job.bar.say(f"{size:.0f} of {ess:.0f} effective draws")
            drawn, last = len(targets), len(batch.points)
            if len(stages) > _PATIENCE and size < _POOR_SHARE * drawn:
                break
            affordable = last * (job.max_work - job.work) / max(2 * (job.work - before), 1)
            if 2 * last >= drawn and size < min(ess / 2, GOOD_SHARE * drawn):
                self._refit(self._stage_size / 2)
            wanted = drawn * (ess / max(size, 1) - 1) + math.sqrt(ess)
            before = job.work
            batch = self._draw(max(min(wanted, 2 * drawn, _MOST_BATCH, affordable), 1))
            stages.append((self._widened, math.log(len(batch.points))))
            terms = [self.log_proposal(batch, each) + count for each, count in stages]
            targets = np.append(targets, batch.log_weights + terms[-1] - stages[-1][1])
            densities = np.logaddexp(densities, self.log_proposal(self.sample) + stages[-1][1])
            densities = np.append(densities, np.logaddexp.reduce(terms))
            joined = Sample(*map(np.concatenate, zip(self.sample, batch, strict=True)))
            self.sample = joined._replace(log_weights=targets - densities + math.log(len(targets)))
        if size < ess or heavy_tail(normalised(self.sample.log_weights)):
            self._temper(ess, is_cheap)

    def _temper(self, ess: float, is_cheap: bool) -> None:
        """From the prior, since a poor proposal may lack a whole arm of the posterior. Particle
        filters cost too much for that, so they begin from the proposal, with more of the prior."""
        start = self._widened._replace(prior_draws=BLOCK if is_cheap else BLOCK // 4)

        def weigh(points: np.ndarray) -> Sample:
            found = start.weighed(self._log_likelihoods, _ONLY, points[None])
            return Sample(*(part[0] for part in found))

        first = self._draw(CHAINS * math.ceil(4 * self._stage_size / CHAINS), start)
        chains = Tempering(
            Path(weigh, partial(self.log_proposal, proposal=start), self.proposal.mixture),
            first,
            self._job.rng,
        )
        while chains.power < 1:
            self._job.bar.say(f"tempering, at the power {chains.power:.2g}")
            chains.advance()
        self.tempering, self.sample = chains, chains.sample
        while (size := self.effective_size) < ess:
            self._job.bar.say(f"{size:.0f} of {ess:.0f} effective draws")
            chains.lengthen(ess / size, ess)
            self.sample = chains.sample
