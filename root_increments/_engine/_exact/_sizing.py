"""Whether an exact process goes on, and the law and size of its next step."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._compilation._vectorise import each, where
from ..._draw._increment import Size
from ..._draw._laws import GAUSSIAN, LADDER, UNIFORM, StepLaws, level_of
from ..._lanes._paths import GOING, INSIDE, PathState
from ..._lanes._program import lane_pass
from ..._process._dynamics import Window
from ..._process._room import LOOSEST, Room
from ..._scales._rounding import ROUNDING
from ..._stream._steps import gaussian_ratio
from ..._types import Floats, Words

# exp(-45) is the chance of ever coming back that we are willing to ignore.
_ESCAPED = 45.0
# A limit that is a clock time s away crowds a step as a wall of this speed times gap / s would.
_HORIZON_WEIGHT = 2.0
_CROWDING_LIMITS = tuple(limit for _, limit in LADDER[1:])


class Ending(NamedTuple):
    """A path exits within `delta` of a wall, if its noise per gap is at least the given one."""

    delta: float
    least_noise_per_gap: float
    t_max: float


@lane_pass
def settle(
    n: int,
    room: Room,
    ending: Ending,
    paths: PathState,
    stop: Floats,
    magnitude: Floats,
    window: Window,
) -> None:
    """Mark the lanes that are done, and give the others the window up to min(goal, stop).

    At the horizon, only a path that is outside exits. `magnitude` gets max |x|, which sets how much
    of the gap may be rounding, and `stop` is made ready for the next wave.
    """
    t, x, face = paths.t, paths.x, paths.face
    for k in each(n):
        magnitude[k] = abs(x[0, k])
    for i in range(1, len(x)):
        for k in each(n):
            magnitude[k] = max(magnitude[k], abs(x[i, k]))
    for k in each(n):
        paths.exit_gap[k] = gap = room.gap[k]
        delta = ending.delta if room.noise_per_gap[k] >= ending.least_noise_per_gap else 0.0
        exits = gap < 0 if t[k] >= ending.t_max else not gap > ROUNDING * magnitude[k] + delta
        face[k] = np.int32(room.face[k]) if exits else GOING if t[k] < paths.goal[k] else INSIDE
    for k in each(n):
        going, limit = face[k] == GOING, min(paths.goal[k], stop[k])
        window.limit[k], window.available[k] = (limit, limit - t[k]) if going else (t[k], 0.0)
        paths.steps[k], stop[k] = paths.steps[k] + going, inf


@lane_pass
def choose(
    n: int, room: Room, window: Window, dim: int, laws: StepLaws, entry: Words, size: Size
) -> None:
    """Take the law with the most mass at its rim that the crowding allows, as large as fits.

    In units of the noise the wall is d = 1 / noise_per_gap away, and the crowding is
    speed_per_gap d**2. Then eps**2 = min(squared_ratio d**2, available / max_time). A lane lands
    instead, by one Gaussian step, once that is sure to stay inside.
    """
    available, boldest, width = (
        window.available,
        laws.max_time.size - 1,
        np.uint64(laws.max_time.size),
    )
    law, square, gaussian = size.law, size.eps_squared, gaussian_ratio(dim)
    for k in each(n):
        square[k] = largest = 1 / max(room.noise_per_gap[k], LOOSEST) ** 2
        crowding, chosen = room.speed_per_gap[k] * largest, UNIFORM
        for limit in _CROWDING_LIMITS:
            chosen += (crowding <= limit) & (_HORIZON_WEIGHT * largest <= limit * available[k])
        law[k] = min(chosen, boldest)
        entry[k] = level_of(crowding) * width + np.uint64(law[k])
    for k in range(n):
        in_time = available[k] * laws.per_max_time[np.uint64(law[k])]
        square[k] = min(laws.squared_ratio[entry[k]] * square[k], in_time)
    for k in each(n):
        spare = 1 - max(room.speed_per_gap[k], 0.0) * available[k]
        sure = gaussian * available[k] * room.noise_per_gap[k] ** 2 < spare * abs(spare)
        lands = sure | (available[k] <= 0)
        square[k] = where(lands, max(available[k], 0.0), square[k])
        law[k] = GAUSSIAN if lands else law[k]


@lane_pass
def release(
    n: int, room: Room, stop: Floats, longest: float, away: float, paths: PathState
) -> None:
    """Send to infinity the paths that have drifted too far from their one fixed wall to return.

    That chance is exp(2 speed_per_gap / noise_per_gap**2). A path with a horizon or a date ahead of
    it must go on.
    """
    t, x = paths.t, paths.x[0]
    for k in each(n):
        endless = min(paths.goal[k], stop[k]) >= longest
        gone = (2 * room.speed_per_gap[k] < -_ESCAPED * room.noise_per_gap[k] ** 2) & endless
        t[k], x[k] = (inf, away) if gone else (t[k], x[k])
