"""Seeds. A random stream is named by a key: the user's seed, then what is being computed."""

import os
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from .checks import whole_number

Seed = int | Sequence[int] | np.random.Generator | np.random.SeedSequence | None
Key = tuple[int, ...]


def seed_key(seed: Seed) -> Key:
    """The seed as a tuple of integers. No seed gives fresh entropy; a Generator is advanced."""
    if type(seed) is int and seed >= 0:
        return (seed,)
    if seed is None:
        return (int.from_bytes(os.urandom(16)),)
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        return (int.from_bytes(seed.bytes(16)),)
    if isinstance(seed, np.random.SeedSequence):
        return tuple(seed.generate_state(4).tolist())
    parts = seed if isinstance(seed, tuple | list) else [seed]
    if not parts or not all(isinstance(part, Integral) for part in parts):
        raise TypeError(
            f"seed must be a whole number, a tuple of them, a NumPy Generator or None, not {seed!r}"
        )
    return tuple(whole_number("seed", part, 0) for part in parts)


def generator(key: Key, purpose: str) -> np.random.Generator:
    """NumPy's generator for one purpose."""
    return np.random.default_rng(int.from_bytes(f"{purpose};{key}".encode()))
