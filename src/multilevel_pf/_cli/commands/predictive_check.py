"""mlpf predictive-check"""

from argparse import Namespace

import multilevel_pf as mlpf

from ..console import Console
from ..inputs import load_job
from .states import result_of, write


def run(options: Namespace, console: Console) -> None:
    job = load_job(options, console)
    found = result_of(
        mlpf.predictive_check,
        job,
        options,
        console,
        "bins",
        "simulations",
        "by",
        "time_after_dose",
        "prediction_corrected",
    )
    console.note(found._heading())
    write(found, job, options, console)
