"""Tables of a `PerPath` function: each path of a block has rows for a window of its own time."""

import numpy as np

from .._compilation._jit import kernel
from .._lanes._paths import INSIDE, Lanes
from .._scales._rounding import just_after
from .._types import Floats, Ints
from ._cells import FALL, FIRST, PER_WIDTH, RIGHT, RISE, STOP, STRIDE, Guide, Table
from ._curve import FEWEST_SAMPLES
from ._fit import Bounding, bound_table
from ._readers import Readers
from ._spans import MOST_CELLS, Recipe, shared_out

# Up to this many paths are each treated as generously as a shared function.
_FEW_PATHS = 16
# Of more, some are probed between their samples, to learn how many samples all of them need.
_PILOT_PATHS, _PROBES, _WITNESSES, _LEAST_SAMPLES = 1024, _FEW_PATHS * FEWEST_SAMPLES, 16, 6
# If those are all level between their breaks, it is enough to see that the others are too.
_LEVEL_SAMPLES = 3
_GOLDEN = (5**0.5 - 1) / 2
_MOST_ROWS = 1 << 18


class PerPathTables(Readers):
    """Windows double in length. A path stops at the end of its own, until it is covered again."""

    def __init__(self, recipe: Recipe, lanes: Lanes) -> None:
        self._recipe, self._paths, n = recipe, lanes.paths, len(lanes.paths)
        assert lanes.paths.path_index is not None
        self._path_index, self._breaks = (
            lanes.paths.path_index,
            recipe.callback.breaks_of(lanes.paths.path_index),
        )
        # Rates are mostly simple between their breaks. Walls take more rows the longer the window.
        first = recipe.scales.span / (1 if recipe.is_rate else 8)
        self._end, self._length = np.full(n, -np.inf), np.full(n, first)
        self._briefest = np.inf  # the shortest feature that the samples were seen to miss
        no_rows = np.zeros((0, recipe.width))
        super().__init__(Table(no_rows, np.zeros(2 * n, np.int32), 0.0, 0.0, lanes.ids), lanes.rows)

    def plan(self, queue: Ints) -> int:
        self._in_use, self._latest = False, slice(None)
        self._forget_if_large()
        self._samples, rows_each = self._pilot(queue[self._paths.t[queue] >= self._end[queue]])
        return _MOST_ROWS // rows_each + 1

    def cover(self, queue: Ints) -> None:
        """Rows are kept only while a path of an earlier batch, or of the latest, may read them."""
        recipe, paths, latest = self._recipe, self._paths, self._latest
        self._forget_if_large()
        within = (paths.face[latest] == INSIDE) & (paths.t[latest] < self._end[latest])
        self._in_use |= within.any()
        self._latest = slice(queue[0], queue[-1] + 1)
        if (rows := self._rows(queue, self._samples)[0]).size:
            old = self.table.rows[: None if self._in_use else 0]
            windows = recipe.scales.t0, self.table.guide, self._end, self._length
            hull = np.empty((2, 3 * len(rows)))
            if (stuck := _finish(rows, recipe.bounding, hull, len(old), *windows)) >= 0:
                recipe.explain(just_after(paths.t[stuck]).item(), self._path_index[[stuck]])
            self.supply(self.table._replace(rows=np.concatenate([old, rows]) if len(old) else rows))
        _lower_goals(queue, self._end, paths.goal)

    def _forget_if_large(self) -> None:
        if len(self.table.rows) > _MOST_ROWS:
            self._end[:], self._in_use = -np.inf, False

    def _rows(self, queue: Ints, samples: int) -> tuple[Floats, Floats, Ints]:
        """Return the rows of the paths that need some, their spans, and each span's path."""
        recipe, count, owners = self._recipe, (self._breaks.shape[1] + 1) * len(queue), queue[:0]
        windows = self._paths.t, self._end, self._length, recipe.scales.t_max
        while count > len(owners):
            spans, owners = np.empty((count, 2)), np.empty(count, np.int64)
            count, n_paths = _cut(queue, *windows, self._breaks, recipe.knots, spans, owners)
        if not count:
            return self.table.rows[:0], spans[:0], owners[:0]
        room = 4 * MOST_CELLS if n_paths > _FEW_PATHS else MOST_CELLS
        spans, owners = spans[:count], owners[:count]
        samples = shared_out(samples, count // n_paths)
        return recipe.fit(spans, samples, room, owners, self._path_index), spans, owners

    def _pilot(self, needy: Ints) -> tuple[int, int]:
        """Return the samples for each span, and a guess at the rows for each path."""
        if len(needy) <= _FEW_PATHS:
            return FEWEST_SAMPLES, 1
        # Even strides would pick one condition of a tiled design, and one phase of its times.
        shares = np.arange(min(len(needy), _PILOT_PATHS), dtype=np.float64) * _GOLDEN % 1
        ids = needy
        if len(needy) > _PILOT_PATHS:
            ids = needy[np.unique((shares * len(needy)).astype(np.int64))]
        samples, least = 0, _at_least(_PROBES / len(needy) / 2)
        needed = float(least)
        while samples < min(needed, FEWEST_SAMPLES):  # long pulses may have hidden brief ones
            rows, spans, owners = self._rows(ids, samples := _at_least(needed))
            ends = spans[owners.searchsorted(ids, "right") - 1, 1]
            needed = self._probe(ids, shares[: len(ids)], rows, ends)
        if len(rows) > len(spans):
            samples = _at_least(max(samples, 2 * least))
        elif samples == _LEAST_SAMPLES and not rows[:, FIRST:].reshape(-1, STRIDE)[:, 1:4].any():
            samples = _LEVEL_SAMPLES
        return samples, len(rows) // len(ids) + 1

    def _probe(self, ids: Ints, phases: Floats, rows: Floats, ends: Floats) -> float:
        """Return how many samples put two into the briefest feature that any rows have missed."""
        first, start = np.append(rows[:, STOP].searchsorted(ids), len(rows)), self._paths.t[ids]
        length = ends - start

        def misfits(a: int, b: int, count: int) -> Ints:
            places = (np.arange(count) + 0.01 + 0.98 * phases[a:b, None]) / count
            times = start[a:b, None] + length[a:b, None] * places
            return self._recipe.misfits(
                rows, first[a:], times, self._path_index[ids[a:b]], leeway=4.0
            )

        for i in np.flatnonzero(misfits(0, len(ids), _PROBES // len(ids)))[:_WITNESSES].tolist():
            run = max(misfits(i, i + 1, FEWEST_SAMPLES).item(), 1)
            self._briefest = min(self._briefest, length[i] * run / FEWEST_SAMPLES)
        return 2 * length.max() / self._briefest


def _at_least(samples: float) -> int:
    count = _LEAST_SAMPLES
    while count < min(samples, FEWEST_SAMPLES):
        count *= 2
    return count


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
def _lower_goals(queue: Ints, end: Floats, goal: Floats) -> None:
    for path in queue:
        goal[path] = min(goal[path], end[path])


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
    first, (atol, _, _, is_rate, _, _) = 0, bounding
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
