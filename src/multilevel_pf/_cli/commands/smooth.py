"""mlpf smooth"""

from argparse import Namespace

import multilevel_pf as mlpf

from ..console import Console
from ..inputs import load_job
from ..output import write_frame
from .states import check_the_times, result_of, write


def run(options: Namespace, console: Console) -> None:
    check_the_times(options)
    job = load_job(options, console)
    if options.random_effects and not isinstance(job.data, dict):
        raise ValueError("--random-effects needs a panel: give --unit-column or --layout")
    found = result_of(mlpf.smooth, job, options, console, "times", "lag", "draws")
    if options.random_effects:
        if not (effects := found.random_effects).size:
            console.warn("the model has no random effects, so that file has only the units' names")
        write_frame(effects.reset_index(), options.random_effects)
    write(found, job, options, console)
