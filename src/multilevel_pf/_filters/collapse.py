"""Telling when a cloud has collapsed, so that its likelihood may be far too low."""

import numpy as np

from .._data.series import Series

_ONE_PARTICLE = 1.5  # an ESS below this
_FEWEST_PARTICLES, _MANY_PARTICLES = 32, 1000
_REMEDY = ", and use estimate, guided=True or more particles"


def collapse_doubts(
    series: Series, ess: np.ndarray, particles: int, seen: int = 0, remedy: str = _REMEDY
) -> list[str]:
    """A small cloud comes down to one particle now and then by chance; a large one does not."""
    if particles < _FEWEST_PARTICLES or ess[ess.argmin()] >= _ONE_PARTICLE:
        return []
    collapses = np.flatnonzero((ess > 0) & (ess < _ONE_PARTICLE))
    if len(collapses) < (1 if particles >= _MANY_PARTICLES else max(2, len(ess) * 2 / particles)):
        return []
    worst = collapses[np.argmin(ess[collapses])]
    others = f" and {len(collapses) - 1} more" if len(collapses) > 1 else ""
    return [
        f"the cloud collapsed: one of {particles} particles held nearly all the weight at "
        f"observation {seen + worst + 1} (time {series.times[worst]:.6g}){others}, so the "
        "log-likelihood may be far too low; look there for an outlier or very small observation "
        f"noise{remedy}"
    ]
