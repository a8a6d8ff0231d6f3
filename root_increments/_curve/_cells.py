"""The layout of a curve's table, and compiled look-ups in it.

A row is one cell of time. After the shared columns, each component has a cubic in the fraction
of the cell, two bounds that hold until the row's STOP, and its integral up to the cell. FALL and
RISE bound the speed of what the table stands for: a wall's position, or the integral of a rate.
"""

from math import frexp
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._compilation._jit import device, kernel
from .._compilation._vectorise import each, where
from .._lanes._program import lane_pass
from .._lanes._rows import Rows
from .._types import Floats, Ints, Words

LEFT, RIGHT, PER_WIDTH, STOP, FIRST = 0, 1, 2, 3, 4
FALL, RISE, INTEGRAL, STRIDE = 4, 5, 6, 7
Guide: TypeAlias = NDArray[np.int32]
# The guide has 2**11 buckets for each doubling of time, so that most hold a row or two.
_BUCKET_SHIFT = 41
_ONE = 1023 << 52
_NO_GUIDE = np.zeros(2, np.int32)


class Table(NamedTuple):
    """Rows, and a guide to them by the leading bits of 1 + (t - origin) / span.

    With the lanes' `ids`, the guide holds each path's first and last row instead.
    """

    rows: Floats
    guide: Guide
    origin: float
    per_span: float
    ids: Ints = np.zeros(0, np.int64)


class Reading(NamedTuple):
    """Functions of time at the lanes' times, each (components, k). The bounds may be empty."""

    value: Floats
    fall: Floats  # the fastest that it can fall until the lane's stop, which may be negative
    rise: Floats

    @classmethod
    def of(cls, rows: Rows, components: int) -> "Reading":
        block = rows(3, components)
        return cls(block[0], block[1], block[2])


class HeldRows(NamedTuple):
    """A copy of the row that each lane read last. Most steps stay within a row."""

    columns: Floats  # (width of a row, k)
    since: Floats  # the time from which it holds
    owner: Ints  # the path that it belongs to, if each has its own
    missed: Words  # scratch


@device
def _bucket(t: float, origin: float, per_span: float) -> int:
    bits: Any = np.float64(1 + (t - origin) * per_span).view(np.int64)
    return max(bits - _ONE, 0) >> _BUCKET_SHIFT


def build_table(rows: Floats, origin: float, per_span: float) -> Table:
    if len(rows) == 1:
        return Table(rows, _NO_GUIDE, origin, per_span)
    octaves = frexp(1 + (rows[-1, RIGHT] - origin) * per_span)[1]
    guide = np.empty((octaves << (52 - _BUCKET_SHIFT)) + 2, np.int32)
    _fill_guide(rows, origin, per_span, guide)
    return Table(rows, guide, origin, per_span)


@kernel
def _fill_guide(rows: Floats, origin: float, per_span: float, guide: Guide) -> None:
    """For each bucket, the first row that reaches into it."""
    filled = 0
    for i in range(len(rows)):
        reached = _bucket(rows[i, RIGHT], origin, per_span) + 1
        guide[filled:reached] = i
        filled = reached
    guide[filled:] = len(rows) - 1


@device
def find_row(table: Table, k: int, t: float) -> int:
    """Return the row that holds t for lane k, or the last one."""
    rows, guide, origin, per_span, ids = table
    if len(rows) == 1:
        return np.uint64(0)  # type: ignore[return-value]
    bucket = np.uint64(
        2 * ids[k] if ids.size else min(_bucket(t, origin, per_span), len(guide) - 2)
    )
    low, high = np.uint64(guide[bucket]), np.uint64(guide[bucket + np.uint64(1)])
    low += np.uint64((t >= rows[low, RIGHT]) & (low < high))
    if t >= rows[low, RIGHT]:
        while low < high:
            middle = (low + high) >> np.uint64(1)
            if t >= rows[middle, RIGHT]:
                low = middle + np.uint64(1)
            else:
                high = middle
    return low  # type: ignore[return-value]


@device
def value_at(rows: Floats, i: int, at: int, t: float) -> float:
    """Evaluate the component whose columns start at `at`."""
    s, c = (t - rows[i, LEFT]) * rows[i, PER_WIDTH], rows[i, at:]
    return c[0] + s * (c[1] + s * (c[2] + s * c[3]))


@device
def _area(rows: Floats, i: int, at: int, start: float, end: float) -> float:
    """Integrate within one row by Simpson's rule, which is exact and never cancels."""
    ends = value_at(rows, i, at, start) + value_at(rows, i, at, end)
    return (end - start) * (ends + 4 * value_at(rows, i, at, (start + end) / 2)) / 6


@device
def _hold(n: int, table: Table, t: Floats, held: HeldRows) -> None:
    """Fetch the rows of the lanes that have left theirs."""
    rows, ids, missed, misses, count = table.rows, table.ids, held.missed, 0, np.uint64(0)
    for k in each(n):
        is_another = ids.size > 0 and held.owner[k] != ids[k]
        missed[k] = miss = (t[k] < held.since[k]) | (t[k] >= held.columns[RIGHT, k]) | is_another
        misses += miss
    for k in range(n if misses else 0):
        missed[count], count = k, count + missed[k]
    for k in missed[:misses]:
        i = find_row(table, k, t[k])
        for column in range(rows.shape[1]):
            held.columns[column, k] = rows[i, column]
        # The row of an instant overlaps the next.
        held.since[k] = rows[i - np.uint64(1), RIGHT] if i and not ids.size else rows[i, LEFT]
        held.owner[k] = ids[k] if ids.size else 0


@lane_pass
def read(
    n: int, table: Table, held: HeldRows, t: Floats, integrated: bool, out: Reading, stop: Floats
) -> None:
    """out.value = the cubics at t, or their integrals from the table's start.

    If `out` has rows for the bounds, fill those too, and lower `stop` to when they run out.
    """
    rows, row, has_bounds = table.rows, held.columns, len(out.fall) > 0
    if len(rows) == len(out.fall) == 1 and not integrated:  # the one row stays in registers
        for k in each(n):
            out.value[0, k], stop[k] = value_at(rows, 0, FIRST, t[k]), min(stop[k], rows[0, STOP])
            out.fall[0, k], out.rise[0, k] = rows[0, FIRST + FALL], rows[0, FIRST + RISE]
        return
    _hold(n, table, t, held)
    for j in range(len(out.value)):
        c = row[FIRST + STRIDE * j :]
        for k in each(n):
            elapsed = t[k] - row[LEFT, k]
            s, c0, c1, c2, c3 = elapsed * row[PER_WIDTH, k], c[0, k], c[1, k], c[2, k], c[3, k]
            area = c[INTEGRAL, k] + elapsed * (c0 + s * (c1 / 2 + s * (c2 * (1 / 3) + s * c3 / 4)))
            out.value[j, k] = where(integrated, area, c0 + s * (c1 + s * (c2 + s * c3)))
        for k in each(n if has_bounds else 0):
            out.fall[j, k], out.rise[j, k] = c[FALL, k], c[RISE, k]
            stop[k] = min(stop[k], row[STOP, k])


@lane_pass
def integrate(n: int, table: Table, t: Floats, end: Floats, out: Floats) -> None:
    """out = the first component's integral from t to `end`, with no cancellation."""
    rows = table.rows
    for k in range(n):
        first = np.int64(find_row(table, k, t[k]))
        last = np.int64(find_row(table, k, end[k]))
        last -= last > first and rows[last, LEFT] == end[k]
        out[k] = _area(rows, first, FIRST, t[k], min(end[k], rows[first, RIGHT]))
        if last > first:
            between = rows[last, FIRST + INTEGRAL] - rows[first + 1, FIRST + INTEGRAL]
            out[k] += between + _area(rows, last, FIRST, rows[last, LEFT], end[k])


@lane_pass
def invert_integral(
    n: int, table: Table, t: Floats, gain: Floats, end: Floats, out: Floats
) -> None:
    """Find how long after t, by `end`, the first component's integral has grown by `gain`.

    Bisection finds the row, and Newton's method the time within it.
    """
    rows = table.rows
    for k in range(n):
        if gain[k] == 0:  # the clock has stalled, and the step lasts until its limit
            out[k] = end[k] - t[k]
            continue
        i, start, wanted = np.int64(find_row(table, k, t[k])), t[k], gain[k]
        beyond = wanted - _area(rows, i, FIRST, start, rows[i, RIGHT])
        if rows[i, RIGHT] < end[k] and beyond > 0:
            i += 1
            base, last = rows[i, FIRST + INTEGRAL], np.int64(find_row(table, k, end[k]))
            while i < last:
                middle = (i + last + 1) // 2
                if rows[middle, LEFT] < end[k] and rows[middle, FIRST + INTEGRAL] - base < beyond:
                    i = middle
                else:
                    last = middle - 1
            start, wanted = rows[i, LEFT], beyond - (rows[i, FIRST + INTEGRAL] - base)
        low, high, guess = start, min(end[k], rows[i, RIGHT]), start
        for _ in range(80):
            excess = _area(rows, i, FIRST, start, guess) - wanted
            if abs(excess) <= 1e-12 * wanted:
                break
            low, high = (guess, high) if excess < 0 else (low, guess)
            newton = guess - excess / value_at(rows, i, FIRST, guess)
            if newton == guess:
                break
            guess = newton if low < newton < high else (low + high) / 2
        out[k] = guess - t[k]
