"""Tables of a `PerPath` function: each path of a block has rows for a window of its own time."""

import numpy as np

from .._jit import kernel
from .._lanes._paths import INSIDE, Lanes
from .._types import Floats, Ints
from ._cells import FALL, FIRST, LEFT, PER_WIDTH, RIGHT, RISE, STRIDE, Guide, Table
from ._curve import FEWEST_SAMPLES
from ._fit import all_fit, bound_slopes, bound_values
from ._frame import just_after
from ._readers import Readers
from ._spans import MOST_CELLS, Recipe, times_to_sample

# A few paths are sampled densely, to learn how many samples the others need.
_PILOT_PATHS, _LEAST_SAMPLES = 16, 12
_ROWS_AT_ONCE = 1 << 18


class OwnTables(Readers):
    """Windows double in length. A path stops at the end of its own, until it is covered again."""

    def __init__(self, recipe: Recipe, lanes: Lanes) -> None:
        self._recipe, self._paths, n = recipe, lanes.paths, len(lanes.paths)
        # Rates are mostly simple between their breaks. Walls take more rows the longer the window.
        first = recipe.frame.span / (1 if recipe.is_rate else 8)
        self._end, self._length = np.full(n, -np.inf), np.full(n, first)
        no_rows = np.zeros((0, FIRST + STRIDE * (recipe.callback.shape or (1,))[0]))
        super().__init__(Table(no_rows, np.zeros(2 * n, np.int32), 0.0, 0.0, lanes.ids))

    def cover(self, queue: Ints) -> Ints:
        paths = self._paths
        if len(self.table.rows) > _ROWS_AT_ONCE and paths.t[queue[0]] >= self._end[queue[0]]:
            self._end[:] = -np.inf
        if (needy := queue[paths.t[queue] >= self._end[queue]]).size:
            samples, rows_each = self._pilot(needy)
            self._fit(needy[: _ROWS_AT_ONCE // rows_each + 1], samples)
        np.minimum(paths.goal, np.maximum(self._end, paths.t), out=paths.goal)
        return queue[paths.t[queue] < paths.goal[queue]]

    def _who(self, ids: Ints) -> Ints:
        assert self._paths.who is not None
        return self._paths.who[ids]

    def _windows(self, ids: Ints) -> Floats:
        start, t_max = self._paths.t[ids], self._recipe.frame.t_max
        end = start + np.maximum(self._length[ids], 1e-9 * np.abs(start))
        return np.stack([start, np.where(end > t_max - 1e-3 * (end - start), t_max, end)], 1)

    def _rows(self, ids: Ints, samples: int) -> tuple[Floats, Ints]:
        """Return the rows, and where those of each path begin."""
        recipe, who, windows = self._recipe, self._who(ids), self._windows(ids)
        knots = recipe.knots[(recipe.knots > windows.min()) & (recipe.knots < windows.max())]
        own = recipe.callback.breaks_of(who)
        if knots.size:
            own = np.sort(np.c_[own, np.broadcast_to(knots, (len(ids), len(knots)))], axis=1)
        spans = np.empty((own.size + len(ids), 2))
        owners = np.empty(len(spans), np.int64)
        count = _cut(windows, own, spans, owners)
        # Many knots share out the samples.
        samples = max(samples >> max((count // len(ids)).bit_length() - 4, 0), 6)
        room = 4 * MOST_CELLS if len(ids) > _PILOT_PATHS else MOST_CELLS
        rows, owners = recipe.fit(spans[:count], samples, room, owners[:count], who)
        return rows, np.r_[0, np.bincount(owners, minlength=len(ids)).cumsum()]

    def _pilot(self, needy: Ints) -> tuple[int, int]:
        """Return twice the samples with which a few paths are followed, and their rows each."""
        if len(needy) <= _PILOT_PATHS:
            return FEWEST_SAMPLES, 1
        ids = needy[np.arange(_PILOT_PATHS) * len(needy) // _PILOT_PATHS]
        atol, rtol, centre = self._recipe.tolerance
        times = times_to_sample(self._windows(ids), FEWEST_SAMPLES)[1]
        values = self._recipe.values(times.ravel(), self._who(ids).repeat(times.shape[1]))
        by_path = values.reshape(-1, *times.shape).swapaxes(0, 1).copy()
        samples = _LEAST_SAMPLES
        while len(needy) * samples < _PILOT_PATHS * FEWEST_SAMPLES:
            samples *= 2
        while True:
            rows, first = self._rows(ids, samples // 2)
            if samples >= FEWEST_SAMPLES or all(
                all_fit(rows[a:b], t, v, 4 * atol, 4 * rtol, centre)
                for a, b, t, v in zip(first, first[1:], times, by_path, strict=False)
            ):
                return samples, len(rows) // len(ids) + 1
            samples *= 2

    def _fit(self, ids: Ints, samples: int) -> None:
        recipe, paths, old = self._recipe, self._paths, self.table.rows
        rows, first = self._rows(ids, samples)
        if recipe.is_rate:
            recipe.check_finite(rows)
        kept = len(old) if ((paths.face == INSIDE) & (paths.t < self._end)).any() else 0
        ends = self.table.guide, self._end
        _finish(rows, first, ids, kept, recipe.is_rate, *recipe.tolerance, *ends)
        if (stuck := ids[self._end[ids] <= paths.t[ids]][:1]).size:
            recipe.explain(just_after(paths.t[stuck]).item(), self._who(stuck))
        self._length[ids] = np.minimum(
            2 * self._length[ids], 2 * (self._end - recipe.frame.t0)[ids]
        )
        self.supply(self.table._replace(rows=np.concatenate([old, rows]) if kept else rows))


@kernel
def _cut(windows: Floats, breaks: Floats, spans: Floats, owners: Ints) -> int:
    count = 0
    for path in range(len(windows)):
        left, end = windows[path, 0], windows[path, 1]
        for j in range(breaks.shape[1] + 1):
            right = min(breaks[path, j], end) if j < breaks.shape[1] else end
            if right > left:
                spans[count, 0], spans[count, 1], owners[count] = left, right, path
                left, count = right, count + 1
    return count


@kernel
def _finish(
    rows: Floats,
    first: Ints,
    ids: Ints,
    offset: int,
    is_rate: bool,
    atol: float,
    rtol: float,
    centre: float,
    guide: Guide,
    end: Floats,
) -> None:
    """Bound each path's rows, and note which they are and how far they are defined."""
    for j in range(ids.size):
        own, path = rows[first[j] : first[j + 1]], ids[j]
        if is_rate:
            n = bound_values(own, atol, rtol, centre)
        else:
            n = bound_slopes(own, atol, rtol, centre)
            # A wall's table is rough, and its error may come about within a part of a row.
            for i in range(n):
                for at in range(FIRST, own.shape[1], STRIDE):
                    if own[i, at + 2] or own[i, at + 3]:
                        own[i, at + FALL] += 8 * atol * own[i, PER_WIDTH]
                        own[i, at + RISE] += 8 * atol * own[i, PER_WIDTH]
        guide[2 * path], guide[2 * path + 1] = offset + first[j], offset + first[j] + n - 1
        end[path] = own[n - 1, RIGHT] if n else own[0, LEFT]
