"""Uniform steps of a given size, which land on a time limit where they could overrun it."""

from math import copysign, exp, inf, sqrt

import numpy as np

from .._barrier._radial import ball_barrier
from .._jit import device
from .._lanes._arithmetic import LN2, log
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass
from .._stream._steps import NORM_SHRINK, gaussian_ratio, vector_step
from .._types import Floats, Ints, Words
from .._vectorise import each, where
from ._increment import Increment
from ._keyed import LANDING, uniform, word
from ._shapes import GAUSSIAN, UNIFORM


def add_bounded_draw(
    program: Program, lanes: Lanes, increment: Increment, shape: Ints, eps: Floats, limit: Floats
) -> None:
    """A lane that could overrun draws a Gaussian step, which is then held to its tube."""
    ball, step = ball_barrier(increment.dim), (increment.shape, increment.square)
    program.add(_size, shape, eps, lanes.t, limit, increment.shapes.max_time[UNIFORM], *step)
    increment.add_passes(program)
    drawn = lanes.seed, lanes.steps, eps, increment.shape, increment.clock, increment.dw
    if increment.dim == 1:
        program.add(_hold_on_line, *drawn)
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
    n: int, seed: Words, steps: Ints, eps: Floats, shape: Ints, clock: Floats, dw: Floats
) -> None:
    """Stop where the bridge leaves the tube. The time has the law of such an exit, so it is exact."""
    for k in range(n if _any_gaussian(n, shape) else 0):
        if shape[k] != GAUSSIAN:
            continue
        u, size = uniform(seed[k], steps[k], LANDING), eps[k]
        # The chance of leaving is under twice that for the nearer side, and u is over 2**-halvings.
        halvings = 1024 - (np.float64(u).view(np.int64) >> 52)
        if 2 * size * (size - abs(dw[0, k])) >= halvings * LN2 * clock[k]:
            continue
        time, end = clock[k] / (size * size), dw[0, k] / size
        if abs(end) >= 1 or u < _chance_of_leaving(time, end):
            clock[k] = min(clock[k], size * size * _exit_before(time, seed[k], steps[k]))
            dw[0, k] = copysign(size * NORM_SHRINK, end)


@device
def _chance_of_leaving(time: float, end: float) -> float:
    """For a bridge from 0 in (-1, 1), by images. The time is under 0.4."""
    chance = 0.0
    for image in range(1, 5):
        sign, nearer = 1 if image % 2 else -1, 2 * image * (image - abs(end)) / time
        if nearer > 45:
            break
        chance += sign * (exp(-nearer) + exp(-2 * image * (image + abs(end)) / time))
    return chance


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
            clock[k] = vector_step(
                source, table, max_time, eps[k], clock[k], scratch[0], scratch[1]
            )
            for j in range(len(dw)):
                dw[j, k] = scratch[0, j]
