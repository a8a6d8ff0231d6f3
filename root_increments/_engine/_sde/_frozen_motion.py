"""An SDE's step as a wall sees it, with f and G frozen at their values at its start."""

from math import inf, sqrt
from typing import NamedTuple

from ..._compilation._vectorise import each, where
from ..._geometry._located import Points
from ..._lanes._program import lane_pass
from ..._lanes._rows import Rows
from ..._process._motion import AxisBounds, Motion, Pace
from ..._scheme._evaluator import Coefficients
from ..._types import Floats

# The share of the room that a step may use; the rest is for the scheme's higher terms.
SAFETY = 0.8


class Across(NamedTuple):
    """The motion across a wall."""

    inward: Floats  # the drift off it
    variance: Floats
    covariance: Floats  # (d, k), or empty: that of each component with the outward move
    column: Floats  # scratch

    @classmethod
    def of(cls, rows: Rows, dim: int = 0) -> "Across":
        return cls(rows(), rows(), rows(dim), rows())


def add_frozen_motion(points: Points, start: Coefficients, in_any_direction: bool) -> Motion:
    """Add the passes that bound the move along each axis and, if asked, in any direction."""
    program, rows = points.program, points.rows
    # A stage may take any share of the step's time, so nothing that recedes counts as such.
    motion = Motion.of(rows, len(start.y))._replace(
        matrix=start.noise, largest=rows(fill=1), pace=Pace(0.0, 1.0)
    )
    motion.axes.scale[:] = 1.0
    program.add(_along_axes, start, motion.axes, points.stop)
    if in_any_direction:
        program.add(_largest_gain, start.noise, rows(2), rows(), motion.largest)
        motion.add_summary(program, bounces=False)
    return motion


@lane_pass
def _along_axes(n: int, start: Coefficients, axes: AxisBounds, stop: Floats) -> None:
    """The velocity lies between 0 and f, and the noise is the length of G's row. Reset `stop`."""
    for i in range(len(start.y)):
        size, drift = axes.noise[i], start.drift[i]
        for k in each(n):
            axes.down[i, k], axes.up[i, k] = max(-drift[k], 0.0), max(drift[k], 0.0)
            size[k], stop[k] = abs(start.noise[i, 0, k]), inf
        for j in range(1, start.noise.shape[1]):
            for k in each(n):
                size[k] = sqrt(size[k] ** 2 + start.noise[i, j, k] ** 2)


@lane_pass
def _largest_gain(n: int, noise: Floats, most: Floats, total: Floats, largest: Floats) -> None:
    """Bound the norm of G (d, m, k) by the lesser of Frobenius's and sqrt(|G|_1 |G|_inf).

    `most` (2, k) gets the largest sum over a row, and over a column.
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
def across_wall(n: int, normal: Floats, at: Coefficients, out: Across) -> None:
    """inward = -normal . f; variance = |G' normal|**2; covariance = G G' normal."""
    for k in each(n):
        out.inward[k] = out.variance[k] = 0.0
    for i in range(len(normal)):
        for k in each(n):
            out.inward[k] -= normal[i, k] * at.drift[i, k]
    for j in range(at.noise.shape[1]):
        for i in range(len(normal)):
            for k in each(n):
                out.column[k] = where(i > 0, out.column[k], 0.0) + normal[i, k] * at.noise[i, j, k]
        for k in each(n):
            out.variance[k] += out.column[k] ** 2
        for i in range(len(out.covariance)):
            for k in each(n):
                out.covariance[i, k] = (
                    where(j > 0, out.covariance[i, k], 0.0) + at.noise[i, j, k] * out.column[k]
                )
