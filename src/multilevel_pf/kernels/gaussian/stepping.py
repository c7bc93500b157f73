"""Crossing a leg by the particles' own steps. For a linear model this is that chain's exact law."""

from ..lowlevel import copy, fill, pointer
from ..moving import leg_steps, step_time
from ..translation.entry import MatrixEntry
from .algebra import add_multiple, identity, multiply
from .state import Gaussian, carry_covariance, constrain, end_step, rates_at, set_time


@MatrixEntry
def cross_by_euler(g: Gaussian, leg: int) -> int:
    d, course = g.dimension, g.course
    steps = leg_steps(course, leg, g.level)
    h, g.last_time = course.lengths[leg] / steps, course.edges[leg + 1]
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


def _flow(g: Gaussian, time: float, h: float) -> None:
    """A classical Runge-Kutta step of the mean and of F."""
    d = g.dimension
    size, slope, total = d + d * d, g.stages, g.error
    identity(pointer(g.mean, d), d)
    fill(pointer(g.mean, size), d * d, 0.0)
    fill(slope, size, 0.0)
    copy(g.mean, total, size)
    for stage in range(4):
        ahead = h * ((stage + 1) // 2) / 2
        copy(g.mean, g.trial, size)
        add_multiple(ahead, slope, g.trial, size)
        rates_at(g, g.trial, time + ahead)
        copy(g.values, slope, d)
        multiply(pointer(g.values, d), pointer(g.trial, d), d, d, d, pointer(slope, d))
        add_multiple(h / 6 if stage % 3 == 0 else h / 3, slope, total, size)
    copy(total, g.mean, size)
    end_step(g)
    constrain(g)


@MatrixEntry
def cross_by_splitting(g: Gaussian, leg: int) -> int:
    """As in `kernels.splitting`."""
    course = g.course
    steps = leg_steps(course, leg, g.level)
    h = course.lengths[leg] / steps
    for step in range(steps + 1):
        if step:
            _flow(g, step_time(course, leg, step - 1, steps), h)
        _kick(g, step_time(course, leg, step, steps), h / 2 if step % steps == 0 else h)
    g.steps += 5 * steps
    return 1
