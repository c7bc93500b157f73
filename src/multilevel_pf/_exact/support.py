"""What the grid filter cannot do."""

import numpy as np

from .._data.series import Series
from .._model.diffusion import Diffusion
from .kalman import has_kalman_filter


def unsupported_feature(model: Diffusion, series: Series) -> str | None:
    """What keeps the grid from this problem, if anything."""
    start = model._typical_start(model._p_with(series.context(series.timetable.t0)))
    features = {
        f"needs a scalar state, but x0 is the vector {start}": np.size(start) > 1,
        "does not support jumps": model.jumps,
        "does not support events": len(series.events.times) > 0,
        f"does not support varying covariates ({', '.join(series.covariates)})": series.covariates,
        "does not support accumulators": model.accumulators,
        "does not support constrain": model.constrain,
        "does not support bounds": model.bounds,
        "does not support observed": model._described.observed,
    }
    if found := next((name for name, is_used in features.items() if is_used), None):
        return found
    if has_kalman_filter(model, None):
        return None
    from .._problem.problem import Problem  # Numba, which Kalman's filter does without

    formulas = Problem(model, series).code.formulas
    reads_time = any(formulas[role].reads("clock") for role in ("drift", "diffusion"))
    return "does not support a drift or diffusion that reads the time, p.t" if reads_time else None
