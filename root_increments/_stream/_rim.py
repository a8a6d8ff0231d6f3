"""Steps that end near the rim of their ball, and so reach a wall in a few times fewer draws.

Their radius is a uniform step's to the power 1/16. They can last some 17 times as long, so they
suit the paths that a wall alone holds back.
"""

from math import sqrt

import numpy as np
from numpy.random import Generator

from .._barrier._radial import RadialBarrier, ball_barrier, radial_barrier
from .._barrier._table import SMALLEST_GAP, look_up
from .._jit import kernel
from .._types import Bools, Floats
from ._source import Source, source_of
from ._steps import NORM_SHRINK, small_ball_point, vector_step

# In more dimensions a uniform step ends near the rim anyway.
MAX_RIM_DIM = 3


def rim_barrier(dim: int) -> RadialBarrier:
    return radial_barrier(16.0 * dim, dim)


def draw_mixed_steps(
    rng: Generator, eps: Floats, on_rim: Bools, max_dt: Floats, dim: int
) -> tuple[Floats, Floats]:
    """As `draw_steps`, with rim steps in the lanes `on_rim`. Those shrink to fit `max_dt`."""
    ball, rim = ball_barrier(dim), rim_barrier(dim)
    dt, dw = np.empty(len(eps)), np.empty((dim, len(eps)))
    shapes = ball._table, ball.max_time, rim._table, rim.max_time
    _fill_mixed(source_of(rng.bit_generator), *shapes, eps, on_rim, max_dt, dt, dw)
    return dt, dw


@kernel
def _fill_mixed(
    rng: Source,
    ball_table: Floats,
    ball_time: float,
    rim_table: Floats,
    rim_time: float,
    eps: Floats,
    on_rim: Bools,
    max_dt: Floats,
    dt: Floats,
    dw: Floats,
) -> None:
    dim = len(dw)
    w, scratch = np.empty(dim), np.empty(dim)
    for i in range(np.uint64(dt.size)):
        if on_rim[i]:
            x, y, z, dt[i] = small_ball_point(rng, dim)
            dw[dim - 1, i], dw[min(1, dim - 1), i], dw[0, i] = z, y, x
        else:
            dt[i] = vector_step(rng, ball_table, ball_time, eps[i], max_dt[i], w, scratch)
            for j in range(dim):
                dw[j, i] = w[j]
    # Away from the rejections' branches, the square roots of many lanes overlap.
    for i in range(np.uint64(dt.size)):
        if on_rim[i]:
            size, norm = min(eps[i], sqrt(max_dt[i] / rim_time)), sqrt(dt[i])
            radius = sqrt(sqrt(sqrt(sqrt(norm))))
            dt[i] = size * size * look_up(rim_table, max(1 - radius, SMALLEST_GAP))
            factor = size * NORM_SHRINK * radius / norm
            for j in range(dim):
                dw[j, i] *= factor
