"""An SDE's step as a wall sees it, with f and G frozen at their values at its start."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._compilation._vectorise import each, where
from ..._geometry._located import Points
from ..._lanes._program import Program, lane_pass
from ..._lanes._rows import NO_ROWS
from ..._process._motion import AxisBounds, Motion
from ..._scheme._evaluator import Evaluator
from ..._scheme._noise import Dense, Noise
from ..._types import Floats

# The share of the room that a step may use; the rest is for the scheme's higher terms.
SAFETY = 0.8


class Across(NamedTuple):
    """The motion across a wall."""

    inward: Floats  # the drift off it
    variance: Floats
    covariance: Floats  # (d, k), or empty: that of each component with the outward move


def add_frozen_motion(points: Points, evaluator: Evaluator, in_any_direction: bool) -> Motion:
    """Add the passes that bound the move along each axis and, if asked, in any direction."""
    program, rows, noise = points.program, points.rows, evaluator.noise
    sizes, constant = evaluator.noise_sizes(program), evaluator.system.constant
    motion = Motion.of(rows, len(sizes))._replace(largest=rows(fill=1))
    motion = motion._replace(axes=motion.axes._replace(noise=sizes, scale=sizes))
    if isinstance(noise, Dense):
        axes = motion.axes._replace(scale=rows(len(sizes), fill=1))
        motion = motion._replace(axes=axes, matrix=noise.entries)
        if in_any_direction and constant is not None:
            motion.largest[:] = np.linalg.norm(constant, 2)
        elif in_any_direction:
            program.add(_largest_gain, noise.entries, rows(2), rows(), motion.largest)
    program.add(_along_axes, evaluator.start.drift, motion.axes, points.stop)
    if in_any_direction:
        motion.add_summary(program, bounces=False)
    return motion


def add_across(
    program: Program, normal: Floats, drift: Floats, noise: Noise, with_covariance: bool = False
) -> Across:
    column = noise.transposed_times(program, normal)
    covariance = noise.times(program, column) if with_covariance else NO_ROWS
    across = Across(noise.rows(), noise.rows(), covariance)
    program.add(_across, normal, drift, column, across)
    return across


@lane_pass
def _along_axes(n: int, drift: Floats, axes: AxisBounds, stop: Floats) -> None:
    """The velocity is the drift (d, k). Reset `stop`."""
    for i in range(len(drift)):
        for k in each(n):
            axes.down[i, k] = -drift[i, k]
            axes.up[i, k] = drift[i, k]
            stop[k] = inf


@lane_pass
def _largest_gain(n: int, noise: Floats, most: Floats, total: Floats, largest: Floats) -> None:
    """Bound the norm of G (d, m, k) by the lesser of Frobenius's and sqrt(|G|_1 |G|_inf).

    `most` (2, k) gets the largest sum over a row, and over a column. The lanes do not share G.
    """
    for k in each(n):
        largest[k] = most[0, k] = most[1, k] = 0.0
    for side in range(2):
        for a in range(noise.shape[side]):
            for b in range(noise.shape[1 - side]):
                entry = noise[b, a] if side else noise[a, b]
                for k in each(n):
                    total[k] = where(b > 0, total[k], 0.0) + abs(entry[k])
                    largest[k] += entry[k] ** 2 / 2
            for k in each(n):
                most[side, k] = max(most[side, k], total[k])
    for k in each(n):
        largest[k] = sqrt(min(largest[k], most[0, k] * most[1, k]))


@lane_pass
def _across(n: int, normal: Floats, drift: Floats, column: Floats, across: Across) -> None:
    """inward = -normal . drift, and variance = |column|**2, where column (m, k) is G' normal."""
    for k in each(n):
        across.inward[k] = across.variance[k] = 0.0
    for i in range(len(drift)):
        for k in each(n):
            across.inward[k] -= normal[i, k] * drift[i, k]
    for j in range(len(column)):
        for k in each(n):
            across.variance[k] += column[j, k] ** 2
