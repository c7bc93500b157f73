"""What `smooth`, `forecast` and `residuals` do alike: one call for each unit, and one table."""

from argparse import Namespace
from collections.abc import Callable

import pandas as pd

from ..._data.data import Data
from ..._states.residuals import Residuals
from ..._states.results import Paths
from ..._support.checks import within
from ..._support.doubts import one_of_each_kind
from ..console import Console
from ..inputs import load_job, unit_label
from ..options import keywords
from ..output import save_plot, write_frame


def run_for_each_unit(
    function: Callable[..., Paths | Residuals],
    options: Namespace,
    console: Console,
    *names: str,
    times: Callable[[Data, float], object] | None = None,
) -> None:
    """`names` are the options that go to `function`. `times` takes a unit and the interval."""
    job = load_job(options, console)
    job.refuse_panel_plot(options.plot)
    tables, doubts = [], []
    for place, (name, unit) in enumerate(job.units.items()):
        arguments = keywords(options, "level", *names)
        with console.running(name and f"{unit_label(name)}: "), within(unit_label(name)):
            arguments |= {"times": times(unit, job.model.interval)} if times else {}
            seed = (job.seed, place) if place else job.seed
            found = function(job.model, unit, seed=seed, progress=console.is_terminal, **arguments)
            doubts += [(unit_label(name), text) for text in console.take_caught()]
        tables.append(found.to_frame())
        if name:
            tables[-1].insert(0, "unit", name)
    for doubt in one_of_each_kind(doubts):
        console.warn(doubt)
    console.note(f"seed {job.seed}")
    save_plot(found.plot, options.plot, job.label)
    write_frame(pd.concat(tables, ignore_index=True), options.output)
