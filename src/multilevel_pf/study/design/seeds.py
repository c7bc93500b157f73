"""The keys of the study's random streams. None involves a batch, a thread or a core count."""

import zlib

_PURPOSES = {
    "data": 0,
    "pf": 1,
    "mlpf": 2,
    "reference": 3,
    "comparison": 4,
    "survey": 5,
    "simulated": 6,
    "misspecified": 7,
    "refit": 8,
}


def stream_key(seed: int, model: str, dataset: int, purpose: str, *rest: int) -> tuple[int, ...]:
    """A run adds its L and repetition; the filter itself adds its level."""
    return (seed, zlib.crc32(model.encode()), dataset, _PURPOSES[purpose], *rest)
