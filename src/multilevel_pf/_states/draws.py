"""Equally weighted draws of the state, in batches that share their parameters."""

from typing import NamedTuple

import numpy as np

from .._problem.problem import Problem
from .._support.memory import check_bytes


def check_the_size(draws: int, numbers: int) -> None:
    """`numbers` are those in one draw. They are copied twice on their way into a result."""
    what = f"{draws:,} draws of {numbers:,} numbers need"
    check_bytes(24 * draws * numbers, what, "ask for fewer draws or times")


class Draws(NamedTuple):
    batches: list[tuple[Problem, np.ndarray]]  # states of the shape (rows, d, draws)
    ess: np.ndarray  # for each row
    doubts: list[str]
    normal_law: np.ndarray | None = None  # means and spreads, if the law is normal on its scales

    @property
    def states(self) -> np.ndarray:
        """(draws, rows, d)"""
        parts = [states for _, states in self.batches]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)).transpose(2, 0, 1)

    def at(self, rows: np.ndarray) -> "Draws":
        if np.array_equal(rows, np.arange(len(self.ess))):
            return self
        batches = [(problem, states[rows]) for problem, states in self.batches]
        law = None if self.normal_law is None else self.normal_law[:, rows]
        return Draws(batches, self.ess[rows], self.doubts, law)

    def limited_by(self, parameters_ess: float) -> "Draws":
        """The share of the variance that the parameters explain rests on their draws alone."""
        own = [states.var(axis=2, ddof=1) for _, states in self.batches if states.shape[2] > 1]
        totals = self.states.var(axis=0)
        within = np.mean(own, axis=0) if own else 0 * totals
        shares = np.clip(np.nan_to_num(1 - within / totals, neginf=0.0), 0, 1).max(axis=1)
        variances = (1 - shares) / self.ess + shares * (1 / len(self.batches) + 1 / parameters_ess)
        return self._replace(ess=np.minimum(self.ess, 1 / variances))
