"""How far one step can move a state, as seen by a wall."""

from math import sqrt

import numpy as np

from .._compilation._jit import device
from .._compilation._vectorise import each
from .._lanes._program import Program, lane_pass
from .._lanes._rows import Rows
from .._types import Floats

# Stands for an unlimited step, with room to square it.
HUGE = 1e100
# The rows of `axes`, which start as a curve's reading does; and those of `overall` and `along`.
DOWN, UP, AXIS_NOISE, AXIS_SLACK, SCALE = range(1, 6)
NOISE, SPEED, SLACK = range(3)
DIAGONAL = np.zeros((0, 0, 0))


class Motion:
    """Over a clock time s, with the noise at w, each component of a lane's state has moved by

        scale * (matrix @ w) + v * s +- slack * |w|**2,   -down <= v <= up.

    Attributes
    ----------
    matrix
        DIAGONAL, or (d, m, k) with k = 1 if all lanes share it. `largest` bounds its norm.
    is_round
        Whether all directions are alike.
    spread
        The noise's part of the move, slack included, is at most this many times its linear term.
    pace
        The least and the most real time that can pass in a unit of clock time.
    rate
        The clock time that now passes in a unit of real time.
    restoring
        If not empty, the rate at which the whole move is shrunk towards the start.
    """

    def __init__(self, dim: int, rows: Rows, matrix: Floats = DIAGONAL) -> None:
        self._rows, self.matrix, self.restoring = rows, matrix, np.zeros(0)
        self.axes, self.overall = rows(6, dim), rows(3, fill=1)
        self.largest = self.rate = self._ones = rows(fill=1)
        self.noise_dim = matrix.shape[1] or dim
        self.is_round, self.spread, self.pace = False, 1.0, (1.0, 1.0)

    def add_summary(self, program: Program, bounces: bool) -> None:
        """Fill `overall` from `axes`. A path that `bounces` may have its drift turned round."""
        self.restoring = self.restoring[: 0 if bounces else None]
        program.add(_summarise, self.axes, self.largest, bounces, self.overall)

    def add_along(self, program: Program, normal: Floats) -> tuple[Floats, Floats, Floats]:
        """Return rows for the bounds along a normal, and for its noise's direction and length."""
        if self.is_round and not self.matrix.size:
            return self.overall, normal, self._ones
        along, direction = self._rows(3), self._rows(self.noise_dim)
        program.add(_along, normal, self.axes, self.matrix, along, direction)
        return along, direction, along[NOISE]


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
def _summarise(n: int, axes: Floats, largest: Floats, bounces: bool, overall: Floats) -> None:
    noise, speed, slack = overall[NOISE], overall[SPEED], overall[SLACK]
    dim = axes.shape[1]
    for i in range(dim if bounces else 0):
        for k in each(n):
            axes[DOWN, i, k] = axes[UP, i, k] = max(axes[DOWN, i, k], axes[UP, i, k])
    for k in each(n):
        noise[k] = speed[k] = slack[k] = 0.0
    for i in range(dim):
        for k in each(n):
            noise[k] = max(noise[k], axes[SCALE, i, k] * largest[k])
            speed[k] += max(axes[DOWN, i, k], axes[UP, i, k]) ** 2
            slack[k] += axes[AXIS_SLACK, i, k] ** 2
    for k in each(n):
        speed[k], slack[k] = sqrt(speed[k]), sqrt(slack[k])


@lane_pass
def _along(
    n: int, normal: Floats, axes: Floats, matrix: Floats, along: Floats, direction: Floats
) -> None:
    noise, speed, slack = along[NOISE], along[SPEED], along[SLACK]
    for k in each(n):
        noise[k] = speed[k] = slack[k] = 0.0
    for i in range(len(normal)):
        for k in each(n):
            speed[k] += max(normal[i, k] * axes[UP, i, k], -normal[i, k] * axes[DOWN, i, k])
            slack[k] += abs(normal[i, k]) * axes[AXIS_SLACK, i, k]
    for j in range(len(direction)):
        for k in each(n):
            direction[j, k] = 0.0 if len(matrix) else normal[j, k] * axes[SCALE, j, k]
        for i in range(len(matrix)):
            add_product(n, direction[j], normal[i], axes[SCALE, i], matrix[i, j])
        for k in each(n):
            noise[k] += direction[j, k] ** 2
    for k in each(n):
        noise[k] = sqrt(noise[k])


def norm(vectors: Floats) -> Floats:
    """Return the length over the first axis."""
    return np.abs(vectors[0]) if len(vectors) == 1 else np.sqrt((vectors * vectors).sum(axis=0))
