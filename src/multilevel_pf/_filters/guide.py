"""The tables that steer a guided filter. `kernels.guiding` says how they are made."""

import ctypes
from typing import NamedTuple

import numpy as np

from ..kernels.guide.gaussians import SCRATCH_ARRAYS, Guide
from ..kernels.guide.guiding import build_guide
from ..kernels.memory import CloudMemory
from ..kernels.moving import guide_width
from ..kernels.structs import address
from .options import check_bytes
from .problem import Problem

_MOST_PASSES = 12


class GuideTables(NamedTuple):
    nodes: np.ndarray  # a row for each step
    twists: np.ndarray  # and for each observation


def node_count(problem: Problem, level: int) -> int:
    table = problem.series.timetable
    return 1 + len(table.lengths) + (table.total_intervals << level)


def guide_bytes(problem: Problem, level: int) -> int:
    d = problem.state.dimension
    return (
        8
        * node_count(problem, level)
        * (guide_width.py_func(d) + d * (1 + d + problem.code.noises(True)))
    )


def _usual_passes(problem: Problem) -> int:
    return 1 if problem.code.is_linear else 2 + problem.has_random_start


def guide_work(problem: Problem, level: int) -> float:
    """In the worth of one particle's Euler steps, roughly."""
    nodes = node_count(problem, level) + 4 * problem.course.count
    d = problem.state.dimension
    return (
        nodes
        * _usual_passes(problem)
        * (200 if d == 1 else (500 + 120 * d * d) / problem.code.step_cost)
    )


def guide_for(problem: Problem, level: int, looks_ahead: bool, passes: int = 0) -> GuideTables:
    """If the linearised model breaks down, the guide is flat, and the particles move blind."""
    check_bytes(guide_bytes(problem, level), "this guide needs", "lower the level, or do not guide")
    loops = problem.code.bundle(False, False, True, False)
    passes = passes or (1 if problem.code.is_linear else _MOST_PASSES)
    d, count, nodes = loops.dimension, problem.course.count, node_count(problem, level)
    observed, side = len(problem.code.observed), max(d, loops.noises)
    lanes = max(1 + d + loops.noises, 1 + observed * (observed + 1))
    memory = CloudMemory(lanes + 32, 1, d, loops.noises, 0, problem.course.covariates)
    cloud = memory.cloud
    cloud.loops, cloud.course = ctypes.addressof(loops), ctypes.addressof(problem.course)
    cloud.parameters, cloud.level = address(problem.parameters), level

    tables = GuideTables(
        np.zeros((nodes, guide_width.py_func(d))), np.zeros((count, guide_width.py_func(d)))
    )
    maps, sites = np.empty((nodes, d * (1 + d + loops.noises))), np.zeros_like(tables.twists)
    spreads, moments = np.zeros((count, d)), np.zeros((count + 1, 1 + d, d))
    sample = problem.start_sample
    moments[0, 0] = sample.mean(axis=1)
    if problem.has_random_start:
        root = np.linalg.qr((sample.T - moments[0, 0]) / np.sqrt(sample.shape[1]), mode="r")
        moments[0, 1 : 1 + len(root)] = root
    scratch = np.zeros((SCRATCH_ARRAYS, side * side))
    first = address(scratch)
    arrays = map(address, (*tables, maps, sites, spreads, moments))
    rows = range(first, first + scratch.nbytes, scratch.strides[0])
    build_guide(Guide(ctypes.addressof(cloud), d, passes, looks_ahead, *arrays, *rows))
    if np.isfinite(tables.nodes.sum() + tables.twists.sum()):
        return tables
    if passes > 1:
        return guide_for(problem, level, looks_ahead, 2 if passes > 2 else 1)
    return GuideTables(np.zeros_like(tables.nodes), np.zeros_like(tables.twists))
