"""The compiled walk between two tabulated walls, for dX = (drift + theta (mean - X)) dt + sigma dW.

Paths take turns in a fixed set of lanes. A wave is split into short passes over the lanes, so that
all but the table look-ups vectorise; a finished lane is refilled in place.
"""

from math import cos, expm1, inf, log, log1p, pi, sqrt
from typing import Any

import numpy as np

from .._curve._cells import FALL, FIRST, LEFT, PER_WIDTH, RIGHT, RISE, STOP, find_row, value_at
from .._curve._frame import ROUNDING
from .._jit import device, kernel
from .._stream._pcg64 import next_bits
from .._stream._steps import gaussian_ratio
from .._types import Floats, Ints
from ._line_shapes import LEAST_CROWDING, level_of, unit_step

DRIFT, SIGMA, THETA, MEAN = range(4)
_PER_SIGMA, _TIME, _PLACE, _GOAL, _LIMIT, _FLOOR, _CEILING, _RISING, _FALLING = range(4, 13)
_BELOW, _ABOVE, _CLEAR, _CLOCK, _MOVE, _CROWDING = range(13, 19)
_LOW_CROWDING, _TOP_CROWDING, _N_FIELDS = range(19, 22)
_LANES = 120
_FAR = 1e75
# exp(-45) is the chance of ever coming back that we are willing to ignore.
_ESCAPED = 45.0
_SERIES_UP_TO = 1.0
_HORIZON_WEIGHT = 2.0


@device
def _at(field: int, lane: Any) -> Any:
    """Fields lie a constant distance apart in one array, so the compiler sees no overlap."""
    return np.uint64(field * _LANES) + np.uint64(lane)


@device
def _read_wall(
    wall: Any, column: int, level: int, speed: int, earlier: int, lanes: Floats, live: int
) -> None:
    rows, guide, origin, per_span = wall
    if len(rows) == 1:
        left, per_width, stop, bound = (
            rows[0, LEFT],
            rows[0, PER_WIDTH],
            rows[0, STOP],
            rows[0, FIRST + column],
        )
        c0, c1, c2, c3 = rows[0, FIRST], rows[0, FIRST + 1], rows[0, FIRST + 2], rows[0, FIRST + 3]
        for k in range(live):
            s = (lanes[_at(_TIME, k)] - left) * per_width
            lanes[_at(level, k)] = c0 + s * (c1 + s * (c2 + s * c3))
            lanes[_at(speed, k)] = bound
            lanes[_at(_LIMIT, k)] = min(lanes[_at(earlier, k)], stop)
        return
    for k in range(live):
        now = lanes[_at(_TIME, k)]
        i = find_row(rows, guide, origin, per_span, now)
        lanes[_at(level, k)] = value_at(rows, i, FIRST, now)
        lanes[_at(speed, k)] = rows[i, FIRST + column]
        lanes[_at(_LIMIT, k)] = min(lanes[_at(earlier, k)], rows[i, STOP])


@device
def _add_reversion(lanes: Floats, live: int) -> None:
    """Seen by the Brownian motion, a wall beyond which the mean lies comes closer."""
    for k in range(live):
        theta, mean = lanes[_at(THETA, k)], lanes[_at(MEAN, k)]
        pull_down = theta * max(lanes[_at(_FLOOR, k)] - mean, 0.0)
        pull_up = theta * max(mean - lanes[_at(_CEILING, k)], 0.0)
        lanes[_at(_RISING, k)] = max(lanes[_at(_RISING, k)], 0.0) + pull_down
        lanes[_at(_FALLING, k)] = max(lanes[_at(_FALLING, k)], 0.0) + pull_up


@device
def _measure(lanes: Floats, live: int, delta: float, margin: float) -> None:
    """Put distances and closing speeds in units of the noise. A lane is done unless CLEAR > 0."""
    for k in range(live):
        here, drift, per_sigma = (
            lanes[_at(_PLACE, k)],
            lanes[_at(DRIFT, k)],
            lanes[_at(_PER_SIGMA, k)],
        )
        below, above = here - lanes[_at(_FLOOR, k)], lanes[_at(_CEILING, k)] - here
        clear = min(below, above) - (delta + ROUNDING * abs(here))
        lanes[_at(_CLEAR, k)] = min(clear, lanes[_at(_GOAL, k)] - lanes[_at(_TIME, k)])
        lanes[_at(_BELOW, k)] = min((below - margin) * per_sigma, _FAR)
        lanes[_at(_ABOVE, k)] = min((above - margin) * per_sigma, _FAR)
        lanes[_at(_RISING, k)] = (lanes[_at(_RISING, k)] - drift) * per_sigma
        lanes[_at(_FALLING, k)] = (lanes[_at(_FALLING, k)] + drift) * per_sigma
    # The shape must suit the nearer wall, but its cap may be held back by the other or by time.
    for k in range(live):
        below, above = lanes[_at(_BELOW, k)], lanes[_at(_ABOVE, k)]
        urgency = max(lanes[_at(_RISING, k)] * above, lanes[_at(_FALLING, k)] * below)
        left = min(lanes[_at(_LIMIT, k)] - lanes[_at(_TIME, k)], _FAR)
        urgency = max(urgency * left, _HORIZON_WEIGHT * below * above) / (below * above * left)
        lanes[_at(_CROWDING, k)] = max(LEAST_CROWDING, min(below, above) ** 2 * urgency)
        lanes[_at(_LOW_CROWDING, k)] = max(LEAST_CROWDING, lanes[_at(_RISING, k)] * below)
        lanes[_at(_TOP_CROWDING, k)] = max(LEAST_CROWDING, lanes[_at(_FALLING, k)] * above)


@device
def _normal(first: Any, second: Any) -> float:
    radius = sqrt(-2 * log((np.int64(first >> np.uint64(11)) + 0.5) * 2.0**-53))
    return radius * cos(2 * pi * np.int64(second >> np.uint64(11)) * 2.0**-53)


@device
def _choose(lanes: Floats, live: int, shapes: Any, chosen: Ints, awkward: Ints) -> int:
    """Put each lane's eps in MOVE. List, and count, the lanes that are done or short of time."""
    _, max_time, best, ratio = shapes
    n_awkward = np.uint64(0)
    for k in range(live):
        shape = np.uint64(best[level_of(lanes[_at(_CROWDING, k)])])
        from_below = lanes[_at(_BELOW, k)] * ratio[level_of(lanes[_at(_LOW_CROWDING, k)]), shape]
        from_above = lanes[_at(_ABOVE, k)] * ratio[level_of(lanes[_at(_TOP_CROWDING, k)]), shape]
        eps = min(from_below, from_above)
        lanes[_at(_MOVE, k)], chosen[k] = eps, shape
        spare = lanes[_at(_LIMIT, k)] - lanes[_at(_TIME, k)] - eps * eps * max_time[shape]
        awkward[n_awkward] = k
        n_awkward += np.uint64(not min(lanes[_at(_CLEAR, k)], spare) > 0)
    return np.int64(n_awkward)  # type: ignore[return-value]


@device
def _draw(lanes: Floats, live: int, tables: Floats, chosen: Ints, state: Ints, bits: Ints) -> None:
    high, low, add_high, add_low = state[0], state[1], state[2], state[3]
    for k in range(live):
        high, low, bits[k] = next_bits(high, low, add_high, add_low)
    state[0], state[1] = high, low
    for k in range(live):
        eps = lanes[_at(_MOVE, k)]
        clock, move = unit_step(tables, chosen[k], bits[k])
        lanes[_at(_CLOCK, k)], lanes[_at(_MOVE, k)] = eps * eps * clock, eps * move


@device
def _redraw_in_time(
    lanes: Floats, k: int, shapes: Any, boldest: Any, bits: Any, state: Ints
) -> None:
    """Turn the lane's bits into a step that ends by its limit: a tamer shape, or the landing."""
    tables, max_time, _, ratio = shapes
    below, above = lanes[_at(_BELOW, k)], lanes[_at(_ABOVE, k)]
    low, top = level_of(lanes[_at(_LOW_CROWDING, k)]), level_of(lanes[_at(_TOP_CROWDING, k)])
    left, theta = lanes[_at(_LIMIT, k)] - lanes[_at(_TIME, k)], lanes[_at(THETA, k)]
    if theta > 0:
        left = expm1(2 * theta * left) / (2 * theta)
    rising, falling = max(lanes[_at(_RISING, k)], 0.0), max(lanes[_at(_FALLING, k)], 0.0)
    room = min(below - rising * left, above - falling * left)
    if room > 0 and gaussian_ratio(1) * left < room * room:
        state[0], state[1], more = next_bits(state[0], state[1], state[2], state[3])
        lanes[_at(_CLOCK, k)], lanes[_at(_MOVE, k)] = left, sqrt(left) * _normal(bits, more)
        lanes[_at(_TIME, k)] = lanes[_at(_LIMIT, k)]
        return
    for shape in range(np.int64(boldest), -1, -1):
        eps = min(below * ratio[low, shape], above * ratio[top, shape])
        if eps * eps * max_time[shape] <= left:
            break
    eps = min(eps, sqrt(left / max_time[shape]))
    clock, move = unit_step(tables, shape, bits)
    lanes[_at(_CLOCK, k)], lanes[_at(_MOVE, k)] = eps * eps * clock, eps * move


@device
def _move(lanes: Floats, live: int) -> None:
    for k in range(live):
        noise = lanes[_at(SIGMA, k)] * lanes[_at(_MOVE, k)]
        lanes[_at(_PLACE, k)] += lanes[_at(DRIFT, k)] * lanes[_at(_CLOCK, k)] + noise


@device
def _move_reverting(lanes: Floats, live: int) -> None:
    """Move as `MeanReverting` does, and turn each clock into the time log1p(growth) / (2 theta)."""
    for k in range(live):
        clock, here = lanes[_at(_CLOCK, k)], lanes[_at(_PLACE, k)]
        growth = 2 * lanes[_at(THETA, k)] * clock
        stretch = sqrt(1 + growth)
        inverse = 1 / (stretch * (1 + stretch))
        noise = lanes[_at(SIGMA, k)] * lanes[_at(_MOVE, k)] * (1 + stretch)
        lanes[_at(_PLACE, k)] += ((lanes[_at(MEAN, k)] - here) * growth + noise) * inverse
        # log1p(growth) = 4 atanh(growth * weight), whose series vectorises where log1p does not.
        weight = (inverse * stretch) ** 2
        u = (growth * weight) ** 2
        tail = 1 / 9 + u * (1 / 11 + u * (1 / 13 + u * (1 / 15 + u / 17)))
        lanes[_at(_CLOCK, k)] = (
            4 * clock * weight * (1 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * tail))))
        )
        lanes[_at(_MOVE, k)] = growth
    for k in range(live):
        if lanes[_at(_MOVE, k)] > _SERIES_UP_TO:
            lanes[_at(_CLOCK, k)] = log1p(lanes[_at(_MOVE, k)]) / (2 * lanes[_at(THETA, k)])


@device
def _tick(lanes: Floats, live: int) -> None:
    for k in range(live):
        now = lanes[_at(_TIME, k)]
        later = now + max(lanes[_at(_CLOCK, k)], 2.0**-52 * abs(now))
        lanes[_at(_TIME, k)] = min(later, lanes[_at(_LIMIT, k)])


@device
def _release_escaped(lanes: Floats, live: int) -> None:
    """Send to infinity the paths that have drifted too far from their one fixed wall to return."""
    for k in range(live):
        below, above = lanes[_at(_BELOW, k)], lanes[_at(_ABOVE, k)]
        closing = (
            lanes[_at(_RISING, k)] * below if below < above else lanes[_at(_FALLING, k)] * above
        )
        if 2 * closing < -_ESCAPED and lanes[_at(_LIMIT, k)] == inf:
            lanes[_at(_TIME, k)], lanes[_at(_PLACE, k)] = inf, lanes[_at(DRIFT, k)] * inf
            lanes[_at(_CLEAR, k)] = 0.0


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
    state[3] |= np.uint64(1)  # PCG64's increment is odd
    lanes = np.zeros(_N_FIELDS * _LANES)
    ids, finished = np.empty(_LANES, np.int64), np.arange(_LANES)
    chosen, bits = np.empty(_LANES, np.uint64), np.empty(_LANES, np.uint64)
    reverts = coefficients[0, THETA] > 0
    end = min(end, lower[0][-1, RIGHT], upper[0][-1, RIGHT])
    one_wall = end == inf and max(-lower[0][0, FIRST], upper[0][0, FIRST]) == inf
    work, wave, queued, waiting = 0, 0, 0, inf
    live = n_finished = _LANES
    while True:
        for n in range(n_finished - 1, -1, -1):
            k = finished[n]
            while queued < t.size and not (
                face[queued] < 0 and t[queued] < min(until[queued], end)
            ):
                if face[queued] < 0 and t[queued] < until[queued]:
                    waiting = min(waiting, t[queued])
                queued += 1
            if queued == t.size:
                live -= 1
                ids[k] = ids[live]
                for field in range(_LIMIT):
                    lanes[_at(field, k)] = lanes[_at(field, live)]
                continue
            if wave == 0 or len(coefficients) > 1:
                own = queued if len(coefficients) > 1 else 0
                for field in range(_PER_SIGMA):
                    lanes[_at(field, k)] = coefficients[own, field]
                # Allowing for more noise than there is keeps distances short of _FAR.
                lanes[_at(_PER_SIGMA, k)] = min(1 / coefficients[own, SIGMA], 1e50 / delta)
            lanes[_at(_TIME, k)], lanes[_at(_PLACE, k)] = t[queued], x[queued]
            ids[k], lanes[_at(_GOAL, k)] = queued, min(until[queued], end)
            steps[queued] -= wave
            queued += 1
        if live == 0 or work >= budget:
            break

        _read_wall(lower, RISE, _FLOOR, _RISING, _GOAL, lanes, live)
        _read_wall(upper, FALL, _CEILING, _FALLING, _LIMIT, lanes, live)
        if reverts:
            _add_reversion(lanes, live)
        _measure(lanes, live, delta, margin)
        if one_wall:
            _release_escaped(lanes, live)
        n_awkward, n_finished = _choose(lanes, live, shapes, chosen, finished), 0
        _draw(lanes, live, shapes[0], chosen, state, bits)
        for n in range(n_awkward):
            k = finished[n]
            if lanes[_at(_CLEAR, k)] > 0:
                _redraw_in_time(lanes, k, shapes, chosen[k], bits[k], state)
                continue
            finished[n_finished] = k
            n_finished += 1
            path, now = np.uint64(ids[k]), lanes[_at(_TIME, k)]
            t[path], x[path] = now, lanes[_at(_PLACE, k)]
            steps[path] += wave
            if now < lanes[_at(_GOAL, k)]:
                face[path] = lanes[_at(_ABOVE, k)] < lanes[_at(_BELOW, k)]
            elif now < until[path]:
                waiting = min(waiting, now)
        if reverts:
            _move_reverting(lanes, live)
        else:
            _move(lanes, live)
        _tick(lanes, live)
        work += live
        wave += 1

    for k in range(live):
        t[ids[k]], x[ids[k]] = lanes[_at(_TIME, k)], lanes[_at(_PLACE, k)]
        steps[ids[k]] += wave
    for k in range(t.size if live else 0):
        if face[k] < 0 and t[k] < until[k]:
            waiting = min(waiting, t[k])
    return work, waiting
