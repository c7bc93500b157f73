"""mlpf residuals"""

from argparse import Namespace

import multilevel_pf as mlpf

from ..console import Console
from .states import run_for_each_unit


def run(options: Namespace, console: Console) -> None:
    run_for_each_unit(mlpf.residuals, options, console)
