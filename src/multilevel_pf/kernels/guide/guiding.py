"""Building a guide: a Gaussian guess at p(later observations | x), after every Euler step.

An extended Kalman filter goes forward and linearises the model by differences. An information
filter comes back. Each further pass linearises again, around the smoothed path. The guide depends
on no particle, so however poor it is, it biases nothing.
"""

import math

import numpy as np

from ..cache import Entry
from ..lowlevel import call, copy, fill, inlined, kernel, pointer, whole_groups
from ..moving import first_node, guide_width, open_leg, read_clock, step_time
from ..structs import Floats
from .algebra import add_multiple, cholesky, dot, multiply, transpose
from .gaussians import Guide, absorb, add_mean_shift, expand_at, log_expectation, precision_of
from .sites import expand_density, find_site, spread_out

_NUDGE, _SETTLED = 2.0**-13, 9.0


@inlined
def _node(guide: Guide, table: Floats, index: int) -> Floats:
    return pointer(table, index * guide_width(guide.dimension))


@inlined
def _is_scalar(guide: Guide) -> bool:
    """Then each step's algebra is written out, which is five times quicker than loops of one."""
    return guide.dimension == 1 and guide.cloud.loops.noises == 1


@inlined
def _map(guide: Guide, index: int) -> tuple[Floats, Floats, Floats]:
    d = guide.dimension
    image = pointer(guide.maps, index * d * (1 + d + guide.cloud.loops.noises))
    return image, pointer(image, d), pointer(image, d + d * d)


@inlined
def _moments(guide: Guide, index: int) -> Floats:
    return pointer(guide.moments, index * guide.dimension * (guide.dimension + 1))


@inlined
def _node_before(guide: Guide, observation: int) -> int:
    """The node from which the gap before this observation starts."""
    course = guide.cloud.course
    return first_node(course, course.first_leg[observation], guide.cloud.level)


@inlined
def _linearise(guide: Guide, index: int, leg: int, step: int, steps: int) -> None:
    """Step -1 is the leg's opening. Lane 0 is the centre; the others nudge a state or a noise."""
    cloud, d = guide.cloud, guide.dimension
    course, noises, x, row = cloud.course, cloud.loops.noises, cloud.states, cloud.row
    centre, count = _node(guide, guide.nodes, index), whole_groups(1 + d + noises)
    spread_out(guide, centre, count)
    for c in range(d):
        scale = abs(centre[c]) / 64 + math.sqrt(abs(guide.covariance[c * d + c]))
        x[c * row + 1 + c] += _NUDGE * (scale if scale > 0 else 1e-3)
        guide.steps[c] = 1 / (x[c * row + 1 + c] - centre[c])
    if step < 0:
        open_leg(cloud, leg, x, count)
    else:
        for k in range(2 * cloud.loops.reads_clock):
            clock = pointer(cloud.clock, k * (1 + course.covariates))
            read_clock(course, cloud.cursors, step_time(course, leg, step + k, steps), clock)
        given = course.lengths[leg] / steps, cloud.parameters, cloud.clock, cloud.normals
        call(cloud.loops.move, (x, row, count, 1) + given + (x, x, x))
    image, jacobian, loadings = _map(guide, index)
    for c in range(d):
        image[c] = x[c * row]
        for j in range(d):
            slope = (x[c * row + 1 + j] - image[c]) * guide.steps[j]
            jacobian[c * d + j] = slope if math.isfinite(slope) else 0.0
        for k in range(noises):
            loadings[k * d + c] = (x[c * row + 1 + d + k] - image[c]) / _NUDGE


@kernel
def _push(guide: Guide, index: int, offset: Floats, out: Floats) -> None:
    """The linear image of the point at `offset` from a node's centre."""
    d = guide.dimension
    image, jacobian, _ = _map(guide, index)
    for c in range(d):
        out[c] = image[c] + dot(pointer(jacobian, c * d), 1, offset, 1, d)


@kernel
def _add_squares(guide: Guide, rows: Floats, count: int, sign: float, out: Floats) -> None:
    """out += sign R'R"""
    d = guide.dimension
    for k in range(count):
        row = pointer(rows, k * d)
        for c in range(d):
            add_multiple(sign * row[c], row, pointer(out, c * d), d)


@kernel
def _sandwich(guide: Guide, a: Floats, symmetric: Floats) -> None:
    """Replace the symmetric S by a S a'."""
    d = guide.dimension
    multiply(a, symmetric, d, d, d, guide.product)
    transpose(guide.product, d, d, guide.root)
    multiply(a, guide.root, d, d, d, symmetric)


@inlined
def _predict(guide: Guide, index: int) -> None:
    d, centre = guide.dimension, _node(guide, guide.nodes, index)
    image, jacobian, loadings = _map(guide, index)
    if _is_scalar(guide):
        guide.mean[0] = image[0] + jacobian[0] * (guide.mean[0] - centre[0])
        guide.covariance[0] = jacobian[0] ** 2 * guide.covariance[0] + loadings[0] ** 2
        return
    for c in range(d):
        guide.offset[c] = guide.mean[c] - centre[c]
    _push(guide, index, guide.offset, guide.mean)
    _sandwich(guide, jacobian, guide.covariance)
    _add_squares(guide, loadings, guide.cloud.loops.noises, 1.0, guide.covariance)


@inlined
def _update(guide: Guide, observation: int, is_first_pass: bool) -> None:
    cloud, d = guide.cloud, guide.dimension
    course, site = cloud.course, _node(guide, guide.sites, observation)
    copy(guide.covariance, guide.product, d * d)
    cholesky(guide.product, d)
    transpose(guide.product, d, d, guide.root)
    y, is_observed = pointer(course.observations, observation * course.width), False
    for k in range(course.width):
        is_observed |= not math.isnan(y[k])
    if is_observed:
        time = course.edges[course.first_leg[observation + 1]]
        read_clock(course, cloud.cursors, time, cloud.clock)
        centre = _node(guide, guide.nodes, _node_before(guide, observation + 1))
        spreads = pointer(guide.spreads, observation * d)
        if is_first_pass:
            find_site(guide, y, centre, spreads, site)
        else:
            expand_density(guide, y, centre, spreads, site)
    absorb(guide, site, guide.mean, guide.root, d)
    add_mean_shift(guide, d, guide.mean)
    copy(guide.mean, _moments(guide, observation + 1), d)
    copy(guide.shrunk, pointer(_moments(guide, observation + 1), d), d * d)


@inlined
def _go_forward(guide: Guide, is_first_pass: bool) -> None:
    course, level, d = guide.cloud.course, guide.cloud.level, guide.dimension
    index = 0
    for observation in range(course.count):
        copy(_moments(guide, observation), guide.mean, d)
        fill(guide.covariance, d * d, 0.0)
        _add_squares(guide, pointer(_moments(guide, observation), d), d, 1.0, guide.covariance)
        for leg in range(course.first_leg[observation], course.first_leg[observation + 1]):
            steps = (course.intervals_before[leg + 1] - course.intervals_before[leg]) << level
            for step in range(-1, steps):
                if is_first_pass:
                    copy(guide.mean, _node(guide, guide.nodes, index), d)
                _linearise(guide, index, leg, step, steps)
                _predict(guide, index)
                index += 1
        _update(guide, observation, is_first_pass)


@inlined
def _pull_back(guide: Guide, index: int) -> None:
    """psi_j(x) = E psi_(j+1)(f + A (x - r) + B xi)"""
    d, noises = guide.dimension, guide.cloud.loops.noises
    node, later = _node(guide, guide.nodes, index), _node(guide, guide.nodes, index + 1)
    image, jacobian, loadings = _map(guide, index)
    if _is_scalar(guide):
        scale = jacobian[0] / (1 + later[2] * loadings[0] ** 2)
        node[1] = scale * (later[1] - later[2] * (image[0] - later[0]))
        node[2] = scale * later[2] * jacobian[0]
        return
    absorb(guide, later, image, loadings, noises)
    for k in range(noises):
        add_multiple(-guide.pull[k], pointer(guide.gain, k * d), guide.gradient, d)
    copy(precision_of(later, d), precision_of(node, d), d * d)
    _add_squares(guide, guide.gain, noises, -1.0, precision_of(node, d))
    transpose(jacobian, d, d, guide.other)
    _sandwich(guide, guide.other, precision_of(node, d))
    for c in range(d):
        node[d + c] = dot(pointer(guide.other, c * d), 1, guide.gradient, 1, d)


@inlined
def _come_back(guide: Guide, looks_ahead: bool) -> None:
    course, d = guide.cloud.course, guide.dimension
    width, last = guide_width(d), course.count - 1
    for observation in range(last, -1, -1):
        end, start = _node_before(guide, observation + 1), _node_before(guide, observation)
        node, site = _node(guide, guide.nodes, end), _node(guide, guide.sites, observation)
        if observation == last or not (looks_ahead or _is_repeated(guide, observation + 1)):
            fill(pointer(node, d), width - d, 0.0)
        expand_at(guide, site, node)
        add_multiple(1.0, guide.gradient, pointer(node, d), d)
        add_multiple(1.0, precision_of(site, d), precision_of(node, d), d * d)
        for index in range(end - 1, start - 1, -1):
            _pull_back(guide, index)
        twist = _node(guide, guide.twists, observation)
        copy(_node(guide, guide.nodes, start), twist, width)
        twist[width - 1] = log_expectation(guide, twist, _moments(guide, observation))


@inlined
def _is_repeated(guide: Guide, observation: int) -> bool:
    return _node_before(guide, observation + 1) == _node_before(guide, observation) + 1


@inlined
def _move_centres_to_smoothed_means(guide: Guide) -> float:
    """Returns the square of the start's move, in standard deviations of the data's guess at it."""
    d, noises = guide.dimension, guide.cloud.loops.noises
    loadings, count = pointer(guide.moments, d), d
    copy(guide.moments, guide.mean, d)
    nodes = _node_before(guide, guide.cloud.course.count)
    moved = 0.0
    for index in range(nodes + 1):
        node = _node(guide, guide.nodes, index)
        if _is_scalar(guide):
            slope, noise = node[1] - node[2] * (guide.mean[0] - node[0]), loadings[0] ** 2
            guide.mean[0] += noise * slope / (1 + node[2] * noise)
        else:
            absorb(guide, node, guide.mean, loadings, count)
            add_mean_shift(guide, count, guide.mean)
        for c in range(d):
            guide.shift[c] = guide.mean[c] - node[c]
            node[c] = guide.mean[c]
        for c in range(d * (index == 0)):
            moved += guide.shift[c] * dot(pointer(node, (2 + c) * d), 1, guide.shift, 1, d)
        if index < nodes:
            _push(guide, index, guide.shift, guide.mean)
            loadings, count = _map(guide, index)[2], noises
    return moved


@Entry
def build_guide(guide: Guide) -> int:
    """`moments` must begin with those of the start. The tables may come out not finite."""
    cloud, d = guide.cloud, guide.dimension
    count = whole_groups(1 + d + cloud.loops.noises)
    for k in range(cloud.loops.noises):
        cloud.normals[k * count + 1 + d + k] = np.float32(_NUDGE)
    done, is_last = 0, False
    while not is_last:
        # Two passes do, unless the data put a random start far from where it was linearised.
        is_settled = done > 0 and _move_centres_to_smoothed_means(guide) < _SETTLED
        is_last = is_settled or done + 1 == guide.passes
        _go_forward(guide, done == 0)
        _come_back(guide, guide.looks_ahead != 0 or not is_last)
        done += 1
    return 0
