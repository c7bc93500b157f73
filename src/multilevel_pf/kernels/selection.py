"""The ways to resample a cloud, and to order it. The driver calls the chosen ones by pointer.

The log-weights are about to be reset, so they serve as scratch space.
"""

import numpy as np

from .cloud import Cloud, states_of, survivors
from .hilbert import hilbert_keys
from .lattice import resampling_offset, shift_lattice, stretch_log_weights, stretched, systematic
from .lowlevel import call, copy, fill, inlined, pointer, view
from .resampling import gather, maximal_coupling, multinomial, sorted_uniforms
from .sorting import digit_bits, order_by_keys, scalar_keys
from .translation.entry import Entry

_COUPLING_FINENESS, _LATTICE_FINENESS = 256, 32  # a lattice's small clouds want a cheaper sort


@inlined
def _digit_bits(cloud: Cloud) -> int:
    return digit_bits(cloud.size * (_LATTICE_FINENESS if cloud.on_lattice else _COUPLING_FINENESS))


@inlined
def _order_by_keys(cloud: Cloud, bits: int) -> None:
    start = cloud.member * cloud.row
    halfway = view(pointer(cloud.log_weights, start), np.int64)
    keys = view(cloud.spare, np.uint32)
    order_by_keys(keys, cloud.size, bits, pointer(cloud.indices, start), halfway)


@Entry
def sort_on_line(cloud: Cloud) -> int:
    """Put the order of one component of `cloud.member`'s states in its `indices`."""
    bits, states = _digit_bits(cloud), states_of(cloud, cloud.member, 0)
    scalar_keys(pointer(states, cloud.sort_by * cloud.row), cloud.size, 2 * bits, cloud.spare)
    _order_by_keys(cloud, bits)
    return 0


@Entry
def sort_on_curve(cloud: Cloud) -> int:
    """The same for all the components, along Hilbert's curve."""
    bits = _digit_bits(cloud)
    hilbert_keys(cloud, states_of(cloud, cloud.member, 0), 2 * bits, cloud.spare)
    _order_by_keys(cloud, bits)
    return 0


def _reorder_states(cloud: Cloud, member: int) -> None:
    for c in range(cloud.loops.dimension):
        component = pointer(states_of(cloud, member, 0), c * cloud.row)
        gather(component, pointer(cloud.indices, member * cloud.row), cloud.size, cloud.spare)


@inlined
def _sort(cloud: Cloud, member: int) -> None:
    cloud.member = member
    call(cloud.sort, (cloud,))


@Entry
def resample_multinomially(cloud: Cloud) -> int:
    """The paper's resampling. A pair is coupled maximally or, if there is a sort, in its order."""
    first, stop = survivors(cloud)
    size, row, spare = cloud.size, cloud.row, view(cloud.spare, np.int64)
    span = sorted_uniforms(cloud.rng, size, cloud.points)
    if stop - first == 2 and not cloud.sort:
        weights = cloud.weights, pointer(cloud.weights, row)
        fine, coarse = cloud.log_weights, pointer(cloud.log_weights, row)
        scratch = spare, view(fine, np.int64), view(coarse, np.int64)
        indices = cloud.indices, pointer(cloud.indices, row)
        maximal_coupling(weights, size, cloud.points, span, cloud.rng, scratch, indices)
    else:
        for member in range(first, stop):
            weight = pointer(cloud.weights, member * row)
            order = pointer(cloud.indices, member * row)
            if cloud.sort:
                _sort(cloud, member)
                gather(weight, order, size, cloud.spare)
                _reorder_states(cloud, member)
            multinomial(weight, size, cloud.points, span, spare, order)
    for member in range(first, stop):
        _reorder_states(cloud, member)
        fill(pointer(cloud.log_weights, member * row), size, 0.0)
    return 0


@Entry
def resample_systematically(cloud: Cloud) -> int:
    """At evenly spaced quantiles: of the sorted cloud, if there is a sort."""
    first, stop = survivors(cloud)
    size, chosen = cloud.size, view(cloud.points, np.uint32)
    if not cloud.on_lattice:
        shift_lattice(cloud.rng)
    for member in range(first, stop):
        order = pointer(cloud.indices, member * cloud.row)
        if cloud.sort:
            _sort(cloud, member)
        else:
            for i in range(size):
                order[i] = i
        weights = pointer(cloud.weights, member * cloud.row)
        systematic(weights, order, size, resampling_offset(cloud.rng), cloud.spare, chosen)
        copy(chosen, order, size)
        _reorder_states(cloud, member)
        fill(pointer(cloud.log_weights, member * cloud.row), size, 0.0)
    return 0


@Entry
def resample_stretched(cloud: Cloud) -> int:
    """For a scalar state: systematically, with more particles of less weight in the tails."""
    first, stop = survivors(cloud)
    size, row, offset = cloud.size, cloud.row, resampling_offset(cloud.rng)
    for member in range(first, stop):
        _sort(cloud, member)
        states, weights = states_of(cloud, member, 0), pointer(cloud.weights, member * row)
        order = pointer(cloud.indices, member * row)
        scratch = pointer(cloud.log_weights, member * row)
        stretched(states, weights, order, size, offset, scratch, cloud.spare)
        copy(cloud.spare, states, size)
    stretch_log_weights(size, offset, pointer(cloud.log_weights, first * row))
    if stop - first == 2:
        copy(cloud.log_weights, pointer(cloud.log_weights, row), size)
    return 0
