"""Tables of a `PerPath` function: each path of a block has rows for a window of its own time."""

import numpy as np

from .._jit import kernel
from .._lanes._paths import INSIDE, Lanes
from .._types import Floats, Ints
from ._cells import FALL, FIRST, PER_WIDTH, RIGHT, RISE, STOP, STRIDE, Guide, Table
from ._curve import FEWEST_SAMPLES
from ._fit import Bounding, all_fit, bound_table
from ._frame import just_after
from ._readers import Readers
from ._spans import MOST_CELLS, Recipe, shared_out, times_to_sample

# A few paths are sampled densely, to learn how many samples the others need.
_PILOT_PATHS, _LEAST_SAMPLES = 16, 6
_MOST_ROWS = 1 << 18


class OwnTables(Readers):
    """Windows double in length. A path stops at the end of its own, until it is covered again."""

    def __init__(self, recipe: Recipe, lanes: Lanes) -> None:
        self._recipe, self._paths, n = recipe, lanes.paths, len(lanes.paths)
        assert lanes.paths.who is not None
        self._who, self._breaks = lanes.paths.who, recipe.callback.breaks_of(lanes.paths.who)
        # Rates are mostly simple between their breaks. Walls take more rows the longer the window.
        first = recipe.frame.span / (2 if recipe.is_rate else 8)
        self._end, self._length = np.full(n, -np.inf), np.full(n, first)
        no_rows = np.zeros((0, recipe.width))
        super().__init__(Table(no_rows, np.zeros(2 * n, np.int32), 0.0, 0.0, lanes.ids), lanes.rows)

    def plan(self, queue: Ints) -> int:
        if len(self.table.rows) > _MOST_ROWS:
            self._end[:] = -np.inf
        self._in_use, self._latest = False, slice(None)
        self._samples, rows_each = self._pilot(queue[self._paths.t[queue] >= self._end[queue]])
        return _MOST_ROWS // rows_each + 1

    def cover(self, queue: Ints) -> None:
        recipe, paths, latest = self._recipe, self._paths, self._latest
        within = (paths.face[latest] == INSIDE) & (paths.t[latest] < self._end[latest])
        self._in_use |= within.any()
        self._latest = slice(queue[0], queue[-1] + 1)
        if (rows := self._rows(queue, self._samples)[0]).size:
            old = self.table.rows[: None if self._in_use else 0]
            windows = recipe.frame.t0, self.table.guide, self._end, self._length
            hull = np.empty((2, 3 * len(rows)))
            if (stuck := _finish(rows, recipe.bounding, hull, len(old), *windows)) >= 0:
                recipe.explain(just_after(paths.t[stuck]).item(), self._who[[stuck]])
            recipe.check_finite(rows)
            self.supply(self.table._replace(rows=np.concatenate([old, rows]) if len(old) else rows))
        paths.goal[queue] = np.minimum(paths.goal[queue], self._end[queue])

    def _rows(self, queue: Ints, samples: int) -> tuple[Floats, Floats, Ints]:
        """Return the rows of the paths that need some, their spans, and each span's path."""
        recipe, count, owners = self._recipe, (self._breaks.shape[1] + 1) * len(queue), queue[:0]
        windows = self._paths.t, self._end, self._length, recipe.frame.t_max
        while count > len(owners):
            spans, owners = np.empty((count, 2)), np.empty(count, np.int64)
            count, n_paths = _cut(queue, *windows, self._breaks, recipe.knots, spans, owners)
        if not count:
            return self.table.rows[:0], spans[:0], owners[:0]
        room = 4 * MOST_CELLS if n_paths > _PILOT_PATHS else MOST_CELLS
        spans, owners = spans[:count], owners[:count]
        samples = shared_out(samples, count // n_paths)
        return recipe.fit(spans, samples, room, owners, self._who), spans, owners

    def _pilot(self, needy: Ints) -> tuple[int, int]:
        """Return twice the samples with which a few paths are followed, and their rows each.

        If one cubic does between their breaks, there was nothing to find, and as many will do.
        """
        if len(needy) <= _PILOT_PATHS:
            return FEWEST_SAMPLES, 1
        ids = needy[np.arange(_PILOT_PATHS) * len(needy) // _PILOT_PATHS]
        (atol, rtol, centre), samples = self._recipe.tolerance, _LEAST_SAMPLES
        while 2 * len(self._paths) * samples < _PILOT_PATHS * FEWEST_SAMPLES:
            samples *= 2
        rows, spans, owners = self._rows(ids, samples)
        windows = np.c_[self._paths.t[ids], spans[owners.searchsorted(ids, "right") - 1, 1]]
        times = times_to_sample(windows, FEWEST_SAMPLES)
        values = self._recipe.values(times.ravel(), self._who[ids]).reshape(-1, *times.shape)
        while 2 * samples < FEWEST_SAMPLES and not all(
            all_fit(own, times[i], values[:, i].copy(), 4 * atol, 4 * rtol, centre)
            for i, own in enumerate(np.split(rows, rows[:, STOP].searchsorted(ids[1:])))
        ):
            rows = self._rows(ids, samples := 2 * samples)[0]
        is_plain = samples == _LEAST_SAMPLES and len(rows) == len(spans)
        return samples if is_plain else 2 * samples, len(rows) // len(ids) + 1


@kernel
def _cut(
    queue: Ints,
    t: Floats,
    covered: Floats,
    length: Floats,
    t_max: float,
    breaks: Floats,
    knots: Floats,
    spans: Floats,
    owners: Ints,
) -> tuple[int, int]:
    """Cut the next windows at the breaks and knots. Count the spans, kept or not, and the paths."""
    count = n_paths = 0
    for path in queue:
        left = t[path]
        if left < covered[path]:
            continue
        end, own, shared = left + max(length[path], 1e-9 * abs(left)), 0, 0
        end, n_paths = t_max if end > t_max - 1e-3 * (end - left) else end, n_paths + 1
        while left < end:
            while own < breaks.shape[1] and breaks[path, own] <= left:
                own += 1
            while shared < knots.size and knots[shared] <= left:
                shared += 1
            right = min(end, breaks[path, own]) if own < breaks.shape[1] else end
            right = min(right, knots[shared]) if shared < knots.size else right
            if count < len(spans):
                spans[count, 0], spans[count, 1], owners[count] = left, right, path
            left, count = right, count + 1
    return count, n_paths


@kernel
def _finish(
    rows: Floats,
    bounding: Bounding,
    hull: Floats,
    offset: int,
    t0: float,
    guide: Guide,
    end: Floats,
    length: Floats,
) -> int:
    """Bound each path's rows, and note which they are. Return a path that has none, or -1."""
    first, (atol, _, _, is_rate, _) = 0, bounding
    for last in range(len(rows)):
        if last + 1 < len(rows) and rows[last + 1, STOP] == rows[last, STOP]:
            continue
        path, own = int(rows[last, STOP]), rows[first : last + 1]
        n = bound_table(own, bounding, hull)
        if not n:
            return path
        guide[2 * path], guide[2 * path + 1] = offset + first, offset + first + n - 1
        end[path], first = own[n - 1, RIGHT], last + 1
        length[path] = 2 * min(length[path], end[path] - t0)
    # A wall's table is rough, and its error may come about within a part of a row.
    for i in range(0 if is_rate else len(rows)):
        for at in range(FIRST, rows.shape[1], STRIDE):
            if rows[i, at + 2] or rows[i, at + 3]:
                rows[i, at + FALL] += 8 * atol * rows[i, PER_WIDTH]
                rows[i, at + RISE] += 8 * atol * rows[i, PER_WIDTH]
    return -1
