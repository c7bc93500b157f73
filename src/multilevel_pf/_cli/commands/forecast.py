"""mlpf forecast"""

from argparse import Namespace

import numpy as np

import multilevel_pf as mlpf

from ..._data.data import Data
from ..console import Console
from .states import run_for_each_unit


def run(options: Namespace, console: Console) -> None:
    if options.times and len(set(map(type, options.times))) > 1:
        odd = next(time for time in options.times if isinstance(time, str))
        raise ValueError(
            f"--times must be all numbers or all dates, but it has numbers and {odd!r}"
        )

    def times(unit: Data, interval: float) -> object:
        return options.times or _next_times(unit, interval, options.ahead)

    run_for_each_unit(mlpf.forecast, options, console, "draws", times=times)


def _next_times(unit: Data, interval: float, count: int) -> np.ndarray:
    steps = np.arange(1, count + 1)
    if unit.times is None:
        return unit.t0 + interval * (len(unit) + steps)
    gaps = np.diff(np.unique(unit.times))
    return unit.times[-1] + (np.median(gaps) if len(gaps) else interval) * steps
