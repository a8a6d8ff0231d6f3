"""The compiled walk between two tabulated walls, for dX = (drift - theta X) dt + sigma dW."""

from math import cos, expm1, inf, log, log1p, pi, sqrt
from typing import Any

import numpy as np

from .._curve._cells import FALL, FIRST, RISE, STOP, find_row, value_at
from .._jit import device, kernel
from .._stream._pcg64 import next_bits
from .._types import Floats, Ints
from ._line_shapes import level_of, unit_step

_LANES = 512
_FAR = 1e100
# exp(-45) is the chance of ever coming back that we are willing to ignore.
_ESCAPED = 45.0
DRIFT, SIGMA, THETA, MEAN = range(4)


@device
def _largest_step(
    ratio: Floats, shape: Any, below: float, low: Any, above: float, high: Any
) -> float:
    return min(below * ratio[low, shape], above * ratio[high, shape])


@device
def _normal(first: Any, second: Any) -> float:
    radius = sqrt(-2 * log((np.int64(first >> np.uint64(11)) + 0.5) * 2.0**-53))
    return radius * cos(2 * pi * np.int64(second >> np.uint64(11)) * 2.0**-53)


@kernel
def walk_line(
    state: Ints,
    lower: tuple[Floats, Ints, float, float],
    upper: tuple[Floats, Ints, float, float],
    shapes: tuple[Floats, Floats, Ints, Floats],
    coefficients: Floats,
    delta: float,
    margin: float,
    end: float,
    budget: int,
    until: Floats,
    t: Floats,
    x: Floats,
    face: Ints,
    steps: Ints,
) -> tuple[int, float]:
    """Walk until paths exit, reach `until` or `end`, or `budget` steps are spent.

    Return the steps taken, and the earliest time of a path that has further to go.
    """
    high, low, add_high, add_low = state[0], state[1], state[2], state[3]
    low_rows, low_guide, low_origin, low_scale = lower
    top_rows, top_guide, top_origin, top_scale = upper
    tables, max_time, best, ratio = shapes
    per_path = np.uint64(len(coefficients) > 1)
    ids, times, places = np.empty(_LANES, np.uint64), np.empty(_LANES), np.empty(_LANES)
    goals = np.empty(_LANES)
    work, waiting, queued, live, wave = 0, inf, 0, 0, 0
    while True:
        # Lanes are independent, so a wave's steps overlap in the processor's pipeline.
        while live < _LANES and queued < t.size and work < budget:
            if face[queued] < 0 and t[queued] < min(until[queued], end):
                ids[live], times[live], places[live] = queued, t[queued], x[queued]
                goals[live] = min(until[queued], end)
                steps[queued] -= wave
                live += 1
            queued += 1
        if live == 0:
            break
        kept = np.uint64(0)
        for lane in range(np.uint64(live)):
            path, now, here, goal = ids[lane], times[lane], places[lane], goals[lane]
            if now >= goal or work >= budget:
                t[path], x[path] = now, here
                steps[path] += wave
                continue
            i = find_row(low_rows, low_guide, low_origin, low_scale, now)
            j = find_row(top_rows, top_guide, top_origin, top_scale, now)
            floor, ceiling = value_at(low_rows, i, FIRST, now), value_at(top_rows, j, FIRST, now)
            below, above = min(here - floor, _FAR), min(ceiling - here, _FAR)
            if min(below, above) <= delta + 2.0**-50 * abs(here):
                t[path], x[path], face[path] = now, here, above < below
                steps[path] += wave
                continue

            own = path * per_path
            drift, sigma, theta = (
                coefficients[own, DRIFT],
                coefficients[own, SIGMA],
                coefficients[own, THETA],
            )
            rising, falling = low_rows[i, FIRST + RISE] - drift, top_rows[j, FIRST + FALL] + drift
            mean = coefficients[own, MEAN]
            if theta > 0:
                rising = max(rising, 0.0) + theta * max(floor - mean, 0.0)
                falling = max(falling, 0.0) + theta * max(mean - ceiling, 0.0)
            per_sigma = coefficients[own, 4]
            below, above = (below - margin) * per_sigma, (above - margin) * per_sigma
            rising, falling = rising * per_sigma, falling * per_sigma
            low_level, top_level = level_of(rising * below), level_of(falling * above)
            shape = best[low_level if below < above else top_level]
            eps = _largest_step(ratio, shape, below, low_level, above, top_level)

            limit = min(goal, low_rows[i, STOP], top_rows[j, STOP])
            if limit == inf and max(2 * rising * below, 2 * falling * above) < -_ESCAPED:
                t[path], x[path] = inf, drift * inf
                steps[path] += wave
                continue
            left, landing = limit - now, False
            if eps * eps * max_time[shape] > left:
                if theta > 0:
                    left = expm1(2 * theta * left) / (2 * theta)
                while shape > 0 and eps * eps * max_time[shape] > left:
                    shape -= np.uint8(1)
                    eps = _largest_step(ratio, shape, below, low_level, above, top_level)
                if eps * eps * max_time[shape] > left:
                    eps = sqrt(left / max_time[shape])
                    room = min(below - max(rising, 0.0) * left, above - max(falling, 0.0) * left)
                    landing = room > 0 and 75 * left < room * room

            high, low, bits = next_bits(high, low, add_high, add_low)
            if landing:
                high, low, more = next_bits(high, low, add_high, add_low)
                clock, dw = left, sqrt(left) * _normal(bits, more)
            else:
                clock, dw = unit_step(tables, shape, bits)
                clock, dw = eps * eps * clock, eps * dw
            if theta > 0:
                growth = 2 * theta * clock
                stretch = sqrt(1 + growth)
                here += ((mean - here) * growth + sigma * dw * (1 + stretch)) / (
                    1 + growth + stretch
                )
                clock *= _log1p_ratio(growth)
            else:
                here += drift * clock + sigma * dw
            now = limit if landing else min(now + max(clock, 2.0**-52 * abs(now)), limit)
            ids[kept], times[kept], places[kept], goals[kept] = path, now, here, goal
            kept += np.uint64(1)
        live = np.int64(kept)
        work += live
        wave += 1
    state[0], state[1] = high, low
    for k in range(t.size):
        if face[k] < 0 and t[k] < until[k]:
            waiting = min(waiting, t[k])
    return work, waiting


@device
def _log1p_ratio(z: float) -> float:
    if z < 1e-3:
        return 1 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4 - z / 5)))
    return log1p(z) / z
