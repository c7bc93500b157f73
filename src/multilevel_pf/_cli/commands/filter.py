"""mlpf filter"""

from argparse import Namespace

import numpy as np

import multilevel_pf as mlpf

from ..._data.series import as_panel
from ..console import Console
from ..inputs import load_job
from ..output import save_plot, write_csv
from .repeats import design_of


def run(options: Namespace, console: Console) -> None:
    job = load_job(options, console)
    job.refuse_panel_plot(options.plot)
    with console.running(f"{job.label}: "):
        found = mlpf.repeated_filter(
            job.model, job.data, seed=job.seed, **design_of(job, options, console)
        )
    console.note(f"{found.design}; seed {job.seed}")
    # Not `to_frame`: the dates stay as the file wrote them, and pandas is slow to load.
    names = [name for name, unit in job.units.items() if name for _ in range(len(unit))]
    times = np.hstack([series.times for series in as_panel(job.model, job.data).values()])
    columns = {"unit": np.array(names), "time": times, "date": np.array(job.dates)}
    used = {name: column for name, column in columns.items() if len(column)}
    write_csv(used | found._mean_columns(), options.output)
    save_plot(found.plot, options.plot, job.label)
