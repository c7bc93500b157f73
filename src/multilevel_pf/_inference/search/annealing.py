"""A better start for a model with little noise.

A path that is out of step with the data then stays so, and the likelihood has many maxima.
Artificial noise smooths them away, and is then withdrawn.
"""

import numpy as np

from ..._optimise.newton import ACCURACY
from ..approximation import Approximation
from ..coordinates import Coordinates
from ..job import Job
from .maxima import Search
from .surface import filled

_NOISES = (0.3, 0.1, 0.03)  # in a typical gap, as a share of the state


def annealed(
    job: Job, own: Approximation, coordinates: Coordinates, point: np.ndarray
) -> np.ndarray:
    gap = np.concatenate([each.gaps for each in job.units.series]).mean()
    # The observations' own noise is held, or else the artificial noise would take its place.
    formulas = own.units.templates[0].code.formulas
    noise = formulas.get("log_density", formulas["diffusion"])
    held = noise.reads("parameters") - formulas["drift"].reads("parameters")
    moves = ~np.isin(job.places, list(held))
    with job.within((job.work + job.max_work) / 2):
        for share in _NOISES if gap > 0 and moves.any() else ():
            surface = own.surface(coordinates, share**2 / gap).restricted(moves, point)
            top = Search(job, surface._replace(tolerance=ACCURACY / 2)).roughly(point[moves])
            point = point if top is None else filled(point, moves, top.point)
    return point
