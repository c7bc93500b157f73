"""What the filters return. Arrays have one entry for each observation."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class SignedLog(NamedTuple):
    """The number sign * exp(log_abs). Zero has sign 0 and log_abs minus infinity."""

    sign: Any
    log_abs: Any


@dataclass(frozen=True, eq=False)
class FilterResult:
    """One particle filter. `ess` is taken before resampling; `cost` counts Euler steps."""

    running_log_likelihood: np.ndarray
    means: np.ndarray
    ess: np.ndarray
    cost: int

    @property
    def log_likelihood(self) -> float:
        return float(self.running_log_likelihood[-1])


@dataclass(frozen=True, eq=False)
class CoupledResult:
    """Filters at levels l and l - 1.

    `same_index_probability` is the paper's p_l(n), the sum over i of min(w1_i, w2_i): the chance
    that its coupled resampling at observation n gives both members the same index.
    """

    fine: FilterResult
    coarse: FilterResult
    same_index_probability: np.ndarray

    @property
    def cost(self) -> int:
        return self.fine.cost + self.coarse.cost


@dataclass(frozen=True, eq=False)
class MultilevelResult:
    """A multilevel filter. `levels` holds the plain filter of level 0, then the pairs.

    `log_likelihood` is the non-negative estimator, and `unbiased` the unbiased one.
    `ess` has a column for each level: that of the pair's coarse member.
    """

    running_log_likelihood: np.ndarray
    running_unbiased: SignedLog
    means: np.ndarray
    ess: np.ndarray
    cost: int
    levels: tuple[Any, ...]

    @property
    def log_likelihood(self) -> float:
        return float(self.running_log_likelihood[-1])

    @property
    def unbiased(self) -> SignedLog:
        sign, log_abs = self.running_unbiased
        return SignedLog(int(sign[-1]), float(log_abs[-1]))


@dataclass(frozen=True)
class Estimate:
    """The log-likelihood of the diffusion itself.

    Two `std_error`s plus `bias`, the estimated size of the discretisation error that is left, make
    an interval of about 95%. `cost` counts Euler steps, pilots included. `design` says in words
    what was run; its wording may change.
    """

    log_likelihood: float
    std_error: float
    bias: float
    cost: int
    design: str
