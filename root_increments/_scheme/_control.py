"""The default choice of eps, made before each draw by looking at where the step could land.

f and G are evaluated at both ends of the step's reach. For each component, what their change would
add to the step must be a small share of the step itself, or a smaller share of the component. For
linear coefficients that limits the relative change of y: about 16% by noise and 6% by drift.
"""

from math import inf, sqrt

import numpy as np

from .._jit import device, kernel
from .._types import Floats, Ints
from ._euler import path_stride
from ._system import System

_NOISE_SHARE, _DRIFT_SHARE = 0.1, 0.04
_GROWTH, _FIRST_STEP = 1.5, 0.05
# A trial this much too long is shortened and looked at again.
_RETRY_ABOVE = 1.6
# The fewest steps to the problem's duration.
STEPS_PER_DURATION = 100
# At a cusp or a jump of a coefficient the shares cannot be met by any step. These fractions of the
# largest eps then pass, if the error is a small share of the ground that the path has covered.
_NOISE_FLOOR, _DRIFT_FLOOR, _GROUND_SHARE = 0.6, 0.01, 0.05


class Control:
    """Remembers each path's next trial, its widest step, and the range of each component."""

    def __init__(self, system: System, y: Floats, largest: float, max_time: float) -> None:
        self._system, self._largest, self._max_time = system, largest, max_time
        self._history = np.zeros((2, y.shape[1]))
        self._start, self._ground = y.copy(), np.zeros(y.shape)
        self._calls = 0

    def __call__(
        self, ids: Ints, t: Floats, y: Floats, drift: Floats, noise: Floats, goal: Floats
    ) -> Floats:
        # A fixed sequence of directions, so that no coupling stays hidden for long.
        self._calls += 1
        mix = np.cos(self._calls * np.arange(noise.shape[1]) ** 1.5 * 2.4)
        eps, retry = self._try(ids, t, y, drift, noise, goal, mix)
        for _ in range(300):
            if not retry.size:
                break
            lanes = (
                array.take(retry, -1, mode="clip") for array in (ids, t, y, drift, noise, goal)
            )
            eps[retry], again = self._try(*lanes, mix)  # type: ignore[call-arg]
            retry = retry[again]
        return eps

    def _try(
        self,
        ids: Ints,
        t: Floats,
        y: Floats,
        drift: Floats,
        noise: Floats,
        goal: Floats,
        mix: Floats,
    ) -> tuple[Floats, Ints]:
        times, ends, sizes = (
            np.empty((4, len(t))),
            np.empty((2, *y.shape), y.dtype),
            np.empty((3, *y.shape)),
        )
        memory = self._history, self._start, self._ground
        _reach(
            ids,
            t,
            y,
            drift,
            noise,
            goal,
            mix,
            *memory,
            self._largest,
            self._max_time,
            times,
            ends,
            sizes,
        )
        errors = np.zeros((2, *y.shape))
        for end in ends:
            there = self._system.drift(end, times[_LATER]), self._system.noise(end, times[_LATER])
            _compare(drift, noise, *there, errors)
        excess = np.empty(len(t))
        _judge(ids, times, sizes, errors, self._history, self._largest, excess)
        return times[_EPS], (excess > _RETRY_ABOVE).nonzero()[0]


_EPS, _REACH, _DT, _LATER = range(4)
_MOVE, _SIZE, _GROUND = range(3)


@device
def _row_norm(noise: Floats, i: int, k: int) -> float:
    if noise.shape[1] == 1:
        return abs(noise[i, 0, k])
    square = 0.0
    for j in range(noise.shape[1]):
        square += abs(noise[i, j, k]) ** 2
    return sqrt(square)


@kernel
def _reach(
    ids: Ints,
    t: Floats,
    y: Floats,
    drift: Floats,
    noise: Floats,
    goal: Floats,
    mix: Floats,
    history: Floats,
    start: Floats,
    ground: Floats,
    largest: float,
    max_time: float,
    times: Floats,
    ends: Floats,
    sizes: Floats,
) -> None:
    """Fill in each trial's times, the two ends of its reach, and each component's sizes."""
    n, f_stride, g_stride = np.uint64(ids.size), path_stride(drift), path_stride(noise)
    for k in range(n):
        eps = history[0, np.uint64(ids[k])]
        if eps == 0:  # the first trial stays near y, where f and G are sure to be defined
            eps = _FIRST_STEP * largest
            for i in range(len(y)):
                near = 0.2 * abs(y[i, k])
                if near > 0:
                    by_drift = sqrt(near / max_time / abs(drift[i, k * f_stride]))
                    eps = min(eps, near / _row_norm(noise, i, k * g_stride), by_drift)
            eps = max(eps, 1e-9 * largest)
        dt = min(max_time * eps * eps, goal[k] - t[k])
        times[_EPS, k], times[_REACH, k], times[_DT, k] = eps, min(eps, 6 * sqrt(dt)), dt
        times[_LATER, k] = min(t[k] + dt, goal[k])
    for i in range(np.uint64(len(y))):
        for k in range(n):
            path, g = np.uint64(ids[k]), _row_norm(noise, i, k * g_stride)
            direction = noise[i, 0, k * g_stride]
            if noise.shape[1] > 1:
                for j in range(1, noise.shape[1]):
                    direction += noise[i, j, k * g_stride] * mix[j]
                direction = direction * (g / abs(direction)) if direction != 0 else direction + g
            shift, spread = drift[i, k * f_stride] * times[_DT, k], direction * times[_REACH, k]
            ends[0, i, k], ends[1, i, k] = y[i, k] + shift + spread, y[i, k] + shift - spread
            covered = ground[i, path] = max(ground[i, path], abs(y[i, k] - start[i, path]))
            sizes[_MOVE, i, k] = abs(shift) + g * times[_REACH, k]
            sizes[_SIZE, i, k] = min(abs(y[i, k]), covered)
            sizes[_GROUND, i, k] = covered if covered > 0 else abs(y[i, k]) if y[i, k] != 0 else inf


@kernel
def _compare(
    drift: Floats, noise: Floats, new_drift: Floats, new_noise: Floats, errors: Floats
) -> None:
    """Raise `errors` to the change of f, and to the squared change of each row of G."""
    f_old, f_new = path_stride(drift), path_stride(new_drift)
    g_old, g_new = path_stride(noise), path_stride(new_noise)
    for i in range(np.uint64(errors.shape[1])):
        for k in range(np.uint64(errors.shape[2])):
            by_drift, by_noise = abs(new_drift[i, k * f_new] - drift[i, k * f_old]), 0.0
            for j in range(np.uint64(noise.shape[1])):
                by_noise += abs(new_noise[i, j, k * g_new] - noise[i, j, k * g_old]) ** 2
            undefined = not by_drift + by_noise < inf
            errors[0, i, k] = inf if undefined else max(errors[0, i, k], by_drift)
            errors[1, i, k] = 0.0 if undefined else max(errors[1, i, k], by_noise)


@kernel
def _judge(
    ids: Ints,
    times: Floats,
    sizes: Floats,
    errors: Floats,
    history: Floats,
    largest: float,
    excess: Floats,
) -> None:
    """Find by what factor each trial is too long, settle eps, and set the next trial."""
    n, floor = np.uint64(ids.size), np.empty(ids.size)
    for k in range(n):
        floor[k] = max(
            min(_NOISE_FLOOR * largest, history[1, np.uint64(ids[k])]), _DRIFT_FLOOR * largest
        )
        excess[k] = 0.0
    for i in range(np.uint64(errors.shape[1])):
        for k in range(n):
            eps, move, size = times[_EPS, k], sizes[_MOVE, i, k] + 1e-300, sizes[_SIZE, i, k]
            # A component that has not yet left 0 has no ground to go by.
            past_floor = eps if sizes[_GROUND, i, k] < inf else 100 * eps
            per_ground = 1 / (_GROUND_SHARE * sizes[_GROUND, i, k] + 1e-300)
            by_drift, by_noise = (
                errors[0, i, k] * times[_DT, k],
                sqrt(errors[1, i, k]) * times[_REACH, k],
            )
            drift = by_drift / (_DRIFT_SHARE * (move + _DRIFT_SHARE * size))
            drift = min(
                drift,
                max(
                    (past_floor / (_DRIFT_FLOOR * largest)) ** 2, min(by_drift, 1e300) * per_ground
                ),
            )
            noise = by_noise / (_NOISE_SHARE * (move + _NOISE_SHARE * size))
            noise = min(noise, max(past_floor / floor[k], by_noise * per_ground))
            excess[k] = max(excess[k], sqrt(drift), noise)
    for k in range(n):
        path, eps = np.uint64(ids[k]), times[_EPS, k]
        fitting = eps / min(max(excess[k], 1 / _GROWTH), 4.0)
        # Where f or G is undefined however short the step, the step itself will say so.
        undefined = excess[k] > 1e100
        if eps < 1e-12 * largest or (undefined and times[_DT, k] < 1e-12 * abs(times[_LATER, k])):
            fitting, excess[k] = max(eps, fitting), 0.0
        history[0, path], times[_EPS, k] = min(fitting, largest), min(eps, fitting)
        if excess[k] <= _RETRY_ABOVE and times[_REACH, k] == eps:
            history[1, path] = max(history[1, path], times[_EPS, k])
