"""Uniform steps of a given size, which land on a time limit where they could overrun it."""

from math import copysign, exp, inf, sqrt

import numpy as np

from .._barrier._radial import ball_barrier
from .._compilation._jit import device
from .._compilation._vectorise import each, where
from .._lanes._arithmetic import expm1, log
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass
from .._stream._steps import NORM_SHRINK, gaussian_ratio, vector_step
from .._types import Floats, Ints, Words
from ._increment import Increment
from ._keyed import LANDING, uniform, word
from ._laws import GAUSSIAN, UNIFORM

# A landing in several dimensions is given up once only this share of its tube is left.
_SPENT = 0.2


def add_bounded_draw(
    program: Program, lanes: Lanes, increment: Increment, shape: Ints, eps: Floats, limit: Floats
) -> None:
    """A lane that could overrun draws a Gaussian step, which is then held to its tube."""
    ball, step = ball_barrier(increment.dim), (increment.shape, increment.square)
    program.add(_size, shape, eps, lanes.t, limit, increment.shapes.max_time[UNIFORM], *step)
    increment.add_passes(program)
    drawn = lanes.seed, lanes.steps, eps, increment.shape, increment.clock, increment.dw
    if increment.dim == 1:
        program.add(_hold_on_line, *drawn, lanes.rows())
    else:
        scratch = np.empty(1, np.uint64), np.empty((2, increment.dim))
        program.add(_hold_in_ball, *drawn, ball._table, ball.max_time, *scratch)


@lane_pass
def _size(
    n: int,
    wanted: Ints,
    eps: Floats,
    t: Floats,
    limit: Floats,
    max_time: float,
    shape: Ints,
    square: Floats,
) -> None:
    for k in each(n):
        left, own = limit[k] - t[k], eps[k] * eps[k]
        late = own * max_time > left
        own_shape = wanted[k]
        shape[k], square[k] = GAUSSIAN if late else own_shape, where(late, left, own)


@device
def _any_gaussian(n: int, shape: Ints) -> bool:
    least = UNIFORM
    for k in each(n):
        least = min(least, shape[k])
    return least == GAUSSIAN


@lane_pass
def _hold_on_line(
    n: int,
    seed: Words,
    steps: Ints,
    eps: Floats,
    shape: Ints,
    clock: Floats,
    dw: Floats,
    doubt: Floats,
) -> None:
    """Where the bridge leaves the tube, stop on its side at a time with the law of such exits."""
    if not _any_gaussian(n, shape):
        return
    count = 0
    for k in each(n):
        # The chance of leaving is under twice that for the nearer side, and u is over 2**-halvings.
        u = uniform(seed[k], steps[k], LANDING)
        halvings = np.int32(1024 - (np.float64(u).view(np.int64) >> 52))
        sure = 2 * eps[k] * (eps[k] - abs(dw[0, k])) >= 0.7 * halvings * clock[k]
        doubt[k] = where((shape[k] == GAUSSIAN) & ~sure, u, 0.0)
        count += doubt[k] > 0
    for k in each(n if 16 * count > n else 0):
        rate, end = 2 * eps[k] / clock[k], min(abs(dw[0, k]), eps[k])
        nearer, further = min(rate * (eps[k] - end), 50.0), min(rate * (eps[k] + end), 50.0)
        doubt[k] = where(doubt[k] < expm1(-nearer) + expm1(-further) + (2 + 1e-15), doubt[k], 0.0)
    for k in range(n if count else 0):
        if doubt[k]:
            time, end = clock[k] / eps[k] ** 2, dw[0, k] / eps[k]
            if abs(end) >= 1 or _leaves(time, abs(end), doubt[k]):
                clock[k] = min(clock[k], eps[k] ** 2 * _exit_before(time, seed[k], steps[k]))
                dw[0, k] = copysign(eps[k] * NORM_SHRINK, end)


@device
def _leaves(time: float, end: float, u: float) -> bool:
    """Say if u is under the chance that a bridge from 0 leaves (-1, 1), which images bracket."""
    chance = 0.0
    for term in range(2, 12):
        image = term // 2
        size = exp(-2 * image * (image + (end if term % 2 else -end)) / time)
        chance += size if image % 2 else -size
        if term == 2 and u < chance:
            break
    return u < chance


@device
def _exit_before(time: float, seed: np.uint64, step: int) -> float:
    """Propose the hit of one side, by Marsaglia's normal tail, and thin it by the images."""
    rate = inf
    for slot in range(LANDING + 1, LANDING + 401, 2):
        rate = 1 / time - 2 * log(uniform(seed, step, slot))
        image = exp(-4 * rate)
        kept = 1 - 3 * image + 5 * image**3 - 7 * image**6
        if uniform(seed, step, slot + 1) * sqrt(rate * time) < kept:
            break
    return 1 / rate


@lane_pass
def _hold_in_ball(
    n: int,
    seed: Words,
    steps: Ints,
    eps: Floats,
    shape: Ints,
    clock: Floats,
    dw: Floats,
    table: Floats,
    max_time: float,
    source: Words,
    scratch: Floats,
) -> None:
    """Unless the Gaussian step is sure to stay in its tube, land as the stream does."""
    for k in range(n):
        if shape[k] == GAUSSIAN and clock[k] * gaussian_ratio(len(dw)) >= eps[k] * eps[k]:
            source[0] = word(seed[k], steps[k], LANDING)
            elapsed, room, left = 0.0, eps[k], clock[k]
            for j in range(len(dw)):
                dw[j, k] = 0.0
            while elapsed < left and room > _SPENT * eps[k]:
                dt = vector_step(
                    source, table, max_time, room, left - elapsed, scratch[0], scratch[1]
                )
                elapsed, square = left if dt >= left - elapsed else elapsed + dt, 0.0
                for j in range(len(dw)):
                    dw[j, k] += scratch[0, j]
                    square += dw[j, k] ** 2
                room = eps[k] * NORM_SHRINK - sqrt(square)
            clock[k] = elapsed
