"""Brownian motion with drift: X = x + integral of the drift + scale * (matrix @ W(s)).

The clock s is real time, or the integral of sigma(t)**2 if sigma is a function.
"""

from functools import partial
from typing import ClassVar

from .._compilation._vectorise import each
from .._curve._cells import Reading, integrate, invert_integral
from .._curve._curve import Curve
from .._curve._feed import feed
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass
from .._lanes._rows import NO_ROW, NO_ROWS
from .._scales._problem import Scales
from .._types import Floats, Ints
from ._dynamics import Dynamics, Noise, Step, share_room_with_time, tick
from ._model import DynamicsFactory, Model, Typical, on_first_path, size_of_drift
from ._motion import AxisBounds, norm
from ._rates import drift_curve, variance_curve
from ._room import Room


class BrownianModel(Model):
    argument_names: ClassVar = {"drift": "drift"}

    @property
    def has_drift(self) -> bool:
        return "drift" in self.functions or bool(self.parameters["drift"].any())

    @property
    def has_constant_coefficients(self) -> bool:
        return not self.functions

    def forcing(self, t: Floats, path_index: Ints) -> Floats:
        return self.total("drift", t, path_index)

    def dynamics(self, scales: Scales, bounces: bool) -> DynamicsFactory:
        is_round = self.has_round_noise and not self.has_drift
        if not self.functions:
            return partial(ConstantDrift, is_round)
        drift, sigma = self.functions.get("drift"), self.functions.get("sigma")
        # Landing on a jump costs more steps than a loose bound does. Steps to a plane and to a
        # reflecting wall need a close one.
        drifts = drift_curve(drift, scales, self.dim == 1 and not bounces) if drift else None
        return partial(
            TimeDependent, drifts, variance_curve(sigma, scales) if sigma else None, is_round
        )

    def sizes(self, x: Floats, factor: Floats | float = 1.0) -> tuple[Typical, Typical]:
        """`factor` (d, 1) scales each component."""
        noise, constant, drift = (
            self.size_of_noise(factor),
            self.parameters["drift"],
            self.functions.get("drift"),
        )
        if drift:
            return noise, lambda t: norm(factor * (on_first_path(drift, t) + constant[:, :1]))
        return noise, size_of_drift(factor * constant)


class ConstantDrift(Dynamics):
    sees_straight_walls = True

    def __init__(self, is_round: bool, program: Program, lanes: Lanes, stop: Floats) -> None:
        self._noise, self._drift = Noise.of(lanes), lanes.per_path(lanes.paths.parameters["drift"])
        self.motion = self._noise.motion._replace(is_round=is_round)
        self.is_steady = add_constant_motion(program, lanes, self._noise, self._drift)

    def add_move(self, program: Program, step: Step) -> None:
        kick, dt = self._noise.add_kick(program, step), step.increment.dt
        program.add(_shift, step.x, self._drift, dt, self._noise.scale, kick)
        program.add(tick, step.t, dt, step.increment, step.window)


class TimeDependent(Dynamics):
    """The scalar variance, or a part of the drift, is a function of time."""

    def __init__(
        self,
        drift: Curve | None,
        variance: Curve | None,
        is_round: bool,
        program: Program,
        lanes: Lanes,
        stop: Floats,
    ) -> None:
        self._noise, self._drift = Noise.of(lanes), lanes.per_path(lanes.paths.parameters["drift"])
        add_constant_motion(program, lanes, self._noise, self._drift)
        self.motion = motion = self._noise.motion._replace(is_round=is_round)
        self._drifts = drift and feed(program, drift, lanes.t, lanes)
        self._variances = variance and feed(program, variance, lanes.t, lanes)
        if self._drifts:
            self._before = lanes.rows(len(lanes.x))
            reading = Reading(self._before, motion.axes.down, motion.axes.up)
            self._drifts.add_reading(program, lanes.t, True, reading, stop)
        self._has_both = bool(self._drifts) and bool(lanes.paths.parameters["drift"].any())
        if self._has_both:
            program.add(_add_to_velocity, self._drift, motion.axes)
        if self._variances:
            reading = Reading.of(lanes.rows, 1)
            self.motion = motion._replace(rate=reading.value[0])
            self._variances.add_reading(program, lanes.t, False, reading, stop)

    def add_clock(self, program: Program, step: Step, room: Room) -> None:
        if self._variances:
            program.add(share_room_with_time, step.t, self.motion.rate, room, step.window)
            self._variances.add(
                program, integrate, step.t, step.window.limit, step.window.available
            )

    def add_move(self, program: Program, step: Step) -> None:
        noise, clock = self._noise, step.increment.dt
        kick, elapsed = noise.add_kick(program, step), clock
        if self._variances:
            elapsed = noise.rows()
            self._variances.add(program, invert_integral, step.t, clock, step.window.limit, elapsed)
        program.add(tick, step.t, elapsed, step.increment, step.window)
        if self._has_both or not self._drifts:
            program.add(_shift, step.x, self._drift, elapsed, noise.scale, kick)
            kick = noise.rows(len(step.x))  # the noise has been added
        if self._drifts:
            after = Reading(noise.rows(len(step.x)), NO_ROWS, NO_ROWS)
            self._drifts.add_reading(program, step.t, True, after, NO_ROW)
            program.add(_carry, step.x, self._before, after.value, noise.scale, kick)


def add_constant_motion(program: Program, lanes: Lanes, noise: Noise, drift: Floats) -> bool:
    """Fill the motion's axes. If all paths share them, do it once, here, and return True."""
    parameters = lanes.paths.parameters.items()
    is_shared = all(values.shape[-1] == 1 for name, values in parameters if name != "path_index")
    passes = Program() if is_shared else program
    passes.add(_constant_motion, drift, noise.scale, noise.volatility, noise.motion.axes)
    if is_shared:
        passes.run(lanes.width)
    return is_shared


@lane_pass
def _constant_motion(
    n: int, drift: Floats, scale: Floats, volatility: Floats, axes: AxisBounds
) -> None:
    """The velocity is exactly `drift`, so up = drift and down = -drift. All are (d, k)."""
    for i in range(len(drift)):
        for k in each(n):
            axes.down[i, k], axes.up[i, k] = -drift[i, k], drift[i, k]
            axes.scale[i, k], axes.noise[i, k] = scale[i, k], volatility[i, k]


@lane_pass
def _add_to_velocity(n: int, drift: Floats, axes: AxisBounds) -> None:
    """Shift the velocity's bounds by a constant drift (d, k)."""
    for i in range(len(drift)):
        for k in each(n):
            axes.down[i, k], axes.up[i, k] = (
                axes.down[i, k] - drift[i, k],
                axes.up[i, k] + drift[i, k],
            )


@lane_pass
def _shift(n: int, x: Floats, drift: Floats, time: Floats, scale: Floats, kick: Floats) -> None:
    """x += drift * time + scale * kick. All but `time` are (d, k)."""
    for i in range(len(x)):
        for k in each(n):
            x[i, k] += drift[i, k] * time[k] + scale[i, k] * kick[i, k]


@lane_pass
def _carry(n: int, x: Floats, before: Floats, after: Floats, scale: Floats, kick: Floats) -> None:
    """x += after - before + scale * kick, with the drift's integral at both ends.

    All are (d, k).
    """
    for i in range(len(x)):
        for k in each(n):
            x[i, k] += after[i, k] - before[i, k] + scale[i, k] * kick[i, k]
