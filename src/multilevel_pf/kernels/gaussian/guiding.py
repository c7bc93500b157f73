"""Building a guide: a Gaussian guess at p(later observations | x), after each of the steps.

A node is psi(x) = exp(g'(x - r) - (x - r)'H(x - r) / 2). `linearise` makes each step linear about a
path, by differences through the particles' own loops. `come_back` then carries the Gaussian
filter's sites back along it. The first path follows the filter's means, and each later one the
guide before it. The guide depends on no particle, so however poor it is, it biases nothing.
"""

import math
from typing import Annotated, Any

from ..carrying import take_step
from ..cloud import Cloud, has_noisy_values, has_targets, is_bridged
from ..lowlevel import GROUP, copy, fill, pointer, whole_groups
from ..moving import first_node, leg_steps, read_clock, run_loop, write_targets
from ..structs import Floats, Struct, struct
from ..translation.entry import MatrixEntry
from .algebra import (
    add_multiple,
    add_outer,
    apply,
    cholesky,
    dot,
    multiply,
    sandwich,
    solve_lower,
    transpose,
)
from .landing import condition_on_targets, landing_size, write_own_shares
from .state import are_finite

NUDGE = 2.0**-13
SCRATCH_ARRAYS = 11
_MOST_RETREATS = 12
_MOST_OWN_SHARE = 0.9  # of a node's variance, so that a particle without noise keeps some


@struct
class Guide(Struct):
    dimension: int
    cloud: Annotated[Any, Cloud]  # room to call the model in
    start: Floats  # where the path begins, and the start's covariance
    filtered: Floats  # the Gaussian filter's records
    sites: Floats
    follows_guide: int
    looks_ahead: int  # to all later observations, and not only to the next
    nodes: Floats  # the result: p(y_k, ... | x) after every step
    twists: Floats  # and a node for each k, at observation k - 1
    maps: Floats  # from each node to the next: its centre's image f, the Jacobian A, and B'
    path_logs: Floats  # for each gap: the log density of the path's noise, plus log G
    landings: Floats  # for each gap, as `landing` describes

    # Scratch space, each with room for a square matrix.
    state: Floats
    factor: Floats  # L, where L L' = I + B'HB
    gain: Floats  # L^-1 B'H
    pull: Floats  # L^-1 B'g
    gradient: Floats
    offset: Floats
    steps: Floats
    root: Floats
    other: Floats
    spare: Floats
    to_come: Floats  # of each observed component: the variance that the gap's later steps add


def _node(guide: Guide, table: Floats, index: int) -> Floats:
    return pointer(table, index * guide.cloud.loops.node_size)


def _map(guide: Guide, index: int) -> tuple[Floats, Floats, Floats]:
    d = guide.dimension
    image = pointer(guide.maps, index * d * (1 + d + guide.cloud.loops.noises))
    return image, pointer(image, d), pointer(image, d + d * d)


def _landing(guide: Guide, observation: int) -> Floats:
    return pointer(guide.landings, observation * landing_size(guide.dimension))


def _moments_before(guide: Guide, observation: int) -> Floats:
    size = guide.dimension + guide.dimension * guide.dimension
    return pointer(guide.filtered, (observation - 1) * size) if observation else guide.start


def _node_before(guide: Guide, observation: int) -> int:
    cloud = guide.cloud
    return first_node(cloud, cloud.course.first_leg[observation], cloud.level)


def _expand(guide: Guide, centre: Floats, slopes: Floats, x: Floats) -> float:
    """log psi(x), where `slopes` holds g and H. Leaves its gradient in `guide.gradient`."""
    d = guide.dimension
    for c in range(d):
        guide.offset[c] = x[c] - centre[c]
    apply(pointer(slopes, d), guide.offset, d, d, guide.gradient)
    for c in range(d):
        guide.gradient[c] = slopes[c] - guide.gradient[c]
    return 0.5 * (dot(slopes, guide.offset, d) + dot(guide.gradient, guide.offset, d))


def _absorb(guide: Guide, node: Floats, mean: Floats, loadings: Floats, noises: int) -> float:
    """For X = mean + B xi with normal xi, complete the square in psi(X). Returns log psi(mean)."""
    d = guide.dimension
    value = _expand(guide, node, pointer(node, d), mean)
    multiply(loadings, pointer(node, 2 * d), noises, d, d, guide.gain)
    for i in range(noises):
        row = pointer(loadings, i * d)
        guide.pull[i] = dot(row, guide.gradient, d)
        for j in range(i + 1):
            guide.factor[i * noises + j] = dot(row, pointer(guide.gain, j * d), d) + (i == j)
    cholesky(guide.factor, noises)
    solve_lower(guide.factor, noises, guide.pull, 1)
    return value


def _linearise_step(guide: Guide, index: int, leg: int, step: int, covariance: Floats) -> bool:
    """About `guide.state`. Lane 0 is the centre; the others nudge a component or a noise."""
    cloud, d, centre = guide.cloud, guide.dimension, guide.state
    noises, x, row = cloud.loops.noises, cloud.states, cloud.row
    count = whole_groups(1 + d + noises)
    for c in range(d):
        fill(pointer(x, c * row), count, centre[c])
        scale = abs(centre[c]) / 64 + math.sqrt(abs(covariance[c * d + c]))
        x[c * row + 1 + c] += NUDGE * (scale if scale > 0 else 1e-3)
        guide.steps[c] = 1 / (x[c * row + 1 + c] - centre[c])
    take_step(cloud, leg, step, count)
    image, jacobian, loadings = _map(guide, index)
    for c in range(d):
        image[c] = x[c * row]
        for j in range(d):
            slope = (x[c * row + 1 + j] - image[c]) * guide.steps[j]
            jacobian[c * d + j] = slope if math.isfinite(slope) else 0.0
        for k in range(noises):
            loadings[k * d + c] = (x[c * row + 1 + d + k] - image[c]) / NUDGE
    return are_finite(image, d)


def _add_likeliest_noise(guide: Guide, index: int) -> float:
    """Move the state as the guide would, had it no spread. Returns the noise's log density."""
    d, noises, xi = guide.dimension, guide.cloud.loops.noises, guide.pull
    image, _, loadings = _map(guide, index)
    _absorb(guide, _node(guide, guide.nodes, index + 1), image, loadings, noises)
    for i in range(noises - 1, -1, -1):
        for j in range(i + 1, noises):
            xi[i] -= guide.factor[j * noises + i] * xi[j]
        xi[i] /= guide.factor[i * noises + i]
        add_multiple(xi[i], pointer(loadings, i * d), guide.state, d)
    return -0.5 * dot(xi, xi, noises)


def _advance(guide: Guide, observation: int, index: int, leg: int, step: int) -> float:
    """One step along the path. If the last noise left the model's domain, some is taken back."""
    cloud, d, log_density = guide.cloud, guide.dimension, 0.0
    covariance = pointer(_moments_before(guide, observation), d)
    for _ in range(_MOST_RETREATS):
        if _linearise_step(guide, index, leg, step, covariance) or index == 0:
            break
        before = _map(guide, index - 1)[0]
        for c in range(d):
            guide.state[c] = (guide.state[c] + before[c]) / 2
    copy(guide.state, _node(guide, guide.nodes, index), d)
    if index + 1 == _node_before(guide, observation + 1) and is_bridged(cloud.course, observation):
        write_targets(cloud, observation, cloud.clock)
        image, landing = _map(guide, index)[0], _landing(guide, observation)
        log_density = condition_on_targets(cloud, d, cloud.clock, image, landing, guide.spare)
    copy(_map(guide, index)[0], guide.state, d)
    return log_density + _add_likeliest_noise(guide, index) if guide.follows_guide else 0.0


def _log_density(guide: Guide, observation: int) -> float:
    cloud, course = guide.cloud, guide.cloud.course
    y = pointer(course.observations, observation * course.width)
    for c in range(guide.dimension):
        fill(pointer(cloud.states, c * cloud.row), GROUP, guide.state[c])
    cloud.log_weights[0] = 0.0
    if has_noisy_values(course, observation):
        read_clock(
            course, cloud.cursors, course.edges[course.first_leg[observation + 1]], cloud.clock
        )
        run_loop(cloud, cloud.loops.weigh, cloud.states, 1, 0.0, y, cloud.log_weights)
    return cloud.log_weights[0]


def _is_met_by_the_start(guide: Guide, observation: int) -> bool:
    course = guide.cloud.course
    return has_targets(course, observation) and not is_bridged(course, observation)


@MatrixEntry
def linearise(guide: Guide) -> int:
    cloud, d, index = guide.cloud, guide.dimension, 0
    course = cloud.course
    copy(guide.start, guide.state, d)
    for observation in range(course.count):
        total = 0.0
        for leg in range(course.first_leg[observation], course.first_leg[observation + 1]):
            for step in range(-1, leg_steps(course, leg, cloud.level) + (cloud.loops.flow != 0)):
                total += _advance(guide, observation, index, leg, step)
                index += 1
        if _is_met_by_the_start(guide, observation):
            copy(_moments_before(guide, observation + 1), guide.state, d)
        if guide.follows_guide:
            guide.path_logs[observation] = total + _log_density(guide, observation)
        else:
            copy(_moments_before(guide, observation + 1), guide.state, d)
    copy(guide.state, _node(guide, guide.nodes, index), d)
    return 0


def _pull_back(guide: Guide, index: int, steps_left: int) -> None:
    """psi_j(x) = E psi_(j+1)(f + A (x - r) + B xi).

    Node j + 1 also gets the share of its variance that each noise adds in the `steps_left` before
    the observation. A particle whose own noise differs from the path's rescales that share.
    """
    d, noises = guide.dimension, guide.cloud.loops.noises
    node, later = _node(guide, guide.nodes, index), _node(guide, guide.nodes, index + 1)
    image, jacobian, loadings = _map(guide, index)
    _absorb(guide, later, image, loadings, noises)
    scales, precision = pointer(later, d * (d + 2) + 1), pointer(node, 2 * d)
    for k in range(noises):
        information = dot(pointer(loadings, k * d), pointer(guide.gain, k * d), d)
        share = min(max(steps_left * information, 0.0), _MOST_OWN_SHARE)
        scales[2 * k], scales[2 * k + 1] = 1 - share, share / information if share > 0 else 0.0
    solve_lower(guide.factor, noises, guide.gain, d)
    copy(pointer(later, 2 * d), precision, d * d)
    for k in range(noises):
        add_multiple(-guide.pull[k], pointer(guide.gain, k * d), guide.gradient, d)
        add_outer(-1.0, pointer(guide.gain, k * d), precision, d)
    transpose(jacobian, d, d, guide.other)
    sandwich(guide.other, precision, d, guide.spare)
    apply(guide.other, guide.gradient, d, d, pointer(node, d))


def _log_mean(guide: Guide, node: Floats, moments: Floats) -> float:
    """log E psi(X), for a normal X."""
    d = guide.dimension
    copy(pointer(moments, d), guide.other, d * d)
    cholesky(guide.other, d)
    transpose(guide.other, d, d, guide.root)
    value = _absorb(guide, node, moments, guide.root, d)
    for k in range(d):
        value += 0.5 * guide.pull[k] ** 2 - math.log(guide.factor[k * d + k])
    return value


@MatrixEntry
def come_back(guide: Guide) -> int:
    course, d = guide.cloud.course, guide.dimension
    size, last = d + d * d, course.count - 1
    for observation in range(last, -1, -1):
        end, start = _node_before(guide, observation + 1), _node_before(guide, observation)
        node, site = _node(guide, guide.nodes, end), pointer(guide.sites, observation * size)
        next_leg = course.first_leg[observation + 1]
        if observation == last or not (guide.looks_ahead or course.lengths[next_leg] == 0):
            fill(pointer(node, d), size, 0.0)
        _expand(guide, _moments_before(guide, observation + 1), site, node)
        add_multiple(1.0, guide.gradient, pointer(node, d), d)
        add_multiple(1.0, pointer(site, d), pointer(node, 2 * d), d * d)
        if _is_met_by_the_start(guide, observation):
            fill(pointer(node, d), size, 0.0)
        landing = _landing(guide, observation)
        copy(pointer(landing, size), guide.to_come, course.exact_width)
        for index in range(end - 1, start - 1, -1):
            _pull_back(guide, index, end - 1 - index)
            if index == end - 1:
                add_multiple(1.0, landing, pointer(_node(guide, guide.nodes, index), d), size)
            elif is_bridged(course, observation):
                later, loadings = _node(guide, guide.nodes, index + 1), _map(guide, index)[2]
                write_own_shares(
                    guide.cloud, d, later, loadings, guide.to_come, guide.other, guide.spare
                )
        twist = _node(guide, guide.twists, observation)
        copy(_node(guide, guide.nodes, start), twist, d + size)
        twist[d + size] = _log_mean(guide, twist, _moments_before(guide, observation))
    return 0
