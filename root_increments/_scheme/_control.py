"""The default choice of eps, made before each draw by looking at where the step could land.

f and G are evaluated at both ends of the step's reach. For each component, what their change would
add to the step must be a small share of the step itself, or a smaller share of the component. For
linear coefficients that limits the relative change of y: about 16% by noise and 6% by drift.
"""

from collections.abc import Callable
from math import copysign, inf, sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._jit import device
from .._compilation._vectorise import each, where
from .._draw._keyed import PROBING, uniform
from .._lanes._paths import Lanes, PathState
from .._lanes._program import Program, lane_pass
from .._process._motion import HUGE
from .._types import Floats
from ._evaluator import Coefficients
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


class Limits(NamedTuple):
    """What bounds the default eps, besides f and G."""

    time: Floats  # that the step must not pass
    room: Floats  # the largest eps that keeps off the absorbing walls
    usual: float  # the largest eps, unless the walls are far away
    most: float
    max_time: float  # of a step with eps 1


class _History(NamedTuple):
    """What a path remembers."""

    trial: Floats  # the eps to try next, or 0 before the first step
    widest: Floats  # the largest eps that it has taken
    start: Floats  # (d, k)
    ground: Floats  # (d, k): the furthest that it has been from its start


class _Reach(NamedTuple):
    """Where the trial step could end."""

    eps: Floats
    dt: Floats
    times: Floats  # (2, k): midway, and at its end
    ends: Floats  # (2, d, k)
    move: Floats  # (d, k): how far each component may move
    size: Floats  # (d, k): how large it is, or how far it has come if that is less
    ground: Floats  # (d, k): how far it has come, or a stand-in at the start


class _Change(NamedTuple):
    by_drift: Floats  # (d, k): what the change of f would add to the step
    by_noise: Floats  # (d, k): that of G, squared
    excess: Floats  # by what factor, squared, the trial is too long


def add_control(
    stages: Stages, lanes: Lanes, limits: Limits, adjust: Callable[[Program, Floats], None] | None
) -> Floats:
    """Return the row of eps. `adjust` adds passes that may move the points to be looked at."""
    program, evaluator, rows, paths = stages.program, stages.evaluator, lanes.rows, lanes.paths
    start, dim = evaluator.start, len(lanes.x)
    trial, widest = lanes.carry(np.zeros((2, len(paths))))
    history = _History(trial, widest, lanes.per_path(paths.x), lanes.carry(np.zeros(paths.x.shape)))
    reach = _Reach(rows(), rows(), rows(2), rows(2, dim), rows(dim), rows(dim), rows(dim))
    program.add(_first_trial, start, limits, trial)
    spread = start.noise[:, 0]
    if evaluator.system.noise_dim > 1:
        program.add(_spread, lanes.state, start.noise, rows(), spread := rows(dim))
    program.add(_reach, start, spread, limits, history, reach)
    if evaluator.system.form.is_complex:
        program.add(_join_parts, start.y, history, reach)
    found = []
    # One look is taken midway in time, or a pulse that fills the step would be missed.
    for end, time in zip(reach.ends, reach.times, strict=True):
        if adjust:
            adjust(program, end)
        found.append(evaluator.add_both(program, stages.inside(end, time), time, trial=True))
    change, eps = _Change(rows(dim), rows(dim), rows()), rows()
    program.add(_judge, start, found[0], found[1], reach, limits, change, history, eps)
    return eps


@lane_pass
def _first_trial(n: int, start: Coefficients, limits: Limits, trial: Floats) -> None:
    """The first trial moves y by at most a fifth, so f and G are sure to be defined there."""
    (y, _, drift, noise), fresh = start, 0
    for k in each(n):
        fresh += trial[k] == 0
    for k in range(n if fresh else 0):
        if trial[k] == 0:
            eps = _FIRST_STEP * limits.usual
            for i in range(len(y)):
                near, variance = 0.2 * abs(y[i, k]), 0.0
                for j in range(noise.shape[1]):
                    variance += noise[i, j, k] ** 2
                if near > 0:
                    eps = min(
                        eps, near / sqrt(variance), sqrt(near / limits.max_time / abs(drift[i, k]))
                    )
            trial[k] = max(1e-9 * limits.usual, eps)


@lane_pass
def _spread(n: int, paths: PathState, noise: Floats, square: Floats, out: Floats) -> None:
    """out (d, k) = each component's whole noise, signed by a direction that changes every step."""
    for i in range(len(noise)):
        for k in each(n):
            out[i, k], square[k] = noise[i, 0, k], noise[i, 0, k] ** 2
        for j in range(1, noise.shape[1]):
            for k in each(n):
                out[i, k] += noise[i, j, k] * (
                    4 * uniform(paths.seed[k], paths.steps[k], PROBING + j) - 2
                )
                square[k] += noise[i, j, k] ** 2
        for k in each(n):
            out[i, k] = copysign(sqrt(square[k]), out[i, k])


@lane_pass
def _reach(
    n: int, start: Coefficients, spread: Floats, limits: Limits, history: _History, reach: _Reach
) -> None:
    """ends = y + f dt +- spread eps. A step that lands reaches at most 6 sqrt(dt)."""
    (y, t, drift, _), cut_short = start, 0
    for k in each(n):
        eps = min(history.trial[k], limits.room[k])
        dt = min(limits.max_time * eps * eps, limits.time[k] - t[k])
        reach.eps[k], reach.dt[k], cut_short = eps, dt, cut_short + (36 * dt < eps * eps)
        reach.times[0, k], reach.times[1, k] = t[k] + dt / 2, min(t[k] + dt, limits.time[k])
    for k in each(n if cut_short else 0):
        eps, dt = reach.eps[k], reach.dt[k]
        reach.eps[k] = where(36 * dt < eps * eps, 6 * sqrt(dt), eps)
    for i in range(len(y)):
        for k in each(n):
            shift, aside = drift[i, k] * reach.dt[k], spread[i, k] * reach.eps[k]
            reach.ends[0, i, k], reach.ends[1, i, k] = (
                y[i, k] + shift + aside,
                y[i, k] + shift - aside,
            )
            reach.move[i, k] = abs(shift) + abs(aside) + 1e-300
        for k in each(n):
            size = abs(y[i, k])
            covered = history.ground[i, k] = max(
                history.ground[i, k], abs(y[i, k] - history.start[i, k])
            )
            reach.size[i, k] = min(size, covered)
            reach.ground[i, k] = covered if covered > 0 else size if size != 0 else inf


@lane_pass
def _join_parts(n: int, y: Floats, history: _History, reach: _Reach) -> None:
    """Judge the real and the imaginary part of a component by the sizes of the whole."""
    for i in range(len(y) // 2):
        for k in each(n):
            j = i + len(y) // 2
            size, covered = (
                max(abs(y[i, k]), abs(y[j, k])),
                max(history.ground[i, k], history.ground[j, k]),
            )
            reach.move[i, k] = reach.move[j, k] = max(reach.move[i, k], reach.move[j, k])
            reach.size[i, k] = reach.size[j, k] = min(size, covered)
            reach.ground[i, k] = reach.ground[j, k] = (
                covered if covered > 0 else size if size != 0 else inf
            )


@device
def _further(first: float, second: float, start: float) -> float:
    """Return the larger change, or NaN if either is not finite."""
    return max(abs(first - start), abs(second - start)) + 0 * (first + second)


@lane_pass
def _judge(
    n: int,
    start: Coefficients,
    first: Coefficients,
    second: Coefficients,
    reach: _Reach,
    limits: Limits,
    change: _Change,
    history: _History,
    eps: Floats,
) -> None:
    """Find by what factor, squared, each trial is too long; settle eps, and set the next trial."""
    (trial, widest, _, _), (by_drift, by_noise, excess) = history, change
    largest, least = limits.usual, _DRIFT_FLOOR * limits.usual
    for i in range(len(by_drift)):
        for j in range(start.noise.shape[1]):
            for k in each(n):
                most = _further(first.noise[i, j, k], second.noise[i, j, k], start.noise[i, j, k])
                by_noise[i, k] = where(j > 0, by_noise[i, k], 0.0) + (most * reach.eps[k]) ** 2
        for k in each(n):
            by_drift[i, k] = (
                _further(first.drift[i, k], second.drift[i, k], start.drift[i, k]) * reach.dt[k]
            )
            move, size = reach.move[i, k], reach.size[i, k]
            for_drift = _DRIFT_SHARE * (move + _DRIFT_SHARE * size)
            for_noise = _NOISE_SHARE * (move + _NOISE_SHARE * size)
            # A path that starts on a jump never covers any ground unless the shortest steps pass.
            ground = max(reach.ground[i, k], move * least / reach.eps[k])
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
            worse = where(by_drift[i, k] + by_noise[i, k] < inf, max(drifting, noisy), inf)
            excess[k] = max(where(i > 0, excess[k], 0.0), worse)
    for k in each(n):
        tried, factor, room = trial[k], sqrt(excess[k]), limits.room[k]
        # Where f or G is undefined however short the step, the step itself will say so.
        undefined = (factor > HUGE) & (reach.dt[k] < 1e-12 * abs(reach.times[1, k]))
        factor = min(factor, 1.0) if undefined | (tried < 1e-12 * largest) else factor
        fitting = min(tried / min(factor, 4.0), tried * _GROWTH)
        cap = max(largest, where(room < HUGE**0.5, min(_ROOM_SHARE * room, limits.most), 0.0))
        trial[k] = min(fitting, cap)
        eps[k] = min(tried, fitting) if factor <= _RETRY_ABOVE else 0.0
        widest[k] = max(widest[k], eps[k] if reach.eps[k] == tried else 0.0)
