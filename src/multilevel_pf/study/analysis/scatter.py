"""A cost curve whose scatter at the small L is that of independent runs, not of the bootstrap."""

import math
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd

from ..runs.formats import Json
from .fits import CostCurve


def with_reruns(curve: CostCurve, reruns: Json, estimator: str, log_truth: float) -> CostCurve:
    """Each replicate takes the MSE of one of the reruns, drawn anew at each L that has them."""
    moments = pd.DataFrame(reruns["moments"])
    unit = math.exp(reruns["log_scale"] - log_truth)
    rng = np.random.default_rng(zlib.crc32(f"{reruns['model']} {estimator}".encode()))
    mse = curve.mse.copy()
    for index, level in enumerate(curve.levels):
        own = moments[(moments["estimator"] == estimator) & (moments["L"] == level)]
        if len(own):
            errors = own["mean_square"] * unit**2 - 2 * own["mean"] * unit + 1
            mse[1:, index] = rng.choice(errors.to_numpy(), len(mse) - 1)
    return replace(curve, mse=mse)
