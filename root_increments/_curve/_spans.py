"""Sampling a function on spans of time until cubics fit it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._callbacks._callback import Callback
from .._callbacks._per_path import PathIndex, among
from .._lanes._rows import recycled
from .._scales._problem import Scales
from .._types import Floats, Ints
from ._cells import FIRST, LEFT, RIGHT, STRIDE
from ._fit import (
    FINEST_CELL,
    Bounding,
    Cells,
    Spans,
    Tolerance,
    fit_cells,
    sample_times,
)
from ._poles import average_over_poles

# The most rows that a table may have, which is about 130 MB.
MOST_CELLS = 1_500_000
NO_KNOTS = np.zeros(0)
# Four samples fix a cubic, and with this many intervals three more check it.
LEAST_SAMPLES = 6
# A call of the function gets this many times, which trades Python's cost against the cache.
_SAMPLES_AT_ONCE = 1 << 16
# Where a fit has failed it is sampled again. A few spans get many samples, to save rounds.
_FEW_SPANS, _SAMPLES_IF_FEW, _SAMPLES_IF_MANY = 64, 192, 24
# No cell is shorter than this share of the span, though doubles near 0 would allow it.
_SHORTEST_CELL = 2.0**-60


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to tabulate a function, which may jump or kink at `knots`.

    A rate is integrated over time. Steps stop
    before it grows far beyond `mild`. If it `runs_on`, they ignore jumps to less than that.
    `scale` is the size of its integral that matters to the problem.
    """

    callback: Callback
    scales: Scales
    tolerance: Tolerance
    knots: Floats
    transform: Callable[[Floats], Floats] | None = None
    is_rate: bool = False
    mild: float = np.inf
    runs_on: bool = False
    scale: float = 0.0

    @property
    def width(self) -> int:
        return FIRST + STRIDE * (self.callback.shape or (1,))[0]

    @property
    def bounding(self) -> Bounding:
        return Bounding(self.tolerance, self.is_rate, self.mild, self.runs_on)

    def values(self, t: Floats, path_index: PathIndex = None) -> Floats:
        values = self.callback.lenient(t, path_index=path_index)
        if self.transform is not None:
            values = self.transform(values)
        return np.ascontiguousarray(values).reshape(-1, len(t))

    def fit(
        self, spans: Spans, samples: int, most_rows: int, path_index: PathIndex = None
    ) -> Cells:
        """Sample the spans, and again more finely wherever no cubic fits.

        A span's owner is its place in `path_index`.
        """
        cells, filled, has_tiny = Cells(np.empty((0, self.width)), spans.owners[:0]), 0, False
        end, shortest, rounds = spans.ends[-1, 1], self.scales.span * _SHORTEST_CELL, 0
        while count := len(spans.ends):
            if 2 * count + filled > most_rows:
                raise ValueError(
                    f"{self.callback.name} varies too fast or too roughly to follow up to "
                    f"t = {end:.6g}; lower t_max, raise delta, declare its jumps with breaks, or "
                    "give a wall its max_speed"
                )
            unresolved, batch = [], max(_SAMPLES_AT_ONCE // samples, 1)
            for first in range(0, count, batch):
                part = spans.part(slice(first, first + batch)) if batch < count else spans
                times = times_to_sample(part.ends, samples)
                values = self.values(times.ravel(), among(path_index, part.owners))
                most = len(times) * max(samples // LEAST_SAMPLES, 1)
                if filled + most > len(cells.rows):  # guess at the whole from the rows so far
                    ahead = int((count - first) * (1 + filled // (first or np.inf)))
                    cells = _grown(cells, filled, filled + most + ahead)
                rest = Spans(np.empty((most, 2)), np.empty(most, np.int64))
                free = Cells(cells.rows[filled:], cells.owners[filled:])
                n_rows, n_rest, n_tiny = fit_cells(
                    part,
                    times,
                    values.reshape(-1, *times.shape),
                    self.tolerance,
                    shortest,
                    free,
                    rest,
                )
                filled, has_tiny = filled + n_rows, has_tiny or n_tiny > 0
                unresolved += [rest.part(np.arange(n_rest))] if n_rest else []
            rounds += 1
            if not unresolved:
                break
            spans = Spans(*map(np.concatenate, zip(*unresolved, strict=True)))
            samples = _SAMPLES_IF_FEW if len(spans.ends) < _FEW_SPANS else _SAMPLES_IF_MANY
        cells = Cells(cells.rows[:filled], cells.owners[:filled])
        if rounds > 1:
            # Each round's rows are in order, and a stable sort of one key merges such runs at once.
            order = (cells.owners + 1j * cells.rows[:, LEFT]).argsort(kind="stable")
            cells = Cells(cells.rows.take(order, axis=0), cells.owners[order])
        if has_tiny and self.is_rate:
            self._average_over_poles(cells, shortest, path_index)
        return cells

    def _average_over_poles(self, cells: Cells, shortest: float, path_index: PathIndex) -> None:
        def sample(times: Floats, owners: Ints) -> Floats:
            return self.values(times.ravel(), among(path_index, owners)).reshape(-1, *times.shape)

        sizes = np.maximum(-cells.rows[:, LEFT], cells.rows[:, RIGHT])
        tiny = np.maximum(shortest, FINEST_CELL * sizes)
        average_over_poles(cells, tiny, sample, (self.scales.t0, self.scales.t_max), self.scale)

    def explain(self, t: float, path_index: PathIndex = None) -> None:
        """Raise for a time without a value; the user's own exception, if there is one."""
        self.callback(np.array([t]), finite=False, path_index=path_index)
        name, when = self.callback.name, round(self.callback.users_time(t), 100)
        if self.is_rate:
            raise ValueError(
                f"{name} is infinite at t = {when:.9g} and is not integrable there, or too nearly "
                "so: a drift, or the square of a sigma, may grow only like |t|**-p with p below 1; "
                "change it, or keep that time out of the run with t0 and t_max"
            )
        raise ValueError(f"{name} has no usable value at t = {when:.9g}")


def _grown(cells: Cells, filled: int, length: int) -> Cells:
    grown = Cells(recycled(length, cells.rows.shape[1]), np.empty(length, np.int64))
    if filled:
        grown.rows[:filled], grown.owners[:filled] = cells.rows[:filled], cells.owners[:filled]
    return grown


def times_to_sample(spans: Floats, samples: int) -> Floats:
    times = np.empty((len(spans), samples + 1))
    sample_times(spans, _fractions(samples), times)
    return times


@cache
def _fractions(samples: int) -> Floats:
    """Nearly even points in [0, 1], jittered so that no frequency can hide between them."""
    index = np.arange(samples + 1.0)
    index[1:-1] += 0.4 * (index[1:-1] ** 2 * 0.6180339887498949 % 1 - 0.5)
    return index / samples
