"""Steps of one size along a path that lands on its end."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from .._barrier._radial import ball_barrier
from .._compilation._jit import allocating_kernel
from .._types import Floats
from ._source import Source, source_of
from ._steps import vector_step

_CHUNK_VALUES = 1 << 15


def equal_steps(
    rng: Generator, t_max: float, eps: float, dim: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield chunks of the times at which steps end, and of their dw."""
    ball, t, bits = ball_barrier(dim), 0.0, rng.bit_generator
    while t < t_max:
        ends, dw = np.empty(_CHUNK_VALUES // dim), np.empty((_CHUNK_VALUES // dim, dim))
        with bits.lock:
            n = _fill(source_of(bits), ball._table, ball.max_time, eps, t, t_max, ends, dw)
        if ends[n - 1] == t:
            raise ValueError(f"eps is too small to move the clock at t = {t:.17g}; make it larger")
        t = float(ends[n - 1])
        yield ends[:n], dw[:n]


@allocating_kernel
def _fill(
    rng: Source,
    table: Floats,
    max_time: float,
    eps: float,
    t: float,
    end: float,
    ends: Floats,
    dw: Floats,
) -> int:
    n, scratch = 0, np.empty(dw.shape[1])
    while n < ends.size and t < end:
        dt = vector_step(rng, table, max_time, eps, end - t, dw[n], scratch)
        ends[n] = t = end if dt == end - t else min(t + dt, end)
        n += 1
    return n
