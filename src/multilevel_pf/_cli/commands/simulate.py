"""mlpf simulate"""

from argparse import Namespace

import multilevel_pf as mlpf

from ..._support.progress import bar
from ..console import Console
from ..inputs import load_job
from ..output import write_frame


def run(options: Namespace, console: Console) -> None:
    job = load_job(options, console)
    with console.running(), bar("simulate", console.is_terminal):
        table = mlpf.simulate(job.model, like=job.data, level=options.level, seed=job.seed)
    console.note(f"simulated at level {options.level}; seed {job.seed}")
    write_frame(table, options.output)
