"""The Euler chain's transition over one gap, as sparse matrices."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from .grid_axis import Axis, GridError

_MAX_ENTRIES = 12_000_000
_STENCIL = np.arange(-3, 5)
# Squaring a matrix takes about as long as this many products with a vector.
_PRODUCTS_PER_SQUARING = 100


class Resolution(NamedTuple):
    """How carefully a transition is built."""

    nodes_per_spread: float  # nodes to a standard deviation of a whole gap's noise
    nodes_per_step: float  # and of one step's; at 1.25 a Gaussian's sum is right to 1e-13
    reach: float  # standard deviations at which a kernel is cut off


class Transition:
    """Carries masses on the filter's `points` over a gap of `intervals * 2^level` Euler steps.

    It works on a lattice of its own, which resolves one step's noise. Squaring the one-step
    kernel widens it, so every other node can be dropped as the squarings go, and the kernel stays
    a narrow band. Mass that leaves the lattice waits on its end nodes, where the filter sees it.
    """

    def __init__(
        self,
        axis: Axis,
        points: np.ndarray,
        gap: float,
        intervals: int,
        level: int,
        resolution: Resolution,
        uses: int,
    ) -> None:
        self._products = intervals << level
        h = gap / self._products
        width = points[-1] - points[0]
        cells = math.ceil(width * resolution.nodes_per_spread / axis.spread(gap))
        while width / cells * resolution.nodes_per_step > math.sqrt(h):
            cells *= 2
        if cells * 2 * resolution.reach > _MAX_ENTRIES:
            raise GridError(_too_large(h))
        kernel = _euler_kernel(axis, np.linspace(points[0], points[-1], cells + 1), h, resolution)

        while self._products % 2 == 0 and self._products * uses > 2 * _PRODUCTS_PER_SQUARING:
            kernel = kernel @ kernel
            self._products, h = self._products // 2, 2 * h
            widest = min(
                axis.spread(h) / resolution.nodes_per_step,
                axis.spread(gap) / resolution.nodes_per_spread,
            )
            if cells % 2 == 0 and 2 * width / cells <= widest:
                kernel, cells = kernel[::2, ::2], cells // 2
            kernel.data[kernel.data < math.exp(-(resolution.reach**2) / 2)] = 0
            kernel.eliminate_zeros()
            kernel = sparse.diags_array(1 / np.maximum(kernel.sum(axis=1), 1e-300)) @ kernel

        self._kernel = kernel.T.tocsr()
        self._cells = cells
        self._attach(points)

    def __call__(self, points: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """The masses a gap later. `points` may be refined between calls, but keep their ends."""
        if len(points) != self._to_points.shape[0]:
            self._attach(points)
        masses = self._to_nodes @ masses
        for _ in range(self._products):
            masses = self._kernel @ masses
        return np.maximum(self._to_points @ masses, 0) * (self._cells / (len(points) - 1))

    def _attach(self, points: np.ndarray) -> None:
        self._to_points = _interpolation(len(points), self._cells)
        # The transpose spreads a point's mass over nearby nodes and keeps its first moments.
        self._to_nodes = self._to_points.T


def _euler_kernel(
    axis: Axis, nodes: np.ndarray, h: float, resolution: Resolution
) -> sparse.csr_array:
    """Row i is N(x_i + a(x_i) h, b(x_i)^2 h), as masses on the nodes."""
    states, stretch = axis.state(nodes), axis.stretch(nodes)
    drift, noise = axis.coefficients(states)
    mean, deviation = states + drift * h, noise * math.sqrt(h)
    last = len(nodes) - 1
    starts = np.minimum(np.searchsorted(states, mean - resolution.reach * deviation), last)
    stops = np.searchsorted(states, mean + resolution.reach * deviation)
    band = max(int(np.max(stops - starts)), 1)
    if band * len(nodes) > _MAX_ENTRIES:
        raise GridError(_too_large(h))

    columns = np.minimum(starts, len(nodes) - band)[:, None] + np.arange(band)
    exponents = -0.5 * ((states[columns] - mean[:, None]) / deviation[:, None]) ** 2
    inside = np.exp(exponents - exponents.max(axis=1, keepdims=True)) * stretch[columns]
    below, above = ndtr((states[0] - mean) / deviation), ndtr((mean - states[-1]) / deviation)
    inside *= (np.maximum(1 - below - above, 0) / inside.sum(axis=1))[:, None]

    masses = np.column_stack([below, inside, above])
    masses[masses < math.exp(-(resolution.reach**2) / 2)] = 0
    columns = np.column_stack([np.zeros_like(starts), columns, np.full_like(starts, last)])
    kernel = _from_rows(masses, columns, len(nodes))
    kernel.eliminate_zeros()
    kernel.sum_duplicates()
    return kernel


def _interpolation(points: int, cells: int) -> sparse.csr_array:
    """Lagrange interpolation from the cells + 1 nodes to evenly spaced points with their ends."""
    positions = np.linspace(0, cells, points)
    left = positions.astype(np.int64)
    distances = positions - left - _STENCIL[:, None]
    weights = np.empty((points, len(_STENCIL)))
    for index, node in enumerate(_STENCIL):
        others = node != _STENCIL
        weights[:, index] = distances[others].prod(axis=0) / np.prod(node - _STENCIL[others])
    return _from_rows(weights, np.clip(left[:, None] + _STENCIL, 0, cells), cells + 1)


def _from_rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
    entries = (values.ravel(), columns.ravel().astype(np.int32), starts)
    return sparse.csr_array(entries, shape=(len(values), width))


def _too_large(h: float) -> str:
    return (
        f"a grid that covers the filter and resolves the noise of a step of length {h:.3g} "
        "would be too large"
    )
