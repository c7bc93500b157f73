"""The first, rough search: an evolution strategy that adapts its covariance (Hansen's CMA-ES).

It goes by ranks alone, so it is not put off by noise, by cliffs or by points that fail. It is
written out because the search that follows it needs its covariance.
"""

import math

import numpy as np


class Evolution:
    def __init__(self, mean: np.ndarray, root: np.ndarray, rng: np.random.Generator) -> None:
        d = len(mean)
        self.mean, self._rng, self._step = mean, rng, 1.0
        self._covariance = root @ root.T
        self.size = 2 * (4 + d)
        raw = math.log((self.size + 1) / 2) - np.log(np.arange(1, self.size + 1))
        self._weights = np.maximum(raw, 0) / raw[raw > 0].sum()
        self._parents = parents = 1 / np.sum(self._weights**2)
        self._step_rate, self._path_rate = (
            (parents + 2) / (d + parents + 5),
            (4 + parents / d) / (d + 4 + 2 * parents / d),
        )
        self._rank_one = 2 / ((d + 1.3) ** 2 + parents)
        self._rank_many = min(
            1 - self._rank_one, 3 * (parents - 1.75 + 1 / parents) / ((d + 2) ** 2 + parents)
        )
        # The worst points shrink the covariance along themselves, as far as keeps it positive.
        shrinking = min(
            1 + self._rank_one / self._rank_many,
            (1 - self._rank_one - self._rank_many) / (d * self._rank_many),
        )
        self._signed = self._weights + shrinking * np.minimum(raw, 0) / -raw[raw < 0].sum()
        self._step_path, self._path = np.zeros(d), np.zeros(d)
        self._factorise()

    def _factorise(self) -> None:
        values, vectors = np.linalg.eigh(self._covariance)
        self._root = vectors * np.sqrt(np.maximum(values, 1e-14 * values[-1])) @ vectors.T

    @property
    def root(self) -> np.ndarray:
        """Of the covariance that points are drawn with."""
        return self._step * self._root

    def propose(self) -> np.ndarray:
        self._normals = self._rng.standard_normal((self.size, len(self.mean)))
        return self.mean + self._normals @ self.root

    def learn(self, values: np.ndarray, widest: np.ndarray) -> None:
        """From the proposed points' values. No coordinate's spread grows past `widest`."""
        d, normals = len(self.mean), self._normals[np.argsort(-values, kind="stable")]
        moves = normals @ self._root
        self.mean = self.mean + self._step * self._weights @ moves

        def faded(path: np.ndarray, rate: float, rows: np.ndarray) -> np.ndarray:
            return (1 - rate) * path + math.sqrt(
                rate * (2 - rate) * self._parents
            ) * self._weights @ rows

        self._step_path = faded(self._step_path, self._step_rate, normals)
        length = np.linalg.norm(self._step_path) / math.sqrt(d - 0.5)
        self._path = faded(self._path, self._path_rate, moves * (length < 1.4 + 2 / (d + 1)))
        weights = self._signed * np.where(self._signed < 0, d / np.sum(normals**2, axis=1), 1)
        self._covariance = (
            (1 - self._rank_one - self._rank_many * self._signed.sum()) * self._covariance
            + self._rank_one * np.outer(self._path, self._path)
            + self._rank_many * (moves.T * weights) @ moves
        )
        self._step *= math.exp(min(self._step_rate / (1 + self._step_rate) * (length - 1), 1))
        excess = np.maximum(self._step * np.sqrt(np.abs(np.diag(self._covariance))) / widest, 1)
        self._covariance /= np.outer(excess, excess)
        self._factorise()
