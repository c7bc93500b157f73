"""Why an accuracy is out of reach, and what would help."""

import math
from dataclasses import replace

import numpy as np

from ..._exact.support import unsupported_feature
from ..._filters.faults import locate
from ..._filters.options import FilterShape
from ..._filters.running import RunningFilter
from ..._problem.units import Units
from ..._support.seeds import Key
from ..refusals import OutOfReach
from .terms import Term


def _exact_advice(units: Units) -> str:
    if any(unsupported_feature(unit.model, unit.series) for unit in units.templates):
        return ""
    return "; or try exact_log_likelihood (--method exact), which needs no particles"


def work_refusal(units: Units, needed: float, budget: float, cause: str) -> OutOfReach:
    amount = f"about {needed:.1e} Euler steps' work or more" if needed < math.inf else "more"
    return OutOfReach(
        f"it needs {amount}, and the budget is {budget:.1e}; the work falls as 1 / rmse^2, so "
        f"raise rmse (or, in Python, max_work){_exact_advice(units)}{cause and f'; {cause}'}"
    )


def collapse_refusal(units: Units, term: Term, key: Key, cause: str) -> OutOfReach:
    """No error bar can be trusted until a filter settles, so a looser accuracy would not help."""
    label, problem = list(units.items())[term.owners[np.argmax(term.variances)]]
    shape = FilterShape(term.shape.level, 1024, False)
    options = replace(term.method.options, ess_threshold=1.0, quasi_random=False, looks_ahead=False)
    record = RunningFilter(problem, shape, options, key).take(problem)
    # Of the observations with one particle left, the one that costs the likelihood most.
    with np.errstate(invalid="ignore"):
        shares = np.nan_to_num(np.diff(record.log_likelihood[0], prepend=0.0), nan=0.0)
    index = int(np.lexsort((shares, np.maximum(record.ess[0], 2)))[0])
    spread = f"varies by {math.sqrt(term.filter_variance):.2g}" if term.is_alive else "can be -inf"
    return OutOfReach(
        f"the cloud collapses, most {locate(problem, index, 0, shape.level)}"
        f"{label and f' of {label}'}, and with {term.shape.particles} particles the log-likelihood "
        f"still {spread} from run to run; look there for an outlier, for parameters far from the "
        f"data, or for too little observation noise{_exact_advice(units)}{cause and f'; {cause}'}"
    )


def bias_refusal(level: int, change: float) -> OutOfReach:
    return OutOfReach(
        f"the levels do not converge: level {level} still changes the log-likelihood by "
        f"{change:.2g}; look for a drift or a diffusion that is unbounded or jumps, and give a "
        "jump in time as an event or a stepwise covariate; or ask for one Euler chain, with level="
    )
