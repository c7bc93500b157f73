"""The warnings of a fit."""

from itertools import compress

import numpy as np

from ..coordinates import Coordinates
from ..job import Job, shown_values
from .maximum import MaximumLikelihood
from .standard_errors import StandardErrors

_NEAR_FAILURE = 4.0  # standard errors
_TIE = 0.5  # log units


def _of_the_errors(
    errors: StandardErrors, labels: list[str], coordinates: Coordinates
) -> list[str]:
    doubts, is_on = [], errors.curvature.bound != 0
    if is_on.any():
        bounds = np.where(errors.curvature.bound < 0, *coordinates.bounds)[is_on]
        doubts.append(
            f"the maximum is on a bound, at {shown_values(list(compress(labels, is_on)), bounds)}, "
            "where a standard error means nothing; use interval(), or widen the bound"
        )
    if (is_flat := errors.curvature.is_flat).any():
        doubts.append(
            f"the likelihood is flat along {', '.join(compress(labels, is_flat))}: the data "
            f"do not determine {'them all' if is_flat.sum() > 1 else 'it'}; fix one, or give "
            "priors"
        )
    if errors.is_weak.any():
        sides = [
            f"{labels[k]} from {('below', 'above')[side]}"
            for side, k in np.argwhere(errors.is_weak)
        ]
        doubts.append(
            f"the data hardly bound {', '.join(sides)}, so the standard error understates the "
            "doubt; use interval(), give a prior, or use posterior"
        )
    return doubts


def _of_the_rivals(search: MaximumLikelihood, labels: list[str], coordinates: Coordinates) -> str:
    places = [
        f"{'about as high' if depth < _TIE else f'{depth:.2g} log units lower'}, at "
        f"{shown_values(labels, coordinates.values(point))}"
        for point, depth in search.rivals
    ]
    return (
        f"there is a second mode, {'; and another, '.join(places)}; the standard errors describe "
        "the first alone, so use posterior, or bounds that exclude the rest"
    )


def doubts_of(
    job: Job,
    search: MaximumLikelihood,
    errors: StandardErrors | None,
    labels: list[str],
    coordinates: Coordinates,
) -> list[str]:
    """`errors` is None unless the search converged."""
    doubts = list(search.correction.stencils.estimator.doubts.values()) if search.correction else []
    if search.top is None:
        return doubts
    if errors is None:
        doubts.append(
            "the search did not converge: the likelihood is too rough here, or rises without end; "
            "fit again from this result's model, with tighter bounds or fewer free parameters"
        )
    else:
        doubts += _of_the_errors(errors, labels, coordinates)
    if search.rivals:
        doubts.append(_of_the_rivals(search, labels, coordinates))
    spreads = errors.spreads if errors else np.linalg.norm(search.top.root(), axis=1)
    gaps = np.abs(
        coordinates.points(np.reshape(job.failures, (-1, len(labels)))) - search.top.point
    )
    if (near := np.flatnonzero((gaps <= _NEAR_FAILURE * spreads).all(axis=1))).size:
        doubts.append(
            f"the model gave NaN at {len(near)} points near the maximum, such as "
            f"{shown_values(labels, job.failures[near[-1]])}, and the true maximum may lie among "
            "them; bound the parameters to where the model is defined, or run estimate there for "
            "the cause"
        )
    return doubts
