"""Whether an exact process goes on, and the shape and size of its next step."""

from math import inf

import numpy as np

from ..._compilation._vectorise import each, where
from ..._draw._laws import GAUSSIAN, LADDER, UNIFORM, level_of
from ..._lanes._paths import GOING, INSIDE
from ..._lanes._program import lane_pass
from ..._process._dynamics import AVAILABLE, LIMIT
from ..._process._room import FACE, GAP, LOOSEST, NOISE_PER_GAP, SPEED_PER_GAP
from ..._scales._rounding import ROUNDING
from ..._stream._steps import gaussian_ratio
from ..._types import Floats, Ints, Words

# exp(-45) is the chance of ever coming back that we are willing to ignore.
_ESCAPED = 45.0
_HORIZON_WEIGHT = 2.0
_CROWDING_LIMITS = tuple(limit for _, limit in LADDER[1:])


@lane_pass
def settle(
    n: int,
    reach: Floats,
    delta: float,
    least_tight: float,
    t_max: float,
    t: Floats,
    x: Floats,
    goal: Floats,
    stop: Floats,
    face: Ints,
    gap: Floats,
    steps: Ints,
    window: Floats,
) -> None:
    """Mark the lanes that are done, and give the others the time that their step may take."""
    for k in each(n):
        gap[k] = abs(x[0, k])
    for i in range(1, len(x)):
        for k in each(n):
            gap[k] = max(gap[k], abs(x[i, k]))
    for k in each(n):
        rounding, gap[k] = ROUNDING * gap[k], reach[GAP, k]
        allowed = rounding + (delta if reach[NOISE_PER_GAP, k] >= least_tight else 0.0)
        exits = gap[k] < 0 if t[k] >= t_max else not gap[k] > allowed
        face[k] = np.int32(reach[FACE, k]) if exits else GOING if t[k] < goal[k] else INSIDE
    for k in each(n):
        going, limit = face[k] == GOING, min(goal[k], stop[k])
        window[LIMIT, k], window[AVAILABLE, k] = (limit, limit - t[k]) if going else (t[k], 0.0)
        steps[k], stop[k] = steps[k] + going, inf


@lane_pass
def choose(
    n: int,
    reach: Floats,
    available: Floats,
    dim: int,
    ladder: tuple[Floats, Floats],
    entry: Words,
    shape: Ints,
    square: Floats,
) -> None:
    """Take the boldest shape that the walls' motion and the time left allow; or land."""
    (per_time, squared_ratio), gaussian = ladder, gaussian_ratio(dim)
    boldest, width = len(per_time) - 1, np.uint64(len(per_time))
    for k in each(n):
        square[k] = room = 1 / max(reach[NOISE_PER_GAP, k], LOOSEST) ** 2
        crowding, chosen = reach[SPEED_PER_GAP, k] * room, UNIFORM
        for limit in _CROWDING_LIMITS:
            chosen += (crowding <= limit) & (_HORIZON_WEIGHT * room <= limit * available[k])
        shape[k] = min(chosen, boldest)
        entry[k] = level_of(crowding) * width + np.uint64(shape[k])
    for k in range(n):
        in_time = available[k] * per_time[np.uint64(shape[k])]
        square[k] = min(squared_ratio[entry[k]] * square[k], in_time)
    for k in each(n):
        spare = 1 - max(reach[SPEED_PER_GAP, k], 0.0) * available[k]
        sure = gaussian * available[k] * reach[NOISE_PER_GAP, k] ** 2 < spare * abs(spare)
        lands = sure | (available[k] <= 0)
        square[k] = where(lands, max(available[k], 0.0), square[k])
        shape[k] = GAUSSIAN if lands else shape[k]


@lane_pass
def release(
    n: int,
    reach: Floats,
    goal: Floats,
    stop: Floats,
    longest: float,
    away: float,
    t: Floats,
    x: Floats,
) -> None:
    """Send to infinity the paths that have drifted too far from their one fixed wall to return.

    A path that has a horizon or a date ahead of it must go on.
    """
    for k in each(n):
        endless = min(goal[k], stop[k]) >= longest
        gone = (2 * reach[SPEED_PER_GAP, k] < -_ESCAPED * reach[NOISE_PER_GAP, k] ** 2) & endless
        t[k], x[k] = (inf, away) if gone else (t[k], x[k])
