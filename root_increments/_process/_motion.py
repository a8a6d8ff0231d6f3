"""How far one step can move a state, as seen by a wall."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._jit import device
from .._compilation._vectorise import each
from .._lanes._program import Program, lane_pass
from .._lanes._rows import NO_ROW, Rows
from .._types import Floats

# Stands for an unlimited step, with room to square it.
HUGE = 1e100
# Stands for the matrix of independent components.
DIAGONAL = np.zeros((0, 0, 0))


class AxisBounds(NamedTuple):
    """Over a clock time s, with the noise at w, each component of a lane's state has moved by

        scale * (matrix @ w) + v * s +- slack * |w|**2,   -down <= v <= up.

    All are (d, k).
    """

    down: Floats
    up: Floats
    noise: Floats  # scale times the length of the matrix's row
    slack: Floats
    scale: Floats

    @classmethod
    def of(cls, rows: Rows, dim: int) -> "AxisBounds":
        block = rows(5, dim)
        return cls(block[0], block[1], block[2], block[3], block[4])


class Bounds(NamedTuple):
    """The move, in one direction or in any, is at most noise |w| + speed s + slack |w|**2."""

    noise: Floats
    speed: Floats
    slack: Floats

    @classmethod
    def of(cls, rows: Rows, fill: float = 0.0) -> "Bounds":
        block = rows(3, fill=fill)
        return cls(block[0], block[1], block[2])


class Along(NamedTuple):
    """The motion along a normal."""

    bounds: Bounds
    direction: Floats  # (m, k): the noise moves the state along the normal by direction . w
    length: Floats  # that of `direction`


class Pace(NamedTuple):
    """The least and the most real time that can pass in a unit of clock time."""

    least: float
    most: float


class Motion(NamedTuple):
    """A process declares here what a wall needs to know of it."""

    axes: AxisBounds
    overall: Bounds  # in any direction; filled by `add_summary`
    largest: Floats  # a bound on the matrix's norm
    # The clock time that now passes in a unit of real time. In a medium it is the capacity, which
    # likewise multiplies the variance in a wall's condition.
    rate: Floats
    ones: Floats
    matrix: Floats = DIAGONAL  # or (d, m, k), with k = 1 if all lanes share it
    restoring: Floats = NO_ROW  # if not empty, the rate at which the move is shrunk to its start
    is_round: bool = False  # whether all directions are alike
    spread: float = 1.0  # the noise's part, with slack, is at most this times its linear term
    pace: Pace = Pace(1.0, 1.0)

    @classmethod
    def of(cls, rows: Rows, dim: int) -> "Motion":
        ones = rows(fill=1)
        return cls(AxisBounds.of(rows, dim), Bounds.of(rows, fill=1), ones, ones, ones)

    @property
    def noise_dim(self) -> int:
        return self.matrix.shape[1] or len(self.axes.scale)

    def add_summary(self, program: Program, bounces: bool) -> None:
        """Fill `overall` from `axes`. A path that `bounces` may have its drift turned round."""
        program.add(_summarise, self.axes, self.largest, bounces, self.overall)

    def add_along(self, program: Program, rows: Rows, normal: Floats) -> Along:
        if self.is_round and not self.matrix.size:
            return Along(self.overall, normal, self.ones)
        bounds, direction = Bounds.of(rows), rows(self.noise_dim)
        program.add(_along, normal, self.axes, self.matrix, bounds, direction)
        return Along(bounds, direction, bounds.noise)


@device
def closing_speed(pace: Pace, approach: float) -> float:
    """Return the most that a wall with this speed in real time can gain in a unit of clock time."""
    return max(pace.least * approach, pace.most * approach)


@device
def add_product(n: int, total: Floats, first: Floats, second: Floats, entry: Floats) -> None:
    """Add first * second * entry, for a matrix entry that the lanes may share."""
    if entry.size == 1:
        shared = entry[0]
        for k in each(n if shared else 0):
            total[k] += first[k] * second[k] * shared
    else:
        for k in each(n):
            total[k] += first[k] * second[k] * entry[k]


@lane_pass
def _summarise(n: int, axes: AxisBounds, largest: Floats, bounces: bool, overall: Bounds) -> None:
    """noise = largest * max(scale); speed and slack are the lengths of their vectors."""
    (noise, speed, slack), dim = overall, len(axes.scale)
    for i in range(dim if bounces else 0):
        for k in each(n):
            axes.down[i, k] = axes.up[i, k] = max(axes.down[i, k], axes.up[i, k])
    for k in each(n):
        noise[k] = speed[k] = slack[k] = 0.0
    for i in range(dim):
        for k in each(n):
            noise[k] = max(noise[k], axes.scale[i, k] * largest[k])
            speed[k] += max(axes.down[i, k], axes.up[i, k]) ** 2
            slack[k] += axes.slack[i, k] ** 2
    for k in each(n):
        speed[k], slack[k] = sqrt(speed[k]), sqrt(slack[k])


@lane_pass
def _along(
    n: int, normal: Floats, axes: AxisBounds, matrix: Floats, along: Bounds, direction: Floats
) -> None:
    """direction = matrix' (scale * normal), noise = |direction|, speed = max(normal . v).

    `normal` is (d, k) and `direction` is (m, k).
    """
    noise, speed, slack = along
    for k in each(n):
        noise[k] = speed[k] = slack[k] = 0.0
    for i in range(len(normal)):
        for k in each(n):
            speed[k] += max(normal[i, k] * axes.up[i, k], -normal[i, k] * axes.down[i, k])
            slack[k] += abs(normal[i, k]) * axes.slack[i, k]
    for j in range(len(direction)):
        for k in each(n):
            direction[j, k] = 0.0 if len(matrix) else normal[j, k] * axes.scale[j, k]
        for i in range(len(matrix)):
            add_product(n, direction[j], normal[i], axes.scale[i], matrix[i, j])
        for k in each(n):
            noise[k] += direction[j, k] ** 2
    for k in each(n):
        noise[k] = sqrt(noise[k])


def norm(vectors: Floats) -> Floats:
    """Return the length over the first axis."""
    return np.abs(vectors[0]) if len(vectors) == 1 else np.sqrt((vectors * vectors).sum(axis=0))
