"""The distributions that `--prior` names."""

from collections.abc import Sequence
from difflib import get_close_matches

from scipy import stats

from ..._inference.priors import Prior
from .. import values
from .inference import check_once_each

_OTHER_NAMES = {"normal": "norm", "gaussian": "norm", "exponential": "expon", "student": "t"}


def frozen_priors(given: Sequence[values.Prior]) -> dict[str, Prior]:
    check_once_each("--prior", [each.name for each in given])
    return {each.name: _frozen(each) for each in given}


def _frozen(prior: values.Prior) -> Prior:
    """The text only picks one of SciPy's distributions by name, and gives it numbers."""
    families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)}
    place = f"--prior {prior.name}={prior.text}"
    if prior.family not in families:
        near = get_close_matches(_OTHER_NAMES.get(prior.family.lower(), prior.family), families, 1)
        raise ValueError(
            f"{place}: scipy.stats has no continuous distribution {prior.family!r}"
            + (f"; is it {near[0]}?" if near else "; some are norm, lognorm, gamma and uniform")
        )
    family = families[prior.family]
    try:
        frozen: Prior = family(*prior.arguments, **prior.keywords)
    except TypeError:
        needed = f"needs {family.shapes}, and then " if family.shapes else ""
        raise ValueError(f"{place}: {prior.family} {needed}may take loc and scale") from None
    return frozen
