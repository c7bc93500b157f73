"""mlpf forecast"""

from argparse import Namespace

import numpy as np

import multilevel_pf as mlpf

from ..._data.data import Data
from ..console import Console
from ..inputs import load_job
from .states import check_the_times, result_of, write


def run(options: Namespace, console: Console) -> None:
    check_the_times(options)
    job = load_job(options, console)
    ahead = {
        name: options.times or _next_times(unit, job.model.interval, options.ahead)
        for name, unit in job.units.items()
    }
    found = result_of(mlpf.forecast, job, options, console, "draws", times=ahead.get("", ahead))
    if options.models[0].files:
        console.note("the fit's estimates are taken as exact, so the bands leave out their error")
    write(found, job, options, console)


def _next_times(unit: Data, interval: float, count: int) -> np.ndarray:
    steps = np.arange(1, count + 1)
    if unit.times is None:
        return unit.t0 + interval * (len(unit) + steps)
    gaps = np.diff(np.unique(unit.times))
    return unit.times[-1] + (np.median(gaps) if len(gaps) else interval) * steps
