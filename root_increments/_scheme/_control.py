"""The default choice of eps, made before each draw by looking at where the step could land.

f and G are evaluated at both ends of the step's reach. For each component, what their change would
add to the step must be a small share of the step itself, or a smaller share of the component. For
linear coefficients that limits the relative change of y: about 16% by noise and 6% by drift.
"""

from math import copysign, inf, sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._jit import device
from .._compilation._vectorise import each, where
from .._draw._keyed import PROBING, uniform
from .._lanes._paths import Lanes
from .._lanes._program import lane_pass
from .._process._motion import HUGE
from .._types import Floats, Ints, Words
from ._stages import Stages

_NOISE_SHARE, _DRIFT_SHARE = 0.1, 0.04
_GROWTH, _FIRST_STEP = 1.5, 0.05
# A trial this much too long is shortened, and its lane sits the wave out.
_RETRY_ABOVE = 1.6
# The fewest steps to the problem's duration.
STEPS_PER_DURATION = 100
# A path that gets far from the walls may use this share of its room, however near it started.
_ROOM_SHARE = 0.1
# At a cusp or a jump of a coefficient the shares cannot be met by any step. These fractions of the
# largest eps then pass, if the error is a small share of the ground that the path has covered.
_NOISE_FLOOR, _DRIFT_FLOOR, _GROUND_SHARE = 0.6, 0.01, 0.05


_TRIAL, _WIDEST = range(2)
_REACH, _DT, _MIDWAY, _LATER, _EXCESS = range(5)
_MOVE, _SIZE, _GROUND, _BY_DRIFT, _BY_NOISE = range(5)


class SdeScales(NamedTuple):
    """The scales of an SDE's default steps.

    Attributes
    ----------
    duration
        The time in which a path crosses the domain, or the length of the run.
    delta_growth
        The default delta is a share of the start's distance from the boundary. For a path that
        gets further off, it grows in proportion, up to this many times.
    """

    duration: float
    delta_growth: float = 1.0


def add_control(
    step: Stages,
    lanes: Lanes,
    limit: Floats,
    room: Floats,
    caps: tuple[float, float],
    max_time: float,
) -> Floats:
    """Return the row of eps. A path remembers its next trial, its widest step and its range.

    Steps are at most the first of `caps`. Far from the walls they may grow to the second.
    """
    largest, cap = caps[0], lanes.rows()
    step.program.add(_cap, room, *caps, cap)
    program, dim, paths = step.program, len(step.y), lanes.paths
    history, start = lanes.carry(np.zeros((2, len(paths)))), lanes.per_path(paths.x)
    ground, times, ends = (
        lanes.carry(np.zeros(paths.x.shape)),
        lanes.rows(5),
        lanes.rows(2, dim),
    )
    sizes, eps = lanes.rows(5, dim), lanes.rows()
    known = step.y, step.drift, step.noise
    program.add(_first_trial, *known, largest, max_time, history[_TRIAL])
    spread = step.noise[:, 0]
    if step.system.noise_dim > 1:
        spread = lanes.rows(dim)
        program.add(_spread, lanes.seed, lanes.steps, step.noise, lanes.rows(), spread)
    trial = history[_TRIAL], step.t, limit, room, max_time, times
    program.add(_reach, step.y, step.drift, spread, *trial, start, ground, ends, sizes)
    if step.system.form.is_complex:
        program.add(_join_parts, step.y, ground, sizes)
    found = []
    # One look is taken midway in time, or a pulse that fills the step would be missed.
    for end, time in zip(ends, (times[_MIDWAY], times[_LATER]), strict=True):
        for add_change in step.before_trial:
            add_change(program, end)
        step.inside(end, time)
        found += [step.drift_at(end, time, True), step.noise_at(end, time, True)]
    program.add(_judge, step.drift, step.noise, *found, times, sizes, history, largest, cap, eps)
    return eps


@lane_pass
def _cap(n: int, room: Floats, largest: float, most: float, cap: Floats) -> None:
    for k in each(n):
        cap[k] = max(largest, where(room[k] < HUGE**0.5, min(_ROOM_SHARE * room[k], most), 0.0))


@lane_pass
def _first_trial(
    n: int, y: Floats, drift: Floats, noise: Floats, largest: float, max_time: float, trial: Floats
) -> None:
    """The first trial stays near y, where f and G are sure to be defined."""
    fresh = 0
    for k in each(n):
        fresh += trial[k] == 0
    for k in range(n if fresh else 0):
        if trial[k] == 0:
            eps = _FIRST_STEP * largest
            for i in range(len(y)):
                near, variance = 0.2 * abs(y[i, k]), 0.0
                for j in range(noise.shape[1]):
                    variance += noise[i, j, k] ** 2
                if near > 0:
                    eps = min(eps, near / sqrt(variance), sqrt(near / max_time / abs(drift[i, k])))
            trial[k] = max(1e-9 * largest, eps)


@lane_pass
def _spread(n: int, seed: Words, steps: Ints, noise: Floats, square: Floats, out: Floats) -> None:
    """Give each component its whole noise, signed by a direction that changes with each step."""
    for i in range(len(noise)):
        for k in each(n):
            out[i, k], square[k] = noise[i, 0, k], noise[i, 0, k] ** 2
        for j in range(1, noise.shape[1]):
            for k in each(n):
                out[i, k] += noise[i, j, k] * (4 * uniform(seed[k], steps[k], PROBING + j) - 2)
                square[k] += noise[i, j, k] ** 2
        for k in each(n):
            out[i, k] = copysign(sqrt(square[k]), out[i, k])


@lane_pass
def _reach(
    n: int,
    y: Floats,
    drift: Floats,
    spread: Floats,
    trial: Floats,
    t: Floats,
    limit: Floats,
    room: Floats,
    max_time: float,
    times: Floats,
    start: Floats,
    ground: Floats,
    ends: Floats,
    sizes: Floats,
) -> None:
    """Fill in each trial's times, the two ends of its reach, and each component's sizes."""
    cut_short = 0
    for k in each(n):
        eps = min(trial[k], room[k])
        dt = min(max_time * eps * eps, limit[k] - t[k])
        times[_REACH, k], times[_DT, k], cut_short = eps, dt, cut_short + (36 * dt < eps * eps)
        times[_MIDWAY, k], times[_LATER, k] = t[k] + dt / 2, min(t[k] + dt, limit[k])
    for k in each(n if cut_short else 0):
        eps, dt = times[_REACH, k], times[_DT, k]
        times[_REACH, k] = where(36 * dt < eps * eps, 6 * sqrt(dt), eps)
    for i in range(len(y)):
        for k in each(n):
            shift, aside = drift[i, k] * times[_DT, k], spread[i, k] * times[_REACH, k]
            ends[0, i, k], ends[1, i, k] = y[i, k] + shift + aside, y[i, k] + shift - aside
            sizes[_MOVE, i, k] = abs(shift) + abs(aside) + 1e-300
        for k in each(n):
            size = abs(y[i, k])
            covered = ground[i, k] = max(ground[i, k], abs(y[i, k] - start[i, k]))
            sizes[_SIZE, i, k] = min(size, covered)
            sizes[_GROUND, i, k] = covered if covered > 0 else size if size != 0 else inf


@lane_pass
def _join_parts(n: int, y: Floats, ground: Floats, sizes: Floats) -> None:
    """Judge the real and the imaginary part of a component by the sizes of the whole."""
    for i in range(len(y) // 2):
        for k in each(n):
            j = i + len(y) // 2
            size, covered = max(abs(y[i, k]), abs(y[j, k])), max(ground[i, k], ground[j, k])
            sizes[_MOVE, i, k] = sizes[_MOVE, j, k] = max(sizes[_MOVE, i, k], sizes[_MOVE, j, k])
            sizes[_SIZE, i, k] = sizes[_SIZE, j, k] = min(size, covered)
            sizes[_GROUND, i, k] = covered if covered > 0 else size if size != 0 else inf
            sizes[_GROUND, j, k] = sizes[_GROUND, i, k]


@device
def _further(first: float, second: float, start: float) -> float:
    """Return the larger change, or NaN if either is not finite."""
    return max(abs(first - start), abs(second - start)) + 0 * (first + second)


@device
def _allowed(sizes: Floats, i: int, k: int) -> tuple[float, float]:
    """Return how much the change of f, and that of G, may add to a component's step."""
    move, size = sizes[_MOVE, i, k], sizes[_SIZE, i, k]
    return _DRIFT_SHARE * (move + _DRIFT_SHARE * size), _NOISE_SHARE * (move + _NOISE_SHARE * size)


@lane_pass
def _judge(
    n: int,
    drift: Floats,
    noise: Floats,
    first_drift: Floats,
    first_noise: Floats,
    second_drift: Floats,
    second_noise: Floats,
    times: Floats,
    sizes: Floats,
    history: Floats,
    largest: float,
    cap: Floats,
    eps: Floats,
) -> None:
    """Find by what factor, squared, each trial is too long; settle eps, and set the next trial."""
    trial, widest, excess = history[_TRIAL], history[_WIDEST], times[_EXCESS]
    least, by_drift, by_noise, rough = _DRIFT_FLOOR * largest, sizes[_BY_DRIFT], sizes[_BY_NOISE], 0
    for i in range(len(drift)):
        for j in range(noise.shape[1]):
            for k in each(n):
                change = _further(first_noise[i, j, k], second_noise[i, j, k], noise[i, j, k])
                by_noise[i, k] = (
                    where(j > 0, by_noise[i, k], 0.0) + (change * times[_REACH, k]) ** 2
                )
        for k in each(n):
            change = _further(first_drift[i, k], second_drift[i, k], drift[i, k])
            by_drift[i, k], (for_drift, for_noise) = change * times[_DT, k], _allowed(sizes, i, k)
            calm = _GROWTH**2 * by_drift[i, k] < 0.99 * for_drift
            rough += not (calm & (_GROWTH**2 * by_noise[i, k] <= 0.99 * for_noise**2))
    if not rough:  # as below, but one path need not wait for the roots and quotients
        for k in each(n):
            eps[k], trial[k] = trial[k], min(trial[k] * _GROWTH, cap[k])
            widest[k] = max(widest[k], where(times[_REACH, k] == eps[k], eps[k], 0.0))
        return
    for i in range(len(drift)):
        for k in each(n):
            (for_drift, for_noise), ground = _allowed(sizes, i, k), sizes[_GROUND, i, k]
            # A path that starts on a jump never covers any ground unless the shortest steps pass.
            ground = max(ground, sizes[_MOVE, i, k] * least / times[_REACH, k])
            # A component that has not yet left 0 has no ground to go by.
            past_floor = where(ground < inf, trial[k], 100 * trial[k]) ** 2
            per_ground, per_noise = 1 / (_GROUND_SHARE * ground + 1e-300), 1 / for_noise
            floor = max(min(_NOISE_FLOOR * largest, widest[k]), least)
            drifting = min(
                by_drift[i, k] / for_drift,
                max(past_floor * (1 / least**2), by_drift[i, k] * per_ground),
            )
            noisy = min(
                by_noise[i, k] * per_noise * per_noise,
                max(past_floor / floor**2, by_noise[i, k] * per_ground * per_ground),
            )
            own = where(by_drift[i, k] + by_noise[i, k] < inf, max(drifting, noisy), inf)
            excess[k] = max(where(i > 0, excess[k], 0.0), own)
    for k in each(n):
        tried, factor = trial[k], sqrt(excess[k])
        # Where f or G is undefined however short the step, the step itself will say so.
        undefined = (factor > 1e100) & (times[_DT, k] < 1e-12 * abs(times[_LATER, k]))
        factor = min(factor, 1.0) if undefined | (tried < 1e-12 * largest) else factor
        fitting = min(tried / min(factor, 4.0), tried * _GROWTH)
        trial[k] = min(fitting, cap[k])
        eps[k] = min(tried, fitting) if factor <= _RETRY_ABOVE else 0.0
        widest[k] = max(widest[k], eps[k] if times[_REACH, k] == tried else 0.0)
