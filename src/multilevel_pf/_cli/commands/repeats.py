"""The options of a filter whose design the user chose, as the library's arguments."""

from argparse import Namespace
from typing import Any

from ..console import Console
from ..inputs import Inputs
from ..options import keywords

DESIGN = ("level", "particles", "repeats", "coupling", "guided", "quasi_random")


def design_of(job: Inputs, options: Namespace, console: Console) -> dict[str, Any]:
    is_plain = vars(options).get("method") == "pf"
    if options.coupling and (is_plain or options.level == 0):
        console.note("a filter of one level has no use for --coupling")
    elif options.coupling == "maximal" and options.quasi_random:
        raise ValueError("--quasi-random pairs are sorted, so it cannot go with --coupling maximal")
    running = {"workers": job.cores, "progress": console.is_terminal}
    return keywords(options, *DESIGN) | running | ({"multilevel": False} if is_plain else {})
