"""A cloud's arrays, in one allocation: twenty separate ones would cost more than a small filter."""

from functools import lru_cache
from itertools import accumulate

import numpy as np

from .cloud import FREE_END_ROW, Cloud
from .lattice import RNG_WORDS
from .lowlevel import CHUNK, GROUP
from .structs import address

MOST_STEPS_PER_DRAW = 2 * CHUNK // GROUP


def _row_length(size: int) -> int:
    return (size // GROUP + 2) * GROUP


def bytes_needed(size: int, members: int, dimension: int) -> int:
    """The part of a cloud's memory that grows with its size."""
    return _row_length(size) * (members * (8 * dimension + 20) + 16)


@lru_cache(maxsize=256)
def _offsets(size: int, members: int, sizes: tuple[int, ...]) -> tuple[int, ...]:
    """Where each of Cloud's arrays begins, in bytes, and where the last ends."""
    dimension, noises, phi_size, covariates, exact, work_rows = sizes
    row, chunks = _row_length(size), -(-size // CHUNK)
    words = {
        "states": members * dimension * row,
        "log_weights": members * row,
        "weights": members * row,
        "log_likelihood": members,
        "cost": members,
        "rng": RNG_WORDS,
        "chunk_scales": members * chunks,
        "chunk_sums": members * chunks * (2 + phi_size),
        "phi_values": phi_size * CHUNK,
        "saved_states": members * dimension * CHUNK,
        "saved_rng": RNG_WORDS,
        "points": row,
        "indices": members * row // 2,
        "spare": row,
        "normals": noises * CHUNK,
        "totals": noises * CHUNK,
        "log_ratios": (FREE_END_ROW + 2 * dimension if exact else members) * CHUNK,
        "is_unguided": CHUNK,
        "clock": (MOST_STEPS_PER_DRAW + 1) * (1 + covariates) + exact + 1,
        "cursors": covariates,
        "pending": members * noises * CHUNK // 2,
        "lost": members,
        "work": work_rows * CHUNK,
    }
    assert list(words) == [field[0] for field in Cloud._fields_[4 : 4 + len(words)]]
    # A vector that straddles two cache lines takes twice as long to load or store.
    return (0, *accumulate(-(-count // 8) * 64 for count in words.values()))


class CloudMemory:
    """A new cloud, with zeros for its particles, and views of the arrays that Python needs."""

    def __init__(
        self,
        size: int,
        members: int,
        dimension: int,
        noises: int,
        phi_size: int,
        covariates: int,
        exact_width: int = 0,
        work_rows: int = 0,
    ) -> None:
        sizes = dimension, noises, phi_size, covariates, exact_width, work_rows
        *offsets, end = _offsets(size, members, sizes)
        self._memory = np.zeros(end // 8 + 8)
        self._base, self._dimension = address(self._memory), dimension
        start = self._base + -self._base % 64
        shape = size, _row_length(size), members, -(-size // CHUNK)
        self.cloud = Cloud(*shape, *[start + offset for offset in offsets])

    def view(self, field: str, count: int) -> np.ndarray:
        """The first `count` eight-byte elements of one of the cloud's arrays, as floats."""
        start = (getattr(self.cloud, field) - self._base) // 8
        return self._memory[start : start + count]

    @property
    def states(self) -> np.ndarray:
        """(members, d, row)"""
        members, row = self.cloud.members, self.cloud.row
        return self.view("states", members * self._dimension * row).reshape(members, -1, row)

    @property
    def log_weights(self) -> np.ndarray:
        members, row = self.cloud.members, self.cloud.row
        return self.view("log_weights", members * row).reshape(members, row)

    @property
    def log_likelihood(self) -> np.ndarray:
        return self.view("log_likelihood", self.cloud.members)

    @property
    def cost(self) -> np.ndarray:
        return self.view("cost", self.cloud.members).view(np.int64)

    @property
    def rng(self) -> np.ndarray:
        return self.view("rng", RNG_WORDS).view(np.uint64)
