"""What all distributions share, and how a model's results are taken apart into their numbers."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np


class Distribution:
    """A named tuple of parameters, which are numbers; or arrays, except for `log_density`.

    Whatever `log_density` and `draw` use must be Python that the compiler can trace.
    """

    __slots__ = ()
    _is_count = False
    _needs = ""  # of its parameters
    mean: Any

    def log_density(self, y: Any) -> float:
        """At y. For a count it is a log probability. It is NaN if a parameter is invalid."""
        raise NotImplementedError

    def cdf(self, y: Any) -> Any:
        """The probability of y or less."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Any:
        """Random values: one, one for each element of the parameters, or `size` of them."""
        raise NotImplementedError

    def __neg__(self) -> "Negated":
        return Negated(self)

    def _above(self, y: Any) -> Any:
        """1 - cdf(y), with all its digits."""
        raise NotImplementedError

    def _just_under(self, y: Any) -> Any:
        return np.ceil(y) - 1 if self._is_count else y

    def _log_at_most(self, y: Any) -> Any:
        return np.log(self.cdf(y))

    def _log_at_least(self, y: Any) -> Any:
        return np.log(self._above(self._just_under(y)))

    def _tails(self, y: float) -> np.ndarray:
        """Rows of the probabilities of less than y, of y itself, and of more."""
        under = self._just_under(y)
        below, above = self.cdf(under), self._above(y)
        at = np.where(below < above, self.cdf(y) - below, self._above(under) - above)
        return np.array([below, at, above])

    def _score(self, y: Any) -> Any:
        """For a law that is normal on some scale, y there in standard deviations. Otherwise NaN."""
        return math.nan

    def _fault(self, y: float) -> "Distribution | None":
        """The part, if any, whose parameters are invalid."""
        with np.errstate(all="ignore"):
            return self if math.isnan(self.log_density(y)) else None


class Negated(NamedTuple):
    """The size of a jump that takes a draw from a state. It is of no use elsewhere."""

    distribution: Distribution

    def __repr__(self) -> str:
        return f"-{self.distribution!r}"


class Either(NamedTuple("Either", [("test", Any), ("first", Any), ("second", Any)]), Distribution):
    """What the compiler makes of an `if` that chooses between two kinds of distribution."""

    def _chosen(self, method: str, y: Any) -> Any:
        return np.where(self.test, getattr(self.first, method)(y), getattr(self.second, method)(y))

    @property
    def mean(self) -> Any:  # type: ignore[override]
        return np.where(self.test, self.first.mean, self.second.mean)

    def log_density(self, y: Any) -> float:
        return self.first.log_density(y) if self.test else self.second.log_density(y)

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Any:
        values = np.empty(len(self.test))
        for law, rows in ((self.first, self.test != 0), (self.second, self.test == 0)):
            values[rows] = mapped(lambda each, rows=rows: each[rows], law).draw(rng)  # type: ignore[misc]
        return values

    def cdf(self, y: Any) -> Any:
        return self._chosen("cdf", y)

    def _above(self, y: Any) -> Any:
        return self._chosen("_above", y)

    def _log_at_most(self, y: Any) -> Any:
        return self.first._log_at_most(y) if self.test else self.second._log_at_most(y)

    def _log_at_least(self, y: Any) -> Any:
        return self.first._log_at_least(y) if self.test else self.second._log_at_least(y)

    def _tails(self, y: float) -> np.ndarray:
        return self._chosen("_tails", y)

    def _score(self, y: Any) -> Any:
        return self._chosen("_score", y)

    def _fault(self, y: float) -> Distribution | None:
        return (self.first if self.test else self.second)._fault(y)


def mapped(function: Callable[[Any], Any], tree: Any) -> Any:
    """The same dictionaries, sequences and distributions, with `function` of each number."""
    if isinstance(tree, dict):
        return {key: mapped(function, each) for key, each in tree.items()}
    if isinstance(tree, Distribution):
        return type(tree)(*(mapped(function, each) for each in tree))  # type: ignore[attr-defined]
    if isinstance(tree, tuple | list):
        return tuple(mapped(function, each) for each in tree)
    return None if tree is None else function(tree)


def without_arrays(tree: Any) -> Any:
    """With each array, such as a matrix of correlations, as nested tuples."""
    return mapped(lambda x: without_arrays(x.tolist()) if isinstance(x, np.ndarray) else x, tree)


def has_laws(tree: Any) -> bool:
    items = tree.values() if isinstance(tree, dict) else tree if type(tree) in (tuple, list) else ()
    return isinstance(tree, Distribution) or any(map(has_laws, items))


def numbers_in(tree: Any) -> list[Any]:
    found: list[Any] = []
    mapped(found.append, tree)
    return found


def with_numbers(tree: Any, numbers: Iterator[Any]) -> Any:
    return mapped(lambda _: next(numbers), tree)


def form_of(tree: Any) -> str:
    """The same for two trees that differ only in their numbers."""
    return repr(mapped(lambda _: 0, without_arrays(tree)))
