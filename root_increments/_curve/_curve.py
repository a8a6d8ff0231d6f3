"""A function of time, tabulated chunk by chunk as paths get there."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .._callbacks import Callback
from .._types import Floats
from . import _cells
from ._cells import FALL, FIRST, INTEGRAL, LEFT, RIGHT, RISE, STOP, STRIDE, Table
from ._fit import all_fit, bound_slopes, fit_cells, sample_times
from ._frame import ROUNDING, Frame, just_after

FEWEST_SAMPLES = 3 << 9
_DENSE_CHUNKS = 2.0**10
_MAX_CELLS = 1_500_000
NO_KNOTS = np.zeros(0)


class Curve:
    """The table of a callback. What it holds for a time never depends on when it was built."""

    def __init__(
        self,
        callback: Callback,
        frame: Frame,
        tolerance: tuple[float, float, float],
        knots: Floats = NO_KNOTS,
        transform: Callable[[Floats], Floats] | None = None,
    ) -> None:
        """`tolerance` is (atol, rtol, centre); the function may jump or kink at `knots`."""
        self._recipe = (callback, frame, tolerance, knots, transform)
        self._callback, self._frame, self._tolerance, self._knots, self._transform = self._recipe
        self._lock = threading.Lock()
        self._table: Table | None = None
        self._end = frame.t0
        self._undefined_at: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._recipe

    def cover(self, t: float) -> Table:
        """Return a table that reaches past t, or to the horizon."""
        with self._lock:
            while self._table is None or self._end <= t and self._end < self._frame.t_max:  # noqa: RUF021
                if self._undefined_at is not None:
                    self._explain(self._undefined_at)
                self._extend()
            return self._table

    def covered(self, table: Table) -> float:
        """Return the time from which `table` must be extended."""
        end = float(table.rows[-1, RIGHT])
        return end if end < self._frame.t_max else np.inf

    def _explain(self, t: float) -> None:
        """Let the user's own exception through, if there is one."""
        self._callback(np.array([t]), finite=False)
        raise ValueError(
            f"{self._callback.name} has no usable value at t = {self._callback.users_time(t):.9g}"
        )

    def _extend(self) -> None:
        frame, start = self._frame, self._end
        end = frame.chunk_end(start)
        rows = self._with_instants(self._fit(start, end), start, end)
        defined = bound_slopes(rows, *self._tolerance)
        undefined_at = None
        if 0 < defined < len(rows) and self._close_off(rows, defined):
            defined += 1
            end = float(rows[defined - 1, RIGHT])
            undefined_at = end
        elif defined < len(rows):
            end = float(rows[defined, LEFT])
            undefined_at = float(np.nextafter(end, np.inf))
        if defined:
            self._table = _cells.build_table(self._joined(rows[:defined]), frame.t0, 1 / frame.span)
        self._end, self._undefined_at = end, undefined_at

    def _close_off(self, rows: Floats, i: int) -> bool:
        """Give row i, the first without a value, the last value there is, for an instant.

        Walls that meet with an infinite slope cover a visible distance in their last few doubles.
        """
        left = rows[i, LEFT]
        values = self._values(
            np.linspace(max(rows[i - 1, LEFT], left - 4096 * np.spacing(left)), left, 4097)
        )
        defined = np.flatnonzero(np.isfinite(values).all(axis=0))
        if defined.size:
            right = left + 16 * np.spacing(abs(left))
            rows[i] = 0.0
            rows[i, [LEFT, RIGHT, STOP]] = left, right, right
            rows[i, FIRST::STRIDE] = values[:, defined[-1]]
        return bool(defined.size)

    def _joined(self, rows: Floats) -> Floats:
        return rows if self._table is None else np.concatenate([self._table.rows, rows])

    def _with_instants(self, rows: Floats, start: float, end: float) -> Floats:
        """Give a row to each knot at which the value differs from those on both sides."""
        if not self._knots.size:
            return rows
        last = np.nextafter(end, np.inf) if end == self._frame.t_max else end
        knots = self._knots[(self._knots >= start) & (self._knots < last)]
        if not knots.size:
            return rows
        values, places = self._values(knots).T, np.searchsorted(rows[:, LEFT], knots)
        cubics = rows[:, FIRST:].reshape(len(rows), -1, STRIDE)[..., :4]
        atol, rtol, centre = self._tolerance
        allowed = atol + rtol * np.abs(values - centre) + 4 * ROUNDING * np.abs(values)
        allowed[np.isinf(values)] = 0.0
        own = ~np.isnan(values).any(axis=1)
        for side, exists in (
            (cubics[places - 1].sum(axis=2), places > 0),
            (cubics[places % len(rows), :, 0], places < len(rows)),
        ):
            own &= ~(exists & ((np.abs(values - side) <= allowed) | (values == side)).all(axis=1))
        instants = np.zeros((own.sum(), rows.shape[1]))
        instants[:, LEFT], instants[:, RIGHT] = knots[own], just_after(knots[own])
        instants[:, FIRST::STRIDE] = values[own]
        return np.insert(rows, places[own], instants, axis=0)

    def _fit(self, start: float, end: float) -> Floats:
        """Fit to few samples, so that the table does not depend on how many there are to check."""
        frame = self._frame
        spans = np.array([[start, end]])
        if self._knots.size:
            cuts = np.r_[start, self._knots[(self._knots > start) & (self._knots < end)], end]
            spans = np.c_[cuts[:-1], cuts[1:]]
        shared = max(len(spans).bit_length() - 4, 0)
        few, many = (max(samples >> shared, 6) for samples in (FEWEST_SAMPLES, frame.samples))
        rows = self._fit_spans(spans, few)
        if many > few and start - frame.t0 < _DENSE_CHUNKS * frame.span:
            inside = _sample_times(spans, many)[1].ravel()
            if not all_fit(rows, inside, self._values(inside), *self._tolerance):
                return self._fit_spans(spans, many)
        return rows

    def _fit_spans(self, spans: Floats, samples: int) -> Floats:
        frame, end = self._frame, spans[-1, 1]
        parts: list[Floats] = []
        cells = 0 if self._table is None else len(self._table.rows)
        while len(spans):
            if cells + 2 * len(spans) > _MAX_CELLS + 3 * len(self._knots):
                raise ValueError(
                    f"{self._callback.name} varies too fast or too roughly to follow up to "
                    f"t = {end:.6g}; lower t_max, raise delta, or give a wall its max_speed"
                )
            unresolved = []
            batch = max((1 << 20) // samples, 1)
            for first in range(0, len(spans), batch):
                times, inside = _sample_times(spans[first : first + batch], samples)
                values = self._values(inside.ravel()).reshape(-1, *times.shape)
                rows = np.empty((times.size // 6, FIRST + STRIDE * len(values)))
                rest, shortest = np.empty((len(rows), 2)), frame.span * 2.0**-60
                n_rows, n_rest = fit_cells(times, values, *self._tolerance, shortest, rows, rest)
                parts.append(rows[:n_rows].copy())
                unresolved.append(rest[:n_rest])
                cells += n_rows
            spans = np.concatenate(unresolved) if len(unresolved) > 1 else unresolved[0]
            samples = 192 if len(spans) < 64 else 24
        if len(parts) == 1:
            return parts[0]
        rows = np.concatenate(parts)
        return rows[np.argsort(rows[:, LEFT])]

    def _values(self, t: Floats) -> Floats:
        values = self._callback.lenient(t)
        if self._transform is not None:
            values = self._transform(values)
        return np.ascontiguousarray(values).reshape(-1, len(t))


class Rate(Curve):
    """A curve that is integrated over time. FALL and RISE bound its values, not its slopes."""

    def _joined(self, rows: Floats) -> Floats:
        width = rows[:, RIGHT] - rows[:, LEFT]
        for at in range(FIRST, rows.shape[1], STRIDE):
            cubic = rows[:, at : at + 4]
            if not np.isfinite(cubic).all():
                time = rows[np.argmin(np.isfinite(cubic[:, 0])), LEFT]
                raise ValueError(f"{self._callback.name} is infinite at t = {time:.9g}")
            hull = cubic @ np.array([[3, 3, 3, 3], [0, 1, 2, 3], [0, 0, 1, 3], [0, 0, 0, 3]]) / 3
            rows[::-1, at + FALL] = np.maximum.accumulate(-hull.min(axis=1)[::-1])
            rows[::-1, at + RISE] = np.maximum.accumulate(hull.max(axis=1)[::-1])
            gains = width * hull.mean(axis=1)
            before = 0.0
            if self._table is not None:
                last = self._table.rows[-1]
                mean = last[at : at + 4] @ [1, 1 / 2, 1 / 3, 1 / 4]
                before = last[at + INTEGRAL] + (last[RIGHT] - last[LEFT]) * mean
            rows[:, at + INTEGRAL] = np.cumsum(np.r_[before, gains[:-1]])
        return super()._joined(rows)


def _sample_times(spans: Floats, samples: int) -> tuple[Floats, Floats]:
    times, inside = np.empty((2, len(spans), samples + 1))
    sample_times(spans, _fractions(samples), times, inside)
    return times, inside


@cache
def _fractions(samples: int) -> Floats:
    """Nearly even points in [0, 1], jittered so that no frequency can hide between them."""
    index = np.arange(samples + 1.0)
    index[1:-1] += 0.4 * (index[1:-1] ** 2 * 0.6180339887498949 % 1 - 0.5)
    return index / samples
