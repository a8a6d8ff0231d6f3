"""Integrals of a table against exp(rate * u), which are exact for its cubics."""

from math import factorial

import numpy as np

from .._compilation._jit import device
from .._curve._cells import FIRST, LEFT, PER_WIDTH, RIGHT, STRIDE, Table, find_row, value_at
from .._lanes._arithmetic import expm1, log1p
from .._lanes._program import lane_pass
from .._types import Floats

# The series of the integral of s**3 exp(z s) over [0, 1], which is good to rounding for |z| < 1.
_THIRD_MOMENT = tuple(1 / (factorial(j) * (j + 4)) for j in range(17, -1, -1))
# Newton's method stops at this relative error, and bisection ends it within this many rounds.
_CLOSE_ENOUGH, _MOST_ROUNDS = 1e-12, 80


@device
def _moments(z: float) -> tuple[float, float, float, float]:
    """Return the integrals of s**j exp(z s) over [0, 1], by the recurrence's stable direction."""
    growth = 1 + expm1(z)
    if abs(z) >= 1:
        zeroth = (growth - 1) / z
        first = (growth - zeroth) / z
        second = (growth - 2 * first) / z
        return zeroth, first, second, (growth - 3 * second) / z
    third = 0.0
    for coefficient in _THIRD_MOMENT:
        third = third * z + coefficient
    second = (growth - z * third) * (1 / 3)
    first = (growth - z * second) / 2
    return growth - z * first, first, second, third


@device
def _within_row(rows: Floats, i: int, at: int, rate: float, start: float, end: float) -> float:
    """Integrate one cubic times exp(rate (u - start)) from `start` to `end`."""
    s, w = (start - rows[i, LEFT]) * rows[i, PER_WIDTH], (end - start) * rows[i, PER_WIDTH]
    c1, c2, c3 = rows[i, at + 1], rows[i, at + 2], rows[i, at + 3]
    slope, half_bend = c1 + s * (2 * c2 + 3 * s * c3), c2 + 3 * s * c3
    zeroth, first, second, third = _moments(rate * (end - start))
    rest = w * (slope * first + w * (half_bend * second + w * c3 * third))
    return (end - start) * (value_at(rows, i, at, start) * zeroth + rest)


@lane_pass
def weighted_integral(
    n: int, table: Table, rate: Floats, t: Floats, end: Floats, out: Floats
) -> None:
    """out (components, k) = the integral of table(u) exp(rate (u - t)) from t to `end`."""
    rows = table.rows
    for k in range(n):
        first = np.int64(find_row(table, k, t[k]))
        for j in range(len(out)):
            i, start, total = first, t[k], 0.0
            while start < end[k] and i < len(rows):
                stop, weight = min(end[k], rows[i, RIGHT]), 1 + expm1(rate[k] * (start - t[k]))
                total += weight * _within_row(rows, i, FIRST + STRIDE * j, rate[k], start, stop)
                i, start = i + 1, stop
            out[j, k] = total


@lane_pass
def invert_weighted_integral(
    n: int, table: Table, rate: Floats, t: Floats, gain: Floats, end: Floats, out: Floats
) -> None:
    """Find how long after t, by `end`, the first component's weighted integral reaches `gain`."""
    rows = table.rows
    for k in range(n):
        if gain[k] == 0:  # the clock has stalled, and the step lasts until its limit
            out[k] = end[k] - t[k]
            continue
        # `wanted` is what is still to come, with the weight 1 at `start`.
        i, start, wanted = np.int64(find_row(table, k, t[k])), t[k], gain[k]
        while rows[i, RIGHT] < end[k]:
            whole = _within_row(rows, i, FIRST, rate[k], start, rows[i, RIGHT])
            if whole >= wanted:
                break
            wanted = (wanted - whole) / (1 + expm1(rate[k] * (rows[i, RIGHT] - start)))
            i, start = i + 1, rows[i, RIGHT]
        low, high, guess = start, min(end[k], rows[i, RIGHT]), start
        for _ in range(_MOST_ROUNDS):
            excess = _within_row(rows, i, FIRST, rate[k], start, guess) - wanted
            if abs(excess) <= _CLOSE_ENOUGH * wanted:
                break
            low, high = (guess, high) if excess < 0 else (low, guess)
            slope = value_at(rows, i, FIRST, guess) * (1 + expm1(rate[k] * (guess - start)))
            # Newton's step for the pure exponential, which a long step would otherwise overshoot.
            newton = guess + log1p(max(-rate[k] * excess / slope, -0.9)) / rate[k]
            if newton == guess:
                break
            guess = newton if low < newton < high else (low + high) / 2
        out[k] = guess - t[k]
