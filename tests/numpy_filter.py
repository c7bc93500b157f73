"""The paper's algorithm as docs/method.md shows it: the oracle for the compiled filters."""

import re
from pathlib import Path
from types import ModuleType

import numpy as np
from scipy import stats

_PAGE = Path(__file__).parents[1] / "docs" / "method.md"
(_SOURCE,) = re.findall(r"```python\n(# paper_filter\.py\n.*?)```", _PAGE.read_text("utf-8"), re.S)
paper = ModuleType("paper_filter")
exec(compile(_SOURCE, "paper_filter.py in docs/method.md", "exec"), vars(paper))

# drift, diffusion and log density, written apart from the library's own
MODELS = {
    "ou": (
        lambda x, p: p.theta * (p.mu - x),
        lambda x, p: p.sigma,
        lambda y, x, p: stats.norm.logpdf(y, x, np.sqrt(p.tau2)),
    ),
    "gbm": (
        lambda x, p: p.mu * x,
        lambda x, p: p.sigma * x,
        lambda y, x, p: stats.norm.logpdf(y, np.log(x), np.sqrt(p.tau2)),
    ),
    "langevin": (
        lambda x, p: -(p.nu + 1) / 2 * x / (p.nu + x**2),
        lambda x, p: p.sigma,
        lambda y, x, p: stats.norm.logpdf(y, 0, np.sqrt(p.tau2 * np.exp(x))),
    ),
    "nlm": (
        lambda x, p: p.theta * (p.mu - x),
        lambda x, p: p.sigma / np.sqrt(1 + x**2),
        lambda y, x, p: stats.laplace.logpdf(y, x, p.scale),
    ),
}


def in_symbols(name, model):
    """The paper's a, b, G, x0 and delta, for one of the built-in models."""
    (drift, diffusion, log_density), p = MODELS[name], model._p
    return (
        lambda x: drift(x, p),
        lambda x: diffusion(x, p),
        lambda x, y: np.exp(log_density(y, x, p)),
        model.x0,
        model.interval,
    )
