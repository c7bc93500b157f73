"""What `smooth`, `forecast`, `residuals` and `predictive-check` do alike."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

from ..console import Console
from ..inputs import Inputs
from ..options import keywords
from ..output import save_plot, write_frame


def result_of(
    function: Callable[..., Any],
    job: Inputs,
    options: Namespace,
    console: Console,
    *names: str,
    **others: Any,
) -> Any:
    """`names` are the options that go to `function`, with `others`."""
    arguments = {"level": job.chosen.level} | keywords(options, "level", *names) | others
    if options.level is None and job.chosen.level is not None:
        console.note(f"the level is {job.chosen.level}, as in the fit")
    with console.running():
        return function(
            job.model, job.data, seed=job.seed, progress=console.is_terminal, **arguments
        )


def write(found: Any, job: Inputs, options: Namespace, console: Console) -> None:
    console.note(f"seed {job.seed}")
    is_one_unit = isinstance(job.data, dict) and len(job.data) == 1 and hasattr(found, "values")
    write_frame(found.to_frame(), options.output)
    save_plot((next(iter(found.values())) if is_one_unit else found).plot, options.plot, job.label)


def check_the_times(options: Namespace) -> None:
    if options.times and len(set(map(type, options.times))) > 1:
        odd = next(time for time in options.times if isinstance(time, str))
        raise ValueError(
            f"--times must be all numbers or all dates, but it has numbers and {odd!r}"
        )
