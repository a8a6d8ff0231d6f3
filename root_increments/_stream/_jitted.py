"""A Root step for users' own compiled loops."""

import numpy as np
from numpy.random import Generator

from .._barrier._radial import ball_barrier
from .._compilation._jit import allocating_kernel
from ._steps import scalar_step

_TABLE, _MAX_TIME = ball_barrier(1)._table, ball_barrier(1).max_time


@allocating_kernel
def jit_increment(rng: Generator, eps: float, max_dt: float = np.inf) -> tuple[float, float]:
    """Draw one step ``(dt, dw)`` inside a `numba.njit` function.

    It gives the same values as ``rng.increments(eps, max_dt=max_dt)``. Compiled code does not
    take the generator's lock, so give each thread its own, from ``rng.spawn``.

    Examples
    --------
    >>> ri.jit_increment(ri.default_rng(1), 0.5) == ri.default_rng(1).increments(0.5)
    True
    """
    if not 1.5e-154 < eps < 1.3e154:
        raise ValueError("eps must be positive, with a square that neither under- nor overflows")
    if not max_dt > 0:
        raise ValueError("max_dt must be positive")
    return scalar_step(rng, _TABLE, _MAX_TIME, float(eps), float(max_dt))
