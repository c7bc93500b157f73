"""The profile likelihood of one parameter: the maximum over the others, at each of its values."""

import math
from typing import NamedTuple

import numpy as np

from ..likelihood import Likelihood, Recipe
from .bounds import Coordinates
from .newton import Newton
from .surface import LikelihoodSurface

_MOST_STEPS = 12
_CLOSE = 0.06  # in standard errors: near enough to interpolate
_HEIGHT_ERROR = 0.03


class Summit(NamedTuple):
    point: np.ndarray
    root: np.ndarray
    recipe: Recipe


class Profile(NamedTuple):
    interval: tuple[float, float]
    values: np.ndarray  # of the parameter, ascending
    drops: np.ndarray  # below the maximum


class Profiler:
    def __init__(
        self, likelihood: Likelihood, coordinates: Coordinates, summit: Summit, index: int
    ) -> None:
        self._likelihood, self._coordinates, self._summit, self._index = (
            likelihood,
            coordinates,
            summit,
            index,
        )
        self._surface = LikelihoodSurface(likelihood, coordinates)
        covariance = summit.root @ summit.root.T
        self._error = math.sqrt(covariance[index, index])
        self._others = np.arange(len(covariance)) != index
        self._ridge = covariance[index] / covariance[index, index]
        given = covariance - np.outer(self._ridge, covariance[index])
        values, vectors = np.linalg.eigh(given[np.ix_(self._others, self._others)])
        self._root = vectors * np.sqrt(np.maximum(values, 1e-300))
        self._seen = [(self._value(summit.point), 0.0)]

    def profile(self, quantile: float) -> Profile:
        """The interval ends where sqrt(2 drop) reaches `quantile`, or at a bound, or nowhere."""
        ends = sorted(self._end(side, quantile) for side in (-1, 1))
        values, drops = np.array(sorted(self._seen)).T
        return Profile((ends[0], ends[1]), values, drops)

    def _value(self, point: np.ndarray) -> float:
        return float(self._coordinates.values(point)[self._index])

    def _end(self, side: int, quantile: float) -> float:
        index, top = self._index, self._summit.point
        wall = abs(self._coordinates.ends(top)[(side + 1) // 2, index] - top[index]) * (1 - 1e-4)
        inner, outer, ridge = (0.0, 0.0, top), None, self._ridge  # distance, sqrt(2 drop), point
        distance = 0.6 * quantile * self._error
        for _ in range(_MOST_STEPS):
            distance = min(distance, wall)
            point = self._best_with(inner[2] + side * (distance - inner[0]) * ridge)
            root = math.sqrt(2 * max(self._drop(point), 0.0))
            if root < quantile and distance == wall:
                return float(
                    self._coordinates.values(top + side * wall / (1 - 1e-4) * self._ridge)[index]
                )
            if math.isfinite(root) and distance > inner[0] + 0.2 * self._error:
                ridge = (point - inner[2]) / (side * (distance - inner[0]))
            last = inner
            if root < quantile:
                inner = distance, root, point
            else:
                outer = distance, root, point
            (near, low, _), (far, high, _) = (inner, outer) if outer else (last, inner)
            share = (
                (quantile - low) / (high - low)
                if low < high < math.inf
                else 0.5
                if outer
                else math.inf
            )
            distance = min(near + share * (far - near), 3 * far)
            if abs(root - quantile) < _CLOSE:
                break
        else:
            if outer is None:
                sign = np.sign(self._value(inner[2]) - self._value(top))
                return float((self._coordinates.high if sign > 0 else self._coordinates.low)[index])
        return self._value(top + side * min(distance, wall) * self._ridge)

    def _best_with(self, guess: np.ndarray) -> np.ndarray:
        recipe = self._summit.recipe
        values = self._surface.evaluate(np.tile(guess, (2, 1)), recipe, np.arange(2))
        if not self._others.any() or np.isneginf(values).all():
            return guess
        surface = LikelihoodSurface(self._likelihood, self._coordinates, guess, self._others)
        newton = Newton(surface, guess[self._others], self._root, recipe, self._likelihood.rng)
        newton.run(needs_curvature=False)
        return surface.whole(newton.point)

    def _drop(self, point: np.ndarray) -> float:
        pairs, both = np.zeros((0, 2)), np.array([self._summit.point, point])
        for _ in range(8):
            count = max(len(pairs), 8)
            values = self._surface.evaluate(
                np.tile(both, (count, 1)), self._summit.recipe, np.arange(2 * count) // 2
            )
            pairs = np.vstack([pairs, values.reshape(-1, 2)])
            here, there = np.logaddexp.reduce(pairs, axis=0)
            is_far = not here - there < 6
            if (
                is_far
                or np.std(np.diff(np.exp(pairs - (here, there)))) * math.sqrt(len(pairs))
                < _HEIGHT_ERROR
            ):
                break
        self._seen.append((self._value(point), float(here - there)))
        return float(here - there)
