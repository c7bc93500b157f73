"""From log-weights to the likelihood, the ESS, filter means and the coupling probability.

Each chunk is scaled by its own largest weight while it is still in the cache. The chunks' sums are
put on one scale afterwards, so no pass over the whole cloud is needed.
"""

import math

from .cloud import Cloud, chunk_size
from .elementary import exp_of_negative, log
from .lowlevel import CHUNK, fill, inlined, interleave, pointer, whole_groups
from .structs import Floats
from .sums import largest, overlap, total, total_of_squares, weighted_total


@inlined
def _weights(cloud: Cloud, member: int, chunk: int) -> Floats:
    return pointer(cloud.weights, member * cloud.row + chunk * CHUNK)


@inlined
def _sums(cloud: Cloud, member: int, chunk: int) -> Floats:
    return pointer(cloud.chunk_sums, (member * cloud.chunks + chunk) * (2 + cloud.loops.phi_size))


@inlined
def sum_chunk(cloud: Cloud, member: int, chunk: int) -> bool:
    """Store a chunk's weights and their sums. Returns False if any is NaN."""
    size = chunk_size(cloud, chunk)
    count = whole_groups(size)
    log_weights = pointer(cloud.log_weights, member * cloud.row + chunk * CHUNK)
    weights = _weights(cloud, member, chunk)
    fill(pointer(log_weights, size), count - size, -math.inf)
    top = largest((log_weights,), count)
    cloud.chunk_scales[member * cloud.chunks + chunk] = top
    shift = top if top > -math.inf else 0.0
    for i in range(count):
        weights[i] = exp_of_negative(log_weights[i] - shift)
        interleave()
    sums = _sums(cloud, member, chunk)
    sums[0] = total((weights,), count)
    sums[1] = total_of_squares((weights,), count)
    for k in range(cloud.loops.phi_size):
        sums[2 + k] = weighted_total((weights, pointer(cloud.phi_values, k * CHUNK)), count)
        if math.isnan(sums[2 + k]):
            return False
    return not math.isnan(sums[0])


@inlined
def combine_chunks(cloud: Cloud, member: int, means: Floats) -> tuple[float, float]:
    """Return (log of the mean weight, ESS), and write the weighted means of phi.

    With W normalised, ESS = 1 / sum W^2. Leaves each chunk's normaliser in `chunk_scales`.
    """
    scales = pointer(cloud.chunk_scales, member * cloud.chunks)
    top = -math.inf
    for chunk in range(cloud.chunks):
        top = max(top, scales[chunk])
    if top == -math.inf:
        return -math.inf, 0.0
    weight = squares = 0.0
    for chunk in range(cloud.chunks):
        scales[chunk] = exp_of_negative(scales[chunk] - top)
        weight += scales[chunk] * _sums(cloud, member, chunk)[0]
        squares += scales[chunk] ** 2 * _sums(cloud, member, chunk)[1]
    for k in range(cloud.loops.phi_size):
        mean = 0.0
        for chunk in range(cloud.chunks):
            if scales[chunk] > 0:
                mean += scales[chunk] * _sums(cloud, member, chunk)[2 + k]
        means[k] = mean / weight
    for chunk in range(cloud.chunks):
        scales[chunk] /= weight
    return top + log(weight / cloud.size), weight * weight / squares


@inlined
def same_index_probability(cloud: Cloud) -> float:
    """alpha = sum_i min(W1_i, W2_i)."""
    alpha = 0.0
    for chunk in range(cloud.chunks):
        fine, coarse = _weights(cloud, 0, chunk), _weights(cloud, 1, chunk)
        fine_scale = cloud.chunk_scales[chunk]
        coarse_scale = cloud.chunk_scales[cloud.chunks + chunk]
        count = whole_groups(chunk_size(cloud, chunk))
        alpha += overlap((fine, fine_scale, coarse, coarse_scale), count)
    return min(alpha, 1.0)


@inlined
def normalise(cloud: Cloud, member: int) -> None:
    """Make a member's weights sum to 1."""
    for chunk in range(cloud.chunks):
        weights = _weights(cloud, member, chunk)
        scale = cloud.chunk_scales[member * cloud.chunks + chunk]
        for i in range(chunk_size(cloud, chunk)):
            weights[i] *= scale
