"""Steps of a given eps, which land on a time limit where they could overrun it.

A step's *tube* is the ball of radius eps round its start, which the noise must not leave.
"""

from math import copysign, exp, inf, sqrt
from typing import NamedTuple

import numpy as np

from .._barrier._radial import ball_barrier
from .._compilation._jit import device
from .._compilation._vectorise import each, where
from .._lanes._arithmetic import expm1, log
from .._lanes._paths import Lanes, PathState
from .._lanes._program import Program, lane_pass
from .._stream._steps import NORM_SHRINK, gaussian_ratio, vector_step
from .._types import Floats, Ints, Words
from ._increment import Increment, Size, WordSource, add_draw
from ._keyed import LANDING, uniform, word
from ._laws import GAUSSIAN, UNIFORM, step_laws

# A landing in several dimensions is given up once only this share of its tube is left. A smaller
# share lands more often, but in ever smaller pieces.
_SPENT = 0.2
# The chance of leaving is worked out for all lanes at once if over one in this many is in doubt.
_WORTH_A_VECTOR = 16


class Wanted(NamedTuple):
    """The step that each lane would take if time allowed."""

    law: Ints
    eps: Floats
    limit: Floats  # the time that it must not pass


class _Ball(NamedTuple):
    """The uniform barrier, and room for the stream's step."""

    table: Floats
    max_time: float
    source: Words  # (1,)
    piece: Floats  # (m,)
    scratch: Floats  # (m,)


def add_bounded_draw(
    program: Program,
    lanes: Lanes,
    wanted: Wanted,
    size: Size,
    increment: Increment,
    replace_words: WordSource | None = None,
) -> None:
    """A lane that could overrun draws a Gaussian step, which is then held to its tube."""
    dim = len(increment.dw)
    program.add(_size, wanted, lanes.t, step_laws(dim).max_time[UNIFORM], size)
    add_draw(program, lanes, size, increment, replace_words=replace_words)
    if dim == 1:
        program.add(_hold_on_line, lanes.state, wanted.eps, size.law, increment, lanes.rows())
    else:
        barrier, source = ball_barrier(dim), np.empty(1, np.uint64)
        ball = _Ball(barrier._table, barrier.max_time, source, np.empty(dim), np.empty(dim))
        program.add(_hold_in_ball, lanes.state, wanted.eps, size.law, increment, ball)


@lane_pass
def _size(n: int, wanted: Wanted, t: Floats, max_time: float, size: Size) -> None:
    """Take the wanted step if max_time eps**2 <= limit - t, and else a Gaussian one up to it."""
    for k in each(n):
        left, square, law = wanted.limit[k] - t[k], wanted.eps[k] * wanted.eps[k], wanted.law[k]
        late = square * max_time > left
        size.law[k], size.eps_squared[k] = GAUSSIAN if late else law, where(late, left, square)


@device
def _any_gaussian(n: int, law: Ints) -> bool:
    least = UNIFORM
    for k in each(n):
        least = min(least, law[k])
    return least == GAUSSIAN


@lane_pass
def _hold_on_line(
    n: int, paths: PathState, eps: Floats, law: Ints, increment: Increment, in_doubt: Floats
) -> None:
    """Where the bridge leaves the tube, stop on its side at a time with the law of such exits.

    The chance of reaching the nearer side is exp(-2 eps (eps - |dw|) / dt). `in_doubt` holds the
    uniform that decides, or 0 where cheap bounds on that chance have settled the matter.
    """
    if not _any_gaussian(n, law):
        return
    dt, dw, count = increment.dt, increment.dw[0], 0
    for k in each(n):
        # The chance of leaving is under twice that for the nearer side, and u is over 2**-halvings.
        u = uniform(paths.seed[k], paths.steps[k], LANDING)
        halvings = np.int32(1024 - (np.float64(u).view(np.int64) >> 52))
        sure = 2 * eps[k] * (eps[k] - abs(dw[k])) >= 0.7 * halvings * dt[k]  # 0.7 is over log 2
        in_doubt[k] = where((law[k] == GAUSSIAN) & ~sure, u, 0.0)
        count += in_doubt[k] > 0
    for k in each(n if _WORTH_A_VECTOR * count > n else 0):
        rate, end = 2 * eps[k] / dt[k], min(abs(dw[k]), eps[k])
        nearer, further = min(rate * (eps[k] - end), 50.0), min(rate * (eps[k] + end), 50.0)
        either_side = expm1(-nearer) + expm1(-further) + (2 + 1e-15)
        in_doubt[k] = where(in_doubt[k] < either_side, in_doubt[k], 0.0)
    for k in range(n if count else 0):
        if in_doubt[k]:
            time, end = dt[k] / eps[k] ** 2, dw[k] / eps[k]
            if abs(end) >= 1 or _leaves(time, abs(end), in_doubt[k]):
                dt[k] = min(dt[k], eps[k] ** 2 * _exit_before(time, paths.seed[k], paths.steps[k]))
                dw[k] = copysign(eps[k] * NORM_SHRINK, end)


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
    n: int, paths: PathState, eps: Floats, law: Ints, increment: Increment, ball: _Ball
) -> None:
    """Unless the Gaussian step is sure to stay in its tube, replace it by smaller Root steps.

    Each fits both the time left and the distance to the tube's surface, as in the stream.
    """
    dt, dw = increment
    for k in range(n):
        if law[k] == GAUSSIAN and dt[k] * gaussian_ratio(len(dw)) >= eps[k] * eps[k]:
            ball.source[0] = word(paths.seed[k], paths.steps[k], LANDING)
            elapsed, room, left = 0.0, eps[k], dt[k]
            for j in range(len(dw)):
                dw[j, k] = 0.0
            while elapsed < left and room > _SPENT * eps[k]:
                time = vector_step(
                    ball.source,
                    ball.table,
                    ball.max_time,
                    room,
                    left - elapsed,
                    ball.piece,
                    ball.scratch,
                )
                elapsed, square = left if time >= left - elapsed else elapsed + time, 0.0
                for j in range(len(dw)):
                    dw[j, k] += ball.piece[j]
                    square += dw[j, k] ** 2
                room = eps[k] * NORM_SHRINK - sqrt(square)
            dt[k] = elapsed
