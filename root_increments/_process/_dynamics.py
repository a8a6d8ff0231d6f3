"""Processes that are Brownian motion under a change of space and clock, so step exactly.

The clock is Brownian time, restarted at each step. An object of these classes serves one block.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from .._compilation._vectorise import each
from .._curve._cells import integrate, invert_integral
from .._curve._curve import Curve
from .._curve._feed import feed
from .._lanes._arithmetic import expm1, log1p
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass
from .._types import Floats
from ._motion import AXIS_NOISE, AXIS_SLACK, DIAGONAL, DOWN, SCALE, UP, Motion, add_product
from ._room import LOOSEST, NOISE_PER_GAP, SPEED_PER_GAP

LIMIT, AVAILABLE = range(2)
# With a negative theta a step lasts at most 0.3 / |theta|. Then time runs at most so much faster
# than the clock, and 1 - sqrt(1 + 2 theta s) is at most so many times |theta| s.
_REPELLED_TIME, _REPELLED_PACE, _REPELLED_CHORD = 0.3, 1.83, 1.15


@dataclass
class Step:
    """Rows over the lanes. A move changes `t` and `x` in place.

    `window` holds the time that the step may not pass, and the clock time until then. `gain` is
    the share of the noise that is left in the state after the step.
    """

    t: Floats
    x: Floats
    window: Floats
    clock: Floats
    dw: Floats
    gain: Floats


class Arithmetic:
    """Constant drift and noise. The other processes change what they need to."""

    # Whether a fixed wall is a straight line in the coordinates of the Brownian motion.
    sees_straight_walls = True
    # Whether the motion is the same all along a path.
    is_steady = True

    def __init__(self, program: Program, lanes: Lanes, stop: Floats) -> None:
        """Add the passes that keep `motion` up to date. They may lower `stop`."""
        self._lanes, p = lanes, lanes.paths.parameters
        matrix = p.get("matrix", DIAGONAL)
        matrix = lanes.per_path(matrix) if matrix.shape[-1] > 1 else matrix
        self.motion = motion = Motion(len(lanes.x), lanes.rows, matrix)
        self._drift, self._scale = lanes.per_path(p["drift"]), lanes.per_path(p["scale"])
        self._volatility = lanes.per_path(p["volatility"]) if matrix.size else self._scale
        if matrix.size:
            motion.largest = lanes.per_path(p["largest"])
        self.is_shared = all(
            values.shape[-1] == 1 for name, values in p.items() if name != "path_index"
        )
        self._prepare(program, stop)

    def _prepare(self, program: Program, stop: Floats) -> None:
        once = Program()
        constants = self._drift, self._scale, self._volatility, self.motion.axes
        (once if self.is_shared else program).add(_constant_motion, *constants)
        if self.is_shared:
            once.run(self._lanes.width)

    def add_clock(self, program: Program, step: Step, reach: Floats) -> None:
        """Turn the window's time into clock time. This may narrow the window and the reach."""

    def add_move(self, program: Program, step: Step) -> None:
        program.add(_shift, step.x, self._drift, step.clock, self._scale, self._kick(program, step))
        program.add(_tick, step.t, step.clock, step.clock, step.window)

    def _kick(self, program: Program, step: Step) -> Floats:
        if not self.motion.matrix.size:
            return step.dw
        kick = self._lanes.rows(len(step.x))
        program.add(_correlate, self.motion.matrix, step.dw, np.ones_like(step.t), kick)
        return kick


class Geometric(Arithmetic):
    """`drift` is that of the logarithm. Boxes need none of this: they are walked in logarithms."""

    is_steady = False

    def _prepare(self, program: Program, stop: Floats) -> None:
        self.motion.spread, self._caps = 1.3, self._lanes.rows(2)
        constants = self._drift, self._scale, self._volatility
        program.add(_geometric_motion, self._lanes.x, *constants, self.motion.axes, self._caps)

    def add_clock(self, program: Program, step: Step, reach: Floats) -> None:
        program.add(_cap, self._caps, reach)

    def add_move(self, program: Program, step: Step) -> None:
        program.add(_grow, step.x, self._drift, step.clock, self._scale, self._kick(program, step))
        program.add(_tick, step.t, step.clock, step.clock, step.window)


class MeanReverting(Arithmetic):
    """X - mean = (x - mean + sigma W(s)) / sqrt(1 + 2 theta s), with s the clock."""

    sees_straight_walls = is_steady = False

    def _prepare(self, program: Program, stop: Floats) -> None:
        super()._prepare(program, stop)
        lanes, theta = self._lanes, self._lanes.paths.parameters["theta"]
        self._theta, self._repels = lanes.per_path(theta)[0], theta.min() < 0
        self.motion.restoring = lanes.per_path(np.maximum(theta, 0.0))[0]
        self.motion.pace = 0.0, _REPELLED_PACE if self._repels else 1.0
        self._mean = lanes.per_path(lanes.paths.parameters["mean"])
        program.add(_reverting_motion, lanes.x, self._theta, self._mean, self.motion.axes)

    def add_clock(self, program: Program, step: Step, reach: Floats) -> None:
        program.add(_reverting_clock, step.t, self._theta, step.window)
        if self._repels:
            program.add(_stretch, self._theta, reach)

    def add_move(self, program: Program, step: Step) -> None:
        kick, elapsed = self._kick(program, step), self._lanes.rows()
        constants = self._theta, self._mean, self._scale
        program.add(_revert, step.x, *constants, step.clock, kick, step.gain, elapsed)
        program.add(_tick, step.t, elapsed, step.clock, step.window)


class TimeDependent(Arithmetic):
    """Brownian motion whose drift, or whose scalar variance, is a function of time."""

    sees_straight_walls = is_steady = False

    def __init__(
        self,
        drift: Curve | None,
        variance: Curve | None,
        program: Program,
        lanes: Lanes,
        stop: Floats,
    ) -> None:
        super().__init__(program, lanes, stop)
        self._drifts = drift and feed(program, drift, lanes.t, lanes)
        self._variances = variance and feed(program, variance, lanes.t, lanes)
        if self._drifts:
            self._drifts.add_reading(program, lanes.t, True, self.motion.axes[:3], stop)
        if self._variances:
            reading = lanes.rows(3, 1)
            self.motion.rate = reading[0, 0]
            self._variances.add_reading(program, lanes.t, False, reading, stop)

    def add_clock(self, program: Program, step: Step, reach: Floats) -> None:
        if self._variances:
            program.add(_spend_share_on_time, step.t, self.motion.rate, reach, step.window[LIMIT])
            self._variances.add(
                program, integrate, step.t, step.window[LIMIT], step.window[AVAILABLE]
            )

    def add_move(self, program: Program, step: Step) -> None:
        lanes, kick, elapsed = self._lanes, self._kick(program, step), step.clock
        if self._variances:
            elapsed, limit = lanes.rows(), step.window[LIMIT]
            self._variances.add(program, invert_integral, step.t, step.clock, limit, elapsed)
        program.add(_tick, step.t, elapsed, step.clock, step.window)
        if not self._drifts:
            program.add(_shift, step.x, self._drift, elapsed, self._scale, kick)
            return
        after = lanes.rows(1, len(step.x))
        self._drifts.add_reading(program, step.t, True, after, lanes.rows())
        program.add(_carry, step.x, self.motion.axes[0], after[0], self._scale, kick)


@lane_pass
def _constant_motion(
    n: int, drift: Floats, scale: Floats, volatility: Floats, axes: Floats
) -> None:
    for i in range(len(drift)):
        for k in each(n):
            axes[DOWN, i, k], axes[UP, i, k] = -drift[i, k], drift[i, k]
            axes[SCALE, i, k], axes[AXIS_NOISE, i, k] = scale[i, k], volatility[i, k]


@lane_pass
def _correlate(n: int, matrix: Floats, dw: Floats, ones: Floats, kick: Floats) -> None:
    for i in range(len(kick)):
        for k in each(n):
            kick[i, k] = 0.0
        for j in range(len(dw)):
            add_product(n, kick[i], dw[j], ones, matrix[i, j])


@lane_pass
def _shift(n: int, x: Floats, drift: Floats, time: Floats, scale: Floats, kick: Floats) -> None:
    for i in range(len(x)):
        for k in each(n):
            x[i, k] += drift[i, k] * time[k] + scale[i, k] * kick[i, k]


@lane_pass
def _tick(n: int, t: Floats, elapsed: Floats, clock: Floats, window: Floats) -> None:
    """Time moves even where a step is shorter than the spacing of doubles."""
    for k in each(n):
        later = min(t[k] + max(elapsed[k], 2.0**-52 * abs(t[k])), window[LIMIT, k])
        t[k] = window[LIMIT, k] if clock[k] >= window[AVAILABLE, k] else later


@lane_pass
def _carry(n: int, x: Floats, before: Floats, after: Floats, scale: Floats, kick: Floats) -> None:
    """Move by the growth of the drift's integral."""
    for i in range(len(x)):
        for k in each(n):
            x[i, k] += after[i, k] - before[i, k] + scale[i, k] * kick[i, k]


@lane_pass
def _geometric_motion(
    n: int, x: Floats, drift: Floats, scale: Floats, volatility: Floats, axes: Floats, caps: Floats
) -> None:
    """The caps keep the logarithm's move by noise, a, under 0.5, and by drift, b, under 0.1.

    Then exp(a) - 1 - a is at most 0.6 a**2, and exp(a) (exp(b) - 1) lies from 0.57 b to 1.74 b.
    """
    for k in each(n):
        caps[0, k] = caps[1, k] = 0.0
    for i in range(len(x)):
        for k in each(n):
            velocity, noise = x[i, k] * drift[i, k], x[i, k] * volatility[i, k]
            axes[DOWN, i, k] = -min(0.57 * velocity, 1.74 * velocity)
            axes[UP, i, k] = max(0.57 * velocity, 1.74 * velocity)
            axes[SCALE, i, k], axes[AXIS_NOISE, i, k] = x[i, k] * scale[i, k], noise
            axes[AXIS_SLACK, i, k] = 0.6 * noise * volatility[i, k]
        for k in each(n):
            caps[0, k] = max(caps[0, k], 2 * volatility[i, k])
            caps[1, k] = max(caps[1, k], 10 * abs(drift[i, k]))


@lane_pass
def _cap(n: int, caps: Floats, reach: Floats) -> None:
    for row in range(NOISE_PER_GAP, len(reach)):
        for k in each(n):
            reach[row, k] = max(reach[row, k], caps[(row - NOISE_PER_GAP) % 2, k])


@lane_pass
def _grow(n: int, x: Floats, drift: Floats, time: Floats, scale: Floats, kick: Floats) -> None:
    for i in range(len(x)):
        for k in each(n):
            x[i, k] += x[i, k] * expm1(drift[i, k] * time[k] + scale[i, k] * kick[i, k])


@lane_pass
def _reverting_motion(n: int, x: Floats, theta: Floats, mean: Floats, axes: Floats) -> None:
    """The pull is at most what it is now, and the whole move is shrunk towards the start."""
    for i in range(len(x)):
        for k in each(n):
            velocity = min(theta[k], _REPELLED_CHORD * theta[k]) * (mean[i, k] - x[i, k])
            axes[DOWN, i, k], axes[UP, i, k] = max(-velocity, 0.0), max(velocity, 0.0)


@lane_pass
def _reverting_clock(n: int, t: Floats, theta: Floats, window: Floats) -> None:
    for k in each(n):
        longest = max(50 / theta[k], -_REPELLED_TIME / theta[k])  # 50 keeps the clock finite
        window[LIMIT, k] = limit = min(window[LIMIT, k], t[k] + longest)
        window[AVAILABLE, k] = expm1(2 * theta[k] * (limit - t[k])) / (2 * theta[k])


@lane_pass
def _stretch(n: int, theta: Floats, reach: Floats) -> None:
    """A negative theta stretches the whole move, which uses up a share of any room."""
    for row in range(SPEED_PER_GAP, len(reach), 2):
        for k in each(n):
            reach[row, k] = max(reach[row, k], 0.0) - _REPELLED_CHORD * min(theta[k], 0.0)


@lane_pass
def _revert(
    n: int,
    x: Floats,
    theta: Floats,
    mean: Floats,
    scale: Floats,
    clock: Floats,
    kick: Floats,
    gain: Floats,
    elapsed: Floats,
) -> None:
    for k in each(n):
        gain[k] = 1 / sqrt(1 + 2 * theta[k] * clock[k])
        elapsed[k] = log1p(2 * theta[k] * clock[k]) / (2 * theta[k])
    for i in range(len(x)):
        for k in each(n):
            pull = 2 * theta[k] * clock[k] * gain[k] / (1 + gain[k])
            x[i, k] += gain[k] * ((mean[i, k] - x[i, k]) * pull + scale[i, k] * kick[i, k])


@lane_pass
def _spend_share_on_time(n: int, t: Floats, rate: Floats, reach: Floats, limit: Floats) -> None:
    """The clock may stall while walls and drift go on, so they get a share of the room outright."""
    for k in each(n):
        noise_per_gap, speed_per_gap = (
            max(reach[NOISE_PER_GAP, k], LOOSEST),
            max(reach[SPEED_PER_GAP, k], 1e-250),
        )
        share = min(sqrt(speed_per_gap / max(rate[k], 1e-300)) / noise_per_gap, 0.5)
        limit[k] = min(limit[k], t[k] + max(share / speed_per_gap, 2.0**-52 * abs(t[k])))
        reach[NOISE_PER_GAP, k], reach[SPEED_PER_GAP, k] = noise_per_gap / (1 - share), 0.0
