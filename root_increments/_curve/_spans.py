"""Sampling a function on spans of time until cubics fit it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._callbacks._callback import Callback
from .._callbacks._per_path import PathIndex, among
from .._scales._problem import Scales
from .._types import Floats, Ints
from ._cells import FIRST, LEFT, RIGHT, STOP, STRIDE
from ._fit import FINEST_CELL, Bounding, Tolerance, fit_cells, longest_misfits, sample_times
from ._poles import average_over_poles

MOST_CELLS = 1_500_000
NO_KNOTS = np.zeros(0)
_SAMPLES_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to tabulate a function, which may jump or kink at `knots`.

    A rate is integrated over time. FALL and RISE then bound its values, not its slopes. Steps
    stop before it grows far beyond `mild`. If it `runs_on`, they ignore jumps to less than that.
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
        return *self.tolerance[:3], self.is_rate, self.mild, self.runs_on

    def values(self, t: Floats, path_index: PathIndex = None) -> Floats:
        values = self.callback.lenient(t, path_index=path_index)
        if self.transform is not None:
            values = self.transform(values)
        return np.ascontiguousarray(values).reshape(-1, len(t))

    def fit(
        self, spans: Floats, samples: int, room: int, owners: Ints, path_index: PathIndex = None
    ) -> Floats:
        """Return at most `room` rows, in order of owner and time, with the owner as their STOP.

        `owners` holds each span's place in `who`.
        """
        rows, filled, has_tiny = np.empty((0, self.width)), 0, False
        end, shortest, rounds = spans[-1, 1], self.scales.span * 2.0**-60, 0
        while len(spans):
            if 2 * len(spans) + filled > room:
                raise ValueError(
                    f"{self.callback.name} varies too fast or too roughly to follow up to "
                    f"t = {end:.6g}; lower t_max, raise delta, declare its jumps with breaks, or "
                    "give a wall its max_speed"
                )
            unresolved, batch = [], max(_SAMPLES_AT_ONCE // samples, 1)
            for first in range(0, len(spans), batch):
                part, own = spans[first : first + batch], owners[first : first + batch]
                times = times_to_sample(part, samples)
                values = self.values(times.ravel(), among(path_index, own)).reshape(
                    -1, *times.shape
                )
                rest = np.empty((len(part) * max(samples // 6, 1), 3))
                if filled + len(rest) > len(rows):  # guess at the whole from the rows so far
                    ahead = (len(spans) - first) * (1 + filled // (first or np.inf))
                    rows, old = np.empty((filled + len(rest) + int(ahead), self.width)), rows
                    rows[:filled] = old[:filled]
                n_rows, n_rest, n_tiny = fit_cells(
                    part, own, times, values, self.tolerance, shortest, rows[filled:], rest
                )
                filled, has_tiny = filled + n_rows, has_tiny or n_tiny > 0
                unresolved += [rest[:n_rest].copy()] if n_rest else []
            rest = np.concatenate(unresolved) if unresolved else rest[:0]
            spans, owners = rest[:, :2].copy(), rest[:, 2].astype(np.int64)
            samples, rounds = 192 if len(spans) < 64 else 24, rounds + 1
        rows = rows[:filled]
        if rounds > 1:
            # Each round's rows are in order, and a stable sort of one key merges such runs at once.
            rows = rows.take((rows[:, STOP] + 1j * rows[:, LEFT]).argsort(kind="stable"), axis=0)
        if has_tiny and self.is_rate:
            self._average_over_poles(rows, shortest, path_index)
        return rows

    def _average_over_poles(self, rows: Floats, shortest: float, path_index: PathIndex) -> None:
        def sample(times: Floats, owners: Ints) -> Floats:
            return self.values(times.ravel(), among(path_index, owners)).reshape(-1, *times.shape)

        tiny = np.maximum(shortest, FINEST_CELL * np.maximum(-rows[:, LEFT], rows[:, RIGHT]))
        average_over_poles(rows, tiny, sample, (self.scales.t0, self.scales.t_max), self.scale)

    def misfits(
        self, rows: Floats, first: Ints, times: Floats, path_index: PathIndex, leeway: float
    ) -> Ints:
        """Try the tables that begin at the rows `first` at further times, a row of them for each.

        Return the longest run of those that each table misses by `leeway` times the tolerance.
        """
        values = self.values(times.ravel(), path_index).reshape(-1, *times.shape)
        longest = np.empty(len(times), np.int64)
        longest_misfits(rows, first, times, values, self.tolerance, leeway, longest)
        return longest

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


def shared_out(samples: int, n_spans: int) -> int:
    """Return the samples for each span. Many knots share them out."""
    return max(samples >> max(n_spans.bit_length() - 4, 0), min(samples, 6))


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
