"""mlpf residuals"""

from argparse import Namespace

import multilevel_pf as mlpf

from ..console import Console
from ..inputs import load_job
from .states import result_of, write


def run(options: Namespace, console: Console) -> None:
    job = load_job(options, console)
    write(result_of(mlpf.residuals, job, options, console), job, options, console)
