"""mlpf simulate"""

from argparse import Namespace
from functools import partial

from .._data.series import MAX_LEVEL
from .._model.loading import load_model
from .._states.paths import sample_path
from .._support.checks import whole_number
from .console import Console
from .inputs import check_files, only_model
from .output import components, write_csv
from .workers import run_tasks


def run(options: Namespace, console: Console) -> None:
    choice = only_model(options)
    check_files(options)
    model = load_model(choice.spec, choice.settings)
    level = whole_number("level", options.level, 0, MAX_LEVEL)
    task = partial(sample_path, model, options.observations, level=level, seed=options.seed)
    [path] = run_tasks([task], console, cores=1, steps=options.observations << level)
    console.note(f"simulated at level {options.level}; seed {options.seed}")
    columns = components("y", path.observations) | components("x", path.states)
    write_csv({"time": path.times, **columns}, options.output)
