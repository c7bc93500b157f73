"""Crossing a leg by the particles' own steps. For a linear model this is that chain's exact law."""

import math

from ..lowlevel import copy, fill, pointer
from ..moving import leg_steps, step_time
from ..structs import Floats
from ..translation.entry import MatrixEntry
from .algebra import add_multiple, identity, lu_solve, multiply
from .rosenbrock import factorise
from .state import Gaussian, carry_covariance, constrain, end_step, rates_at, set_time

ROS2_GAMMA = 1 + math.sqrt(0.5)


@MatrixEntry
def cross_by_euler(g: Gaussian, leg: int, time: float, length: float) -> int:
    d, course = g.dimension, g.course
    steps = leg_steps(course, leg, g.level)
    h, g.last_time = length / steps, course.edges[leg + 1]
    for step in range(steps):
        rates_at(g, g.mean, step_time(course, leg, step, steps))
        add_multiple(h, g.values, g.mean, d)
        if g.has_covariance:
            identity(pointer(g.mean, d), d)
            fill(pointer(g.mean, d + d * d), d * d, 0.0)
            add_multiple(h, pointer(g.values, d), pointer(g.mean, d), 2 * d * d)
            end_step(g)
        if g.constrain:
            set_time(g, step_time(course, leg, step + 1, steps))
            constrain(g)
    g.steps += steps
    return 1


def _kick(g: Gaussian, time: float, variance: float) -> None:
    d = g.dimension
    rates_at(g, g.mean, time)
    identity(g.other, d)
    fill(g.third, d * d, 0.0)
    add_multiple(variance, pointer(g.values, d + d * d), g.third, d * d)
    carry_covariance(g, g.other, g.third)
    constrain(g)


def _slopes(g: Gaussian, moving: Floats, time: float, out: Floats) -> None:
    """Of the mean and of F."""
    d = g.dimension
    rates_at(g, moving, time)
    copy(g.values, out, d)
    multiply(pointer(g.values, d), pointer(moving, d), d, d, d, pointer(out, d))


def _runge_kutta(g: Gaussian, time: float, h: float) -> None:
    size, slope, total = g.dimension + g.dimension * g.dimension, g.stages, g.error
    fill(slope, size, 0.0)
    copy(g.mean, total, size)
    for stage in range(4):
        ahead = h * ((stage + 1) // 2) / 2
        copy(g.mean, g.trial, size)
        add_multiple(ahead, slope, g.trial, size)
        _slopes(g, g.trial, time + ahead, slope)
        add_multiple(h / 6 if stage % 3 == 0 else h / 3, slope, total, size)
    copy(total, g.mean, size)


def _ros2(g: Gaussian, time: float, h: float) -> None:
    d, first, second = g.dimension, g.stages, g.error
    size = d + d * d
    _slopes(g, g.mean, time, first)
    factorise(g, ROS2_GAMMA * h)
    lu_solve(g.lu, g.pivots, d, first, 1)
    lu_solve(g.lu, g.pivots, d, pointer(first, d), d)
    add_multiple(h, first, g.mean, size)
    _slopes(g, g.mean, time + h, second)
    add_multiple(-2.0, first, second, size)
    lu_solve(g.lu, g.pivots, d, second, 1)
    lu_solve(g.lu, g.pivots, d, pointer(second, d), d)
    add_multiple(h / 2, first, g.mean, size)
    add_multiple(h / 2, second, g.mean, size)


def _cross_by_splitting(g: Gaussian, leg: int, is_implicit: bool) -> int:
    """As in `kernels.splitting`, with the flows of `_compiler.steps.flows`."""
    d, course = g.dimension, g.course
    steps = leg_steps(course, leg, g.level)
    h = course.lengths[leg] / steps
    for step in range(steps + 1):
        if step:
            identity(pointer(g.mean, d), d)
            fill(pointer(g.mean, d + d * d), d * d, 0.0)
            if is_implicit:
                _ros2(g, step_time(course, leg, step - 1, steps), h)
            else:
                _runge_kutta(g, step_time(course, leg, step - 1, steps), h)
            end_step(g)
            constrain(g)
        _kick(g, step_time(course, leg, step, steps), h / 2 if step % steps == 0 else h)
    g.steps += 5 * steps
    return 1


@MatrixEntry
def cross_by_splitting(g: Gaussian, leg: int, time: float, length: float) -> int:
    return _cross_by_splitting(g, leg, False)


@MatrixEntry
def cross_by_implicit_splitting(g: Gaussian, leg: int, time: float, length: float) -> int:
    return _cross_by_splitting(g, leg, True)
