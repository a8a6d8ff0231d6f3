"""Steps that end at each path's own breaks, and see f and G from one side of them."""

from math import inf

import numpy as np

from .._compilation._vectorise import each
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass
from .._scales._rounding import INSTANT, ROUNDING
from .._types import Floats, Ints

EARLIEST, LATEST, NEXT = range(3)


class Breaks:
    """`window` holds the times between which the functions are read, and the next break."""

    def __init__(self, program: Program, lanes: Lanes, tables: list[Floats]) -> None:
        self._program, self.window = program, lanes.rows(3)
        for i, table in enumerate(tables):
            program.add(_find, table, lanes.path_index, lanes.t, i == 0, self.window)

    def within(self, t: Floats) -> Floats:
        self._program.add(_clip, self.window, t, clipped := np.empty_like(t))
        return clipped


@lane_pass
def _find(
    n: int, breaks: Floats, path_index: Ints, t: Floats, afresh: bool, window: Floats
) -> None:
    for k in range(n):
        own, before, after = breaks[min(path_index[k], len(breaks) - 1)], -inf, inf
        if not afresh:
            before, after = window[EARLIEST, k], window[NEXT, k]
        for time in own:
            if time > t[k]:
                after = min(after, time)
                break
            before = max(before, time + max(ROUNDING * abs(time), INSTANT))
        window[EARLIEST, k], window[NEXT, k] = before, after
        window[LATEST, k] = after - max(ROUNDING * min(abs(after), 1e300), INSTANT)


@lane_pass
def _clip(n: int, window: Floats, t: Floats, clipped: Floats) -> None:
    for k in each(n):
        clipped[k] = min(max(t[k], window[EARLIEST, k]), window[LATEST, k])
