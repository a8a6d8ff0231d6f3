"""Tables of a `PerPath` function: each path of a block has rows for a window of its own time."""

from typing import NamedTuple

import numpy as np

from .._callbacks._breaks import breaks_around
from .._compilation._jit import kernel
from .._lanes._paths import INSIDE, Lanes
from .._lanes._rows import recycled
from .._scales._rounding import just_after
from .._types import Floats, Ints
from ._cells import FALL, FIRST, PER_WIDTH, RIGHT, RISE, STRIDE, Guide, Table
from ._fit import Bounding, Cells, Spans, bound_table
from ._readers import Readers
from ._sampling import FEWEST_SAMPLES, Budget, Sampler, at_least, scattered
from ._spans import LEAST_SAMPLES, MOST_CELLS, Recipe

# Up to this many paths are each sampled as densely as a shared function.
_FEW_PATHS = 16
# Of more, a pilot of this many is probed, at so many times in all, to learn what the rest need.
_PILOT_PATHS, _PROBES = 1024, _FEW_PATHS * FEWEST_SAMPLES
# Fits from a handful of samples are rough, and a probe must not take that for a missed feature.
_LEEWAY = 4.0
# If the pilot's functions are all level between their breaks, this shows that the others are too.
_LEVEL_SAMPLES = 3
# Tables are made for as many paths at a time as have this many rows, which is about 23 MB.
_MOST_ROWS = 1 << 18
# Rates are mostly simple between their breaks. A wall takes more rows the longer the window, so
# its first is this share of the span.
_FIRST_WALL_WINDOW = 1 / 8
# A wall's table is rough, and its error may come about within this share of a row.
_ERROR_BUILDS_UP_IN = 1 / 8


class _Windows(NamedTuple):
    """For each path of the block: when its table ends, and how long its next will last."""

    end: Floats
    length: Floats


class PerPathTables(Readers):
    """Windows double in length. A path stops at the end of its own, until it is covered again."""

    def __init__(self, recipe: Recipe, lanes: Lanes) -> None:
        self._recipe, self._paths, n = recipe, lanes.paths, len(lanes.paths)
        assert lanes.paths.path_index is not None
        self._path_index = lanes.paths.path_index
        self._breaks = recipe.callback.breaks_of(self._path_index)
        first = recipe.scales.span * (1 if recipe.is_rate else _FIRST_WALL_WINDOW)
        self._windows = _Windows(np.full(n, -np.inf), np.full(n, first))
        self._sampler = Sampler(recipe, MOST_CELLS * (4 if n > _FEW_PATHS else 1), self._path_index)
        no_rows = np.zeros((0, recipe.width))
        super().__init__(Table(no_rows, np.zeros(2 * n, np.int32), 0.0, 0.0, lanes.ids), lanes.rows)

    def plan(self, queue: Ints) -> int:
        self._in_use, self._latest = False, slice(None)
        self._forget_if_large()
        uncovered = queue[self._paths.t[queue] >= self._windows.end[queue]]
        self._samples, rows_each = self._pilot(uncovered)
        return _MOST_ROWS // rows_each + 1

    def cover(self, queue: Ints) -> None:
        """Rows are kept only while a path of an earlier batch, or of the latest, may read them."""
        recipe, paths, latest, windows = self._recipe, self._paths, self._latest, self._windows
        self._forget_if_large()
        within = (paths.face[latest] == INSIDE) & (paths.t[latest] < windows.end[latest])
        self._in_use |= within.any()
        self._latest = slice(queue[0], queue[-1] + 1)
        spans, n_paths = self._next_spans(queue)
        if n_paths:
            cells = self._sampler.fit(spans, n_paths, self._samples)
            rows, old = cells.rows, self.table.rows[: None if self._in_use else 0]
            hull, guide = recycled(2, 3 * len(rows)), self.table.guide
            stuck = _finish(
                cells, recipe.bounding, hull, len(old), recipe.scales.t0, guide, windows
            )
            if stuck >= 0:
                recipe.explain(just_after(paths.t[stuck]).item(), self._path_index[[stuck]])
            self.supply(self.table._replace(rows=np.concatenate([old, rows]) if len(old) else rows))
        _lower_goals(queue, windows.end, paths.goal)

    def _forget_if_large(self) -> None:
        if len(self.table.rows) > _MOST_ROWS:
            self._windows.end[:], self._in_use = -np.inf, False

    def _next_spans(self, queue: Ints) -> tuple[Spans, int]:
        """Return the spans of the paths that need a new table, and the number of those paths."""
        recipe, room, count = self._recipe, -1, (self._breaks.shape[1] + 1) * len(queue)
        while count > room:
            room, spans = count, Spans(np.empty((count, 2)), np.empty(count, np.int64))
            count, n_paths = _cut(
                queue,
                self._paths.t,
                self._windows,
                recipe.scales.t_max,
                self._breaks,
                recipe.knots,
                spans,
            )
        return spans.part(slice(count)), n_paths

    def _pilot(self, uncovered: Ints) -> tuple[int, int]:
        """Return the samples for each span, and a guess at the rows for each path."""
        if len(uncovered) <= _FEW_PATHS:
            return FEWEST_SAMPLES, 1
        pilot = uncovered
        if len(uncovered) > _PILOT_PATHS:  # even strides would pick one condition of a tiled design
            pilot = uncovered[
                np.unique((scattered(_PILOT_PATHS) * len(uncovered)).astype(np.int64))
            ]
        least = at_least(_PROBES / len(uncovered) / 2, FEWEST_SAMPLES)
        spans, _ = self._next_spans(pilot)
        budget = Budget(least, FEWEST_SAMPLES, _PROBES, _LEEWAY)
        (rows, _), samples = self._sampler.probed_fit(spans, budget)
        if len(rows) > len(spans.ends):
            samples = at_least(max(samples, 2 * least), FEWEST_SAMPLES)
        elif samples == LEAST_SAMPLES and not rows[:, FIRST:].reshape(-1, STRIDE)[:, 1:4].any():
            samples = _LEVEL_SAMPLES
        return samples, len(rows) // len(pilot) + 1


@kernel
def _cut(
    queue: Ints,
    t: Floats,
    windows: _Windows,
    t_max: float,
    breaks: Floats,
    knots: Floats,
    spans: Spans,
) -> tuple[int, int]:
    """Cut the next windows at the breaks and knots. Count the spans, kept or not, and the paths."""
    count = n_paths = 0
    for path in queue:
        left = t[path]
        if left < windows.end[path]:
            continue
        end = left + max(windows.length[path], 1e-9 * abs(left))
        end, n_paths = t_max if end > t_max - 1e-3 * (end - left) else end, n_paths + 1
        while left < end:
            right = min(end, breaks_around(breaks[path], left)[1], breaks_around(knots, left)[1])
            if count < len(spans.ends):
                spans.ends[count, 0], spans.ends[count, 1], spans.owners[count] = left, right, path
            left, count = right, count + 1
    return count, n_paths


@kernel
def _lower_goals(queue: Ints, end: Floats, goal: Floats) -> None:
    for path in queue:
        goal[path] = min(goal[path], end[path])


@kernel
def _finish(
    cells: Cells,
    bounding: Bounding,
    hull: Floats,
    offset: int,
    t0: float,
    guide: Guide,
    windows: _Windows,
) -> int:
    """Bound each path's rows, and note which they are. Return a path that has none, or -1."""
    (rows, owners), first = cells, 0
    for last in range(len(rows)):
        if last + 1 < len(rows) and owners[last + 1] == owners[last]:
            continue
        path, n = owners[last], bound_table(rows[first : last + 1], bounding, hull)
        if not n:
            return path
        guide[2 * path], guide[2 * path + 1] = offset + first, offset + first + n - 1
        windows.end[path], first = rows[first + n - 1, RIGHT], last + 1
        windows.length[path] = 2 * min(windows.length[path], windows.end[path] - t0)
    error = bounding.tolerance.atol / _ERROR_BUILDS_UP_IN
    for i in range(0 if bounding.is_rate else len(rows)):
        for at in range(FIRST, rows.shape[1], STRIDE):
            if rows[i, at + 2] or rows[i, at + 3]:
                rows[i, at + FALL] += error * rows[i, PER_WIDTH]
                rows[i, at + RISE] += error * rows[i, PER_WIDTH]
    return -1
