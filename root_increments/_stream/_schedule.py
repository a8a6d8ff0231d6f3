"""Steps of a size known in advance, along one path that lands on given times."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from .._barrier._radial import ball_barrier
from .._jit import allocating_kernel
from .._types import Floats
from ._source import Source, source_of
from ._steps import vector_step

_CHUNK_VALUES = 1 << 15


def scheduled_steps(
    rng: Generator, times: Floats, eps: Floats, dim: int
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield chunks of (time at the end of the step, dt, dw). `eps` has a value per interval."""
    barrier = ball_barrier(dim)
    t, interval = float(times[0]), 0
    while interval < len(eps):
        n = _CHUNK_VALUES // dim
        ends, dt, dw = np.empty(n), np.empty(n), np.empty((n, dim))
        with rng.bit_generator.lock:
            n, interval = _fill_schedule(
                source_of(rng.bit_generator),
                barrier._table,
                barrier.max_time,
                times,
                eps,
                t,
                interval,
                ends,
                dt,
                dw,
            )
        if ends[n - 1] == t:
            raise ValueError(f"eps is too small to move the clock at t = {t:.17g}; make it larger")
        t = float(ends[n - 1])
        yield ends[:n], dt[:n], dw[:n]


@allocating_kernel
def _fill_schedule(
    rng: Source,
    table: Floats,
    max_time: float,
    times: Floats,
    eps: Floats,
    t: float,
    interval: int,
    ends: Floats,
    dt: Floats,
    dw: Floats,
) -> tuple[int, int]:
    scratch = np.empty(dw.shape[1])
    n = 0
    while n < dt.size and interval < eps.size:
        goal = times[interval + 1]
        dt[n] = vector_step(rng, table, max_time, eps[interval], goal - t, dw[n], scratch)
        if dt[n] == goal - t or t + dt[n] >= goal:
            t = goal
            interval += 1
        else:
            t += dt[n]
        ends[n] = t
        n += 1
    return n, interval
