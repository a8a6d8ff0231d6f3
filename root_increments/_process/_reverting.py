"""The Ornstein-Uhlenbeck process: X - mean = (x - mean + sigma W(s)) / sqrt(1 + 2 theta s).

After a time h, the clock s is (exp(2 theta h) - 1) / (2 theta).
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._vectorise import each
from .._lanes._arithmetic import expm1, log1p
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass
from .._lanes._rows import NO_ROW
from .._types import Floats
from ._brownian import add_constant_motion
from ._dynamics import Dynamics, Noise, Step, Window, tick
from ._motion import AxisBounds, Pace
from ._room import Room

# A step lasts at most this many times 1 / theta, which keeps the clock finite.
_LONGEST = 50.0
# With a negative theta it lasts at most 0.3 / |theta|. Then time runs at most so much faster than
# the clock, and 1 - sqrt(1 + 2 theta s) is at most so many times |theta| s.
_REPELLED_TIME, _REPELLED_PACE, _REPELLED_CHORD = 0.3, 1.83, 1.15


class _Pull(NamedTuple):
    theta: Floats
    mean: Floats  # (d, k)


class MeanReverting(Dynamics):
    def __init__(self, bounces: bool, program: Program, lanes: Lanes, stop: Floats) -> None:
        p, self._noise = lanes.paths.parameters, Noise.of(lanes)
        add_constant_motion(program, lanes, self._noise, lanes.rows(len(lanes.x)))
        self._pull = _Pull(lanes.per_path(p["theta"])[0], lanes.per_path(p["mean"]))
        self._repels = p["theta"].min() < 0
        # A bounce may turn the move round, and then its shrinking helps no wall.
        restoring = NO_ROW if bounces else lanes.per_path(np.maximum(p["theta"], 0.0))[0]
        pace = Pace(0.0, _REPELLED_PACE if self._repels else 1.0)
        self.motion = self._noise.motion._replace(restoring=restoring, pace=pace)
        program.add(_reverting_motion, lanes.x, self._pull, self.motion.axes)

    def add_clock(self, program: Program, step: Step, room: Room) -> None:
        program.add(reverting_clock, step.t, self._pull.theta, step.window)
        if self._repels:
            program.add(_stretch, self._pull.theta, room)

    def add_move(self, program: Program, step: Step) -> None:
        kick, elapsed = self._noise.add_kick(program, step), self._noise.rows()
        program.add(_revert, step, self._pull, self._noise.scale, kick, elapsed)
        program.add(tick, step.t, elapsed, step.increment, step.window)


@lane_pass
def _reverting_motion(n: int, x: Floats, pull: _Pull, axes: AxisBounds) -> None:
    """The velocity lies between 0 and its present value, theta (mean - x); x is (d, k)."""
    for i in range(len(x)):
        for k in each(n):
            rate = min(pull.theta[k], _REPELLED_CHORD * pull.theta[k])
            velocity = rate * (pull.mean[i, k] - x[i, k])
            axes.down[i, k], axes.up[i, k] = max(-velocity, 0.0), max(velocity, 0.0)


@lane_pass
def reverting_clock(n: int, t: Floats, theta: Floats, window: Window) -> None:
    """Shorten the window to the longest step, h; available = (exp(2 theta h) - 1) / (2 theta)."""
    for k in each(n):
        longest = max(_LONGEST / theta[k], -_REPELLED_TIME / theta[k])
        window.limit[k] = limit = min(window.limit[k], t[k] + longest)
        window.available[k] = expm1(2 * theta[k] * (limit - t[k])) / (2 * theta[k])


@lane_pass
def _stretch(n: int, theta: Floats, room: Room) -> None:
    """A negative theta stretches the whole move, which uses up any room at the rate |theta|."""
    for speed in (room.speed_per_gap, room.other_speed_per_gap):
        for k in each(n if speed.size else 0):
            speed[k] = max(speed[k], 0.0) - _REPELLED_CHORD * min(theta[k], 0.0)


@lane_pass
def _revert(n: int, step: Step, pull: _Pull, scale: Floats, kick: Floats, elapsed: Floats) -> None:
    """x - mean = gain (x - mean + scale * kick), with gain = 1 / sqrt(1 + 2 theta s).

    The step lasts log(1 + 2 theta s) / (2 theta). `scale` and `kick` are (d, k).
    """
    x, gain, clock, theta = step.x, step.gain, step.increment.dt, pull.theta
    for k in each(n):
        gain[k] = 1 / sqrt(1 + 2 * theta[k] * clock[k])
        elapsed[k] = log1p(2 * theta[k] * clock[k]) / (2 * theta[k])
    for i in range(len(x)):
        for k in each(n):
            pulled = 2 * theta[k] * clock[k] * gain[k] / (1 + gain[k])  # 1 / gain - 1
            x[i, k] += gain[k] * ((pull.mean[i, k] - x[i, k]) * pulled + scale[i, k] * kick[i, k])
