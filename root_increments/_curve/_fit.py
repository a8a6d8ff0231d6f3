"""Cut samples of a function into cubic cells, and bound the slopes between them."""

from typing import NamedTuple

import numpy as np

from .._compilation._jit import device, kernel
from .._scales._rounding import ROUNDING, just_after_one
from .._types import Floats, Ints
from ._cells import FALL, FIRST, INTEGRAL, LEFT, PER_WIDTH, RIGHT, RISE, STOP, STRIDE, value_at

_THIRD = 1 / 3
# A bound that is this many times the present value would make steps far too short.
_MOST_GROWTH = 4.0
# However small a cell's share of an integral is, its cubic must be this close, so that it keeps
# the function's sign.
_LOOSEST = 1e-3
# A cell shorter than this share of its time has too few doubles in it to be split.
FINEST_CELL = 512 * ROUNDING


class Tolerance(NamedTuple):
    """A cubic may be off by atol + rtol |value - centre|, and by `area` more in its integral."""

    atol: float
    rtol: float
    centre: float = 0.0
    area: float = 0.0


class Bounding(NamedTuple):
    """How a table's bounds are found. `Recipe` explains the fields."""

    tolerance: Tolerance
    is_rate: bool
    mild: float
    runs_on: bool


class Spans(NamedTuple):
    """Stretches of time, each of one path's function or, with the owner 0, of a shared one."""

    ends: Floats  # (n, 2)
    owners: Ints

    def part(self, which: slice | Ints) -> "Spans":
        return Spans(self.ends[which], self.owners[which])


class Cells(NamedTuple):
    """The rows of some tables, in order of their owner and of time."""

    rows: Floats
    owners: Ints


@device
def _allowed_error(tolerance: Tolerance, value: float, per_width: float) -> float:
    for_area = min(tolerance.area * per_width, _LOOSEST * abs(value))
    return tolerance.atol + tolerance.rtol * abs(value - tolerance.centre) + for_area


@kernel
def sample_times(spans: Floats, fractions: Floats, times: Floats) -> None:
    """Ends are read from just inside, which gives one-sided limits at jumps and poles."""
    for i in range(len(spans)):
        left, right = spans[i, 0], spans[i, 1]
        for k in range(fractions.size):
            times[i, k] = left + (right - left) * fractions[k]
        times[i, 0], times[i, -1] = just_after_one(left), -just_after_one(-right)


@kernel
def longest_misfits(
    rows: Floats,
    first: Ints,
    times: Floats,
    values: Floats,
    tolerance: Tolerance,
    leeway: float,
    longest: Ints,
) -> None:
    """Find the most further samples in a row that each table misses. Its times are in order."""
    for table in range(len(times)):
        i, run, longest[table] = first[table], 0, 0
        for k in range(times.shape[1]):
            t, run = times[table, k], run + 1
            while i + 1 < first[table + 1] and t >= rows[i, RIGHT]:
                i += 1
            fits = True
            for j in range(len(values)):
                at, value = FIRST + STRIDE * j, values[j, table, k]
                fitted, slope = value_at(rows, i, at, t), rows[i, at + 1] * rows[i, PER_WIDTH]
                noise = 4 * ROUNDING * (abs(fitted) + abs(slope * t))
                allowed = leeway * _allowed_error(tolerance, fitted, rows[i, PER_WIDTH])
                close = abs(fitted - value) < 1.5 * allowed + noise
                fits &= (close and abs(fitted) < np.inf) or fitted == value or fitted != fitted
            run = 0 if fits else run
            longest[table] = max(longest[table], run)


@device
def _is_constant(v: Floats, a: int, b: int) -> bool:
    for k in range(b, a, -1):
        if v[np.uint64(k)] != v[a] and not (np.isnan(v[k]) and np.isnan(v[a])):
            return False
    return True


@device
def _fit_cubic(t: Floats, v: Floats, a: int, b: int, tolerance: Tolerance, cubic: Floats) -> bool:
    """Pass a cubic through four of the samples a to b, and say if it matches all the rest."""
    cubic[0], cubic[1], cubic[2], cubic[3] = v[a], 0.0, 0.0, 0.0
    is_constant = _is_constant(v, a, b)
    if is_constant or b - a < 6:
        return is_constant
    third, per_width = (b - a) // 3, 1 / (t[b] - t[a])
    p, q = (t[a + third] - t[a]) * per_width, (t[b - third] - t[a]) * per_width
    by_p, by_q, by_end = (v[a + third] - v[a]) / p, (v[b - third] - v[a]) / q, v[b] - v[a]
    bend = (by_q - by_p) / (q - p)
    c3 = ((by_end - by_p) / (1 - p) - bend) / (1 - q)
    c1, c2 = by_p - bend * p + c3 * p * q, bend - c3 * (p + q)
    steepest = (abs(c1) + abs(c2) + abs(c3)) * per_width
    noise = ROUNDING * (max(abs(v[a]), abs(v[b])) + steepest * max(abs(t[a]), abs(t[b])))
    if not np.isfinite(noise):
        return False
    for k in range(a + 1, b):
        s = (t[k] - t[a]) * per_width
        error = abs(v[a] + s * (c1 + s * (c2 + s * c3)) - v[k])
        if not error < noise + _allowed_error(tolerance, v[k], per_width):
            return False
    cubic[1], cubic[2], cubic[3] = c1, c2, c3
    return True


@kernel
def fit_cells(
    spans: Spans,
    times: Floats,
    values: Floats,
    tolerance: Tolerance,
    shortest: float,
    cells: Cells,
    unresolved: Spans,
) -> tuple[int, int, int]:
    """Halve each span until cubics fit. Count the rows, the spans left, and the tiny cells.

    A span has 3 * 2**k + 1 samples. One too short to split is tiny, and becomes a constant.
    `times` is (spans, samples) and `values` is (components, spans, samples).
    """
    m, n = len(values), times.shape[1] - 1
    n_rows = n_unresolved = n_tiny = 0
    for piece in range(len(times)):
        t, a, length = times[piece], 0, n
        t[0], t[n] = spans.ends[piece, 0], spans.ends[piece, 1]
        while a < n:
            b, row, fits = a + length, cells.rows[n_rows], True
            for j in range(m):
                at = FIRST + STRIDE * j
                fits &= _fit_cubic(t, values[j, piece], a, b, tolerance, row[at : at + 4])
            if t[b] - t[a] < max(shortest, FINEST_CELL * max(abs(t[a]), abs(t[b]))):
                fits, n_tiny = True, n_tiny + 1
                for at in range(FIRST, row.size, STRIDE):
                    row[at + 1] = row[at + 2] = row[at + 3] = 0.0
            if not fits and length > 6:
                length //= 2
                continue
            if not fits:
                unresolved.ends[n_unresolved, 0], unresolved.ends[n_unresolved, 1] = t[a], t[b]
                unresolved.owners[n_unresolved] = spans.owners[piece]
                n_unresolved += 1
            elif t[b] > t[a]:
                row[LEFT], row[RIGHT], row[PER_WIDTH] = t[a], t[b], 1 / (t[b] - t[a])
                cells.owners[n_rows], n_rows = spans.owners[piece], n_rows + 1
            a = b
            while a < n and a % (2 * length) == 0:
                length *= 2
    return n_rows, n_unresolved, n_tiny


@device
def _joins(rows: Floats, i: int, atol: float, rtol: float, centre: float) -> bool:
    """Say if every component runs from row i into the next without a jump."""
    for at in range(FIRST, rows.shape[1], STRIDE):
        start = rows[i + 1, at]
        end = rows[i, at] + rows[i, at + 1] + rows[i, at + 2] + rows[i, at + 3]
        slope = abs(rows[i + 1, at + 1]) * rows[i + 1, PER_WIDTH]
        noise = ROUNDING * (abs(start) + slope * abs(rows[i, RIGHT]))
        if start != end and not abs(start - end) < atol / 4 + noise + rtol * abs(start - centre):
            return False
    return True


@device
def _mark_stops(rows: Floats, bounding: Bounding) -> int:
    """Fill in STOP, and return the number of rows before the first NaN or infinite rate."""
    (atol, rtol, centre, _), is_rate, mild, runs_on = bounding
    n, later = len(rows), 0.0
    for i in range(n - 1, -1, -1):
        size = 0.0
        for at in range(FIRST, rows.shape[1], STRIDE):
            most = abs(rows[i, at]) + abs(rows[i, at + 1] + rows[i, at + 2] + rows[i, at + 3])
            usable = most < np.inf or (most == np.inf and not is_rate)
            n, size = (n, max(size, most)) if usable else (i, np.inf)
        joined = i + 1 < len(rows) and later <= max(_MOST_GROWTH * size, mild)
        joined = joined and ((runs_on and later < mild) or _joins(rows, i, atol, rtol, centre))
        rows[i, STOP] = rows[i + 1, STOP] if joined else rows[i, RIGHT]
        later = max(later, size) if joined else size
    return n


@device
def _bound_values(rows: Floats, n: int) -> None:
    for at in range(FIRST, rows.shape[1], STRIDE):
        total, fall, rise = 0.0, -np.inf, -np.inf
        for i in range(n):
            c0, c1, c2, c3 = rows[i, at], rows[i, at + 1], rows[i, at + 2], rows[i, at + 3]
            rows[i, at + INTEGRAL] = total
            total += (rows[i, RIGHT] - rows[i, LEFT]) * (c0 + c1 / 2 + c2 * _THIRD + c3 / 4)
        for i in range(n - 1, -1, -1):
            c0, c1, c2, c3 = rows[i, at], rows[i, at + 1], rows[i, at + 2], rows[i, at + 3]
            if rows[i, STOP] == rows[i, RIGHT]:
                fall = rise = -np.inf
            for point in (c0, c0 + c1 * _THIRD, c0 + (2 * c1 + c2) * _THIRD, c0 + c1 + c2 + c3):
                fall, rise = max(fall, -point), max(rise, point)
            rows[i, at + FALL], rows[i, at + RISE] = fall, rise


@device
def _bound_slopes(rows: Floats, n: int, hull: Floats) -> None:
    """A cubic lies in the hull of its Bezier points, so a hull swept backwards bounds chords."""
    run, drop = hull[0], hull[1]
    for at in range(FIRST, rows.shape[1], STRIDE):
        for column, sign in ((at + FALL, -_THIRD), (at + RISE, _THIRD)):
            edges = 0
            for i in range(n - 1, -1, -1):
                if rows[i, STOP] == rows[i, RIGHT]:
                    edges = 0
                c1, c2, c3 = rows[i, at + 1], rows[i, at + 2], rows[i, at + 3]
                steepest = drop[edges - 1] / run[edges - 1] if edges else -np.inf
                for change in (c1 + 2 * c2 + 3 * c3, c1 + c2, c1):
                    time, gain = (rows[i, RIGHT] - rows[i, LEFT]) * _THIRD, sign * change
                    while edges and drop[edges - 1] / run[edges - 1] >= gain / time:
                        edges -= 1
                        time, gain = time + run[edges], gain + drop[edges]
                    run[edges], drop[edges] = time, gain
                    edges += 1
                    steepest = max(steepest, gain / time)
                rows[i, column] = steepest


@device
def bound_table(rows: Floats, bounding: Bounding, hull: Floats) -> int:
    """Fill in STOP and the bounds, and return the number of usable rows.

    FALL and RISE bound a rate's values until STOP, and else the chord from any time in the row to
    any later time before STOP.
    """
    n, is_rate = _mark_stops(rows, bounding), bounding.is_rate
    if is_rate:
        _bound_values(rows, n)
    else:
        _bound_slopes(rows, n, hull)
    return n


@kernel
def bound_rows(rows: Floats, bounding: Bounding, hull: Floats) -> int:
    return bound_table(rows, bounding, hull)
