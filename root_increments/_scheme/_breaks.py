"""Steps that end at each path's own breaks, and see f and G from one side of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._callbacks._breaks import breaks_around
from .._compilation._vectorise import each
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass
from .._scales._rounding import INSTANT, ROUNDING
from .._types import Floats, Ints


class BetweenBreaks(NamedTuple):
    earliest: Floats  # the functions are read between these two times
    latest: Floats
    next_break: Floats

    @classmethod
    def found_in(cls, program: Program, lanes: Lanes, tables: Sequence[Floats]) -> "BetweenBreaks":
        """Add the passes that keep it up to date. Each table is (paths or 1, breaks)."""
        between = cls(lanes.rows(), lanes.rows(), lanes.rows())
        path_index = lanes.rows.whole() if lanes.path_index is None else lanes.path_index
        for i, table in enumerate(tables):
            program.add(_find, table, path_index, lanes.t, i == 0, between)
        return between

    def add_clipping(self, program: Program, t: Floats) -> Floats:
        program.add(_clip, self, t, clipped := np.empty_like(t))
        return clipped


@lane_pass
def _find(
    n: int, breaks: Floats, path_index: Ints, t: Floats, afresh: bool, between: BetweenBreaks
) -> None:
    """Narrow the times to just within this table's breaks on either side of t."""
    for k in range(n):
        before, after = breaks_around(breaks[min(path_index[k], len(breaks) - 1)], t[k])
        before += max(ROUNDING * min(abs(before), 1e300), INSTANT)
        if not afresh:
            before, after = max(before, between.earliest[k]), min(after, between.next_break[k])
        between.earliest[k], between.next_break[k] = before, after
        between.latest[k] = after - max(ROUNDING * min(abs(after), 1e300), INSTANT)


@lane_pass
def _clip(n: int, between: BetweenBreaks, t: Floats, clipped: Floats) -> None:
    """clipped = t, held between the earliest and the latest time."""
    for k in each(n):
        clipped[k] = min(max(t[k], between.earliest[k]), between.latest[k])
