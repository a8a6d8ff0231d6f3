"""The Ornstein-Uhlenbeck process whose mean or sigma is a function of time.

Over a time h, with u the time since the step began,

    exp(theta h) X = x + integral of theta exp(theta u) mean(u) du + scale * (matrix @ W(s)),
    s = integral of exp(2 theta u) sigma(u)**2 du.
"""

from .._compilation._vectorise import each, where
from .._curve._cells import Reading
from .._curve._curve import Curve
from .._curve._feed import feed
from .._lanes._arithmetic import expm1, log1p
from .._lanes._paths import Lanes
from .._lanes._program import Program, copy_rows, lane_pass
from .._types import Floats
from ._brownian import add_constant_motion
from ._dynamics import Dynamics, Noise, Step, share_room_with_time, tick
from ._motion import AxisBounds
from ._reverting import reverting_clock
from ._room import Room
from ._weighted import invert_weighted_integral, weighted_integral

# With a negative theta, over its longest step, the noise grows by at most exp(0.3), and the pull
# by (exp(0.3) - 1) / 0.3.
_REPELLED_NOISE, _REPELLED_PULL = 1.35, 1.17


class Driven(Dynamics):
    """As for a Brownian motion whose clock may stall, speeds are bounded in real time."""

    def __init__(
        self,
        mean: Curve | None,
        variance: Curve | None,
        program: Program,
        lanes: Lanes,
        stop: Floats,
    ) -> None:
        p, rows, dim, self._noise = (
            lanes.paths.parameters,
            lanes.rows,
            len(lanes.x),
            Noise.of(lanes),
        )
        add_constant_motion(program, lanes, self._noise, rows(dim))
        self._theta, self._twice_theta = (lanes.per_path(k * p["theta"])[0] for k in (1, 2))
        self._repels, self.motion = p["theta"].min() < 0, self._noise.motion
        self._means = mean and feed(program, mean, lanes.t, lanes)
        self._variances = variance and feed(program, variance, lanes.t, lanes)
        if self._means:
            self._means.add_reading(program, lanes.t, False, reading := Reading.of(rows, dim), stop)
        else:
            level = lanes.per_path(p["mean"])
            reading = Reading(level, lanes.per_path(-p["mean"]), level)
        self._mean = reading.value
        program.add(_driven_motion, lanes.x, self._theta, reading, self.motion.axes)
        if self._variances:
            self._variances.add_reading(
                program, lanes.t, False, reading := Reading.of(rows, 1), stop
            )
            self.motion = self.motion._replace(rate=reading.value[0])

    def add_clock(self, program: Program, step: Step, room: Room) -> None:
        if self._repels:
            program.add(_allow_for_growth, self._theta, room)
        program.add(share_room_with_time, step.t, self.motion.rate, room, step.window)
        program.add(reverting_clock, step.t, self._theta, step.window)
        if self._variances:
            limit, available = step.window
            self._variances.add(
                program, weighted_integral, self._twice_theta, step.t, limit, available[None]
            )

    def add_move(self, program: Program, step: Step) -> None:
        noise, clock, theta = self._noise, step.increment.dt, self._theta
        kick, began, elapsed = noise.add_kick(program, step), noise.rows(), noise.rows()
        program.add(copy_rows, step.t[None], began[None])
        if self._variances:
            self._variances.add(
                program,
                invert_weighted_integral,
                self._twice_theta,
                step.t,
                clock,
                step.window.limit,
                elapsed,
            )
        else:
            program.add(_time_for_clock, theta, clock, elapsed)
        program.add(tick, step.t, elapsed, step.increment, step.window)
        drive = noise.rows(len(step.x))
        if self._means:
            self._means.add(program, weighted_integral, theta, began, step.t, drive)
        else:
            program.add(_constant_drive, theta, self._mean, began, step.t, drive)
        program.add(_drive, step, theta, began, drive, noise.scale, kick)


@lane_pass
def _driven_motion(n: int, x: Floats, theta: Floats, mean: Reading, axes: AxisBounds) -> None:
    """The velocity lies between 0 and theta (mean - x), for some mean from -fall to rise."""
    for i in range(len(x)):
        for k in each(n):
            rate = min(theta[k], _REPELLED_PULL * theta[k])
            one, other = rate * (-mean.fall[i, k] - x[i, k]), rate * (mean.rise[i, k] - x[i, k])
            axes.down[i, k], axes.up[i, k] = max(-one, -other, 0.0), max(one, other, 0.0)


@lane_pass
def _allow_for_growth(n: int, theta: Floats, room: Room) -> None:
    """A negative theta makes the noise grow by exp(-theta h) within a step."""
    for k in each(n):
        room.noise_per_gap[k] *= where(theta[k] < 0, _REPELLED_NOISE, 1.0)


@lane_pass
def _time_for_clock(n: int, theta: Floats, clock: Floats, elapsed: Floats) -> None:
    """elapsed = log(1 + 2 theta clock) / (2 theta), for a constant sigma."""
    for k in each(n):
        elapsed[k] = log1p(2 * theta[k] * clock[k]) / (2 * theta[k])


@lane_pass
def _constant_drive(
    n: int, theta: Floats, mean: Floats, began: Floats, t: Floats, drive: Floats
) -> None:
    """drive (d, k) = mean (exp(theta (t - began)) - 1) / theta."""
    for i in range(len(mean)):
        for k in each(n):
            drive[i, k] = mean[i, k] * expm1(theta[k] * (t[k] - began[k])) / theta[k]


@lane_pass
def _drive(
    n: int, step: Step, theta: Floats, began: Floats, drive: Floats, scale: Floats, kick: Floats
) -> None:
    """x = gain (x + theta drive + scale * kick), with gain = exp(-theta h). Vectors are (d, k)."""
    x = step.x
    for i in range(len(x)):
        for k in each(n):
            growth = expm1(theta[k] * (step.t[k] - began[k]))
            step.gain[k] = gain = 1 / (1 + growth)
            x[i, k] += gain * (theta[k] * drive[i, k] - growth * x[i, k] + scale[i, k] * kick[i, k])
