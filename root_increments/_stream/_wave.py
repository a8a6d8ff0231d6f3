"""A uniform step for each live path of a block, from the block's own generator and unchecked."""

import numpy as np
from numpy.random import Generator

from .._barrier._radial import ball_barrier
from .._jit import kernel
from .._types import Floats, Ints
from ._bulk import fill_uniform
from ._fill import fill_ball_steps
from ._source import Source, source_of
from ._steps import scalar_step


def draw_steps(rng: Generator, eps: Floats, max_dt: Floats, dim: int) -> tuple[Floats, Floats]:
    """Draw a step for each `max_dt`. Return dt, and dw as (dim, k)."""
    dt, dw = np.empty(len(max_dt)), np.empty((len(max_dt), dim))
    if dim > 1 or len(dt) < 1024:
        fill_ball_steps(rng, eps, max_dt, dt, dw)
        return dt, dw.T
    ball, bits = ball_barrier(1), rng.bit_generator
    fill_uniform(bits, eps, dt, dw.reshape(-1))
    # Whether a step is replaced depends on eps and max_dt alone, never on the draw.
    if (late := (eps * eps * ball.max_time > max_dt).nonzero()[0]).size:
        _redraw(source_of(bits), ball._table, ball.max_time, eps, max_dt, late, dt, dw)
    return dt, dw.T


@kernel
def _redraw(
    rng: Source,
    table: Floats,
    max_time: float,
    eps: Floats,
    max_dt: Floats,
    late: Ints,
    dt: Floats,
    dw: Floats,
) -> None:
    for i in late:
        size = eps[i if eps.size > 1 else 0]
        dt[i], dw[i, 0] = scalar_step(rng, table, max_time, size, max_dt[i])


def draw_steps_until(
    rng: Generator, eps: Floats, t: Floats, limit: Floats, dim: int
) -> tuple[Floats, Floats, Floats]:
    """As `draw_steps`, and first return the new times, which are exactly `limit` on landing."""
    dt, dw = draw_steps(rng, eps, limit - t, dim)
    later = np.empty(len(t))
    _add_times(t, dt, limit, later)
    return later, dt, dw


@kernel
def _add_times(t: Floats, dt: Floats, limit: Floats, later: Floats) -> None:
    for i in range(t.size):
        later[i] = limit[i] if dt[i] >= limit[i] - t[i] else min(t[i] + dt[i], limit[i])
