"""Filling arrays with Root steps, one step after another.

An `eps` or `max_dt` of length 1 serves every step.
"""

from math import sqrt

import numpy as np
from numpy.random import Generator

from .._barrier._radial import ball_barrier
from .._barrier._table import SMALLEST_GAP, look_up
from .._compilation._jit import allocating_kernel, kernel
from .._types import Floats
from ._source import Source, source_of, to_signed
from ._steps import NORM_SHRINK, scalar_step, vector_step

_VALUES_BETWEEN_INTERRUPTS = 1 << 18


@kernel
def step_from_uniform(table: Floats, uniform: float, eps: float) -> tuple[float, float]:
    u = to_signed(uniform)
    return eps * eps * look_up(table, 1 - abs(u)), eps * u


@kernel
def fill_ball_from_uniforms(
    uniforms: Floats, table: Floats, eps: Floats, dt: Floats, dw: Floats
) -> int:
    """Keep the rows of `uniforms` that fall in the ball, of dimension 2 or 3. Return how many."""
    kept, last = np.uint64(0), uniforms.shape[1] - 1
    for i in range(len(uniforms)):
        x, y, z = to_signed(uniforms[i, 0]), to_signed(uniforms[i, 1]), to_signed(uniforms[i, last])
        square = x * x + y * y + (last - 1) * z * z
        # Every row is written and the rejected are overwritten, which spares a branch.
        dt[kept], dw[kept, 0], dw[kept, 1], dw[kept, last] = square, x, y, z
        kept += np.uint64(square < 1)
    stride = np.uint64(eps.size > 1)
    for i in range(kept):
        size = eps[i * stride]
        dt[i] = size * size * look_up(table, max(1 - sqrt(dt[i]), SMALLEST_GAP))
        for j in range(last + 1):
            dw[i, j] *= size * NORM_SHRINK
    return np.int64(kept)  # type: ignore[return-value]


def fill_ball_steps(rng: Generator, eps: Floats, max_dt: Floats, dt: Floats, dw: Floats) -> None:
    """Fill `dt` (k,) and `dw` (k, dim) with uniform steps that end by `max_dt`."""
    ball, bits = ball_barrier(dw.shape[1]), rng.bit_generator
    rows = _VALUES_BETWEEN_INTERRUPTS // ball.dim
    for start in range(0, len(dt), rows):
        part = slice(start, start + rows)
        sizes, limits = (a[part] if a.size > 1 else a for a in (eps, max_dt))
        with bits.lock:
            source = source_of(bits)
            _fill_steps(source, ball._table, ball.max_time, sizes, limits, dt[part], dw[part])


@allocating_kernel
def _fill_steps(
    rng: Source, table: Floats, max_time: float, eps: Floats, max_dt: Floats, dt: Floats, dw: Floats
) -> None:
    eps_stride, limit_stride = np.uint64(eps.size > 1), np.uint64(max_dt.size > 1)
    if dw.shape[1] == 1:
        for k in range(dt.size):
            i = np.uint64(k)
            size, limit = eps[i * eps_stride], max_dt[i * limit_stride]
            dt[i], dw[i, 0] = scalar_step(rng, table, max_time, size, limit)
        return
    w, scratch = np.empty(dw.shape[1]), np.empty(dw.shape[1])
    for k in range(dt.size):
        i = np.uint64(k)
        size, limit = eps[i * eps_stride], max_dt[i * limit_stride]
        dt[i] = vector_step(rng, table, max_time, size, limit, w, scratch)
        for j in range(w.size):
            dw[i, j] = w[j]
