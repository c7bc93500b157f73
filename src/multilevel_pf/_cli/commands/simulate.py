"""mlpf simulate"""

from argparse import Namespace

import multilevel_pf as mlpf

from ..._data.series import as_panel
from ..._states.simulate import THE_PROCESS
from ..._support.progress import bar
from ..console import Console
from ..inputs import load_job
from ..output import write_frame


def run(options: Namespace, console: Console) -> None:
    job = load_job(options, console)
    given = (options.level, job.chosen.level, THE_PROCESS)
    level = next(each for each in given if each is not None)
    with console.running(), bar("simulate", console.is_terminal):
        table = mlpf.simulate(job.model, like=job.data, level=level, seed=job.seed)
    if options.covariate:  # so that the output reads back with the same options
        units = as_panel(job.model, job.data, is_design=True).values()
        rows = [unit.context(time) for unit in units for time in unit.stamps]
        for name in list(next(iter(job.units.values()))._covariates)[: len(options.covariate)]:
            table.insert(len(table.columns), name, [row[name] for row in rows], True)
    how = "from the process itself" if level is THE_PROCESS else f"at level {level}"
    console.note(f"simulated {how}; seed {job.seed}")
    write_frame(table, options.output)
