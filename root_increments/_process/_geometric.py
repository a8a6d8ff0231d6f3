"""Geometric Brownian motion: X = x exp(Y), where Y is a Brownian motion with drift.

Between walls that lie across the axes, the engine walks Y itself and needs none of these passes.
"""

from functools import partial
from typing import ClassVar, NamedTuple

from .._compilation._vectorise import each
from .._lanes._arithmetic import expm1
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass
from .._scales._problem import Scales
from .._types import Floats, Ints
from ._brownian import BrownianModel
from ._dynamics import Dynamics, Step
from ._model import DynamicsFactory, Model, Typical
from ._motion import AxisBounds
from ._room import Room

# A step moves the logarithm by at most this much by its noise, a, and this much by its drift, b.
_MOST_BY_NOISE, _MOST_BY_DRIFT = 0.5, 0.1
# Then exp(a) - 1 - a is at most _SLACK a**2, so that exp(a) - 1 is at most _SPREAD |a|;
_SLACK, _SPREAD = 0.6, 1.3
# and exp(a) (exp(b) - 1) lies between these multiples of b.
_LEAST_GROWTH, _MOST_GROWTH = 0.57, 1.74
# Near 0 every distance is small. So a path exits only if its gap is also small in the logarithm:
# within this many times what delta would be at the start.
_LOG_DELTAS = 4


class GeometricModel(Model):
    """The `drift`, in both its parameter and its function, is that of the logarithm."""

    is_multiplicative = True
    argument_names: ClassVar = {"drift": "mu"}

    @property
    def has_round_noise(self) -> bool:
        return False

    def least_noise_per_gap(self, scales: Scales) -> float:
        return self.parameters["volatility"].min() * scales.centre / (_LOG_DELTAS * scales.delta)

    def in_logarithms(self) -> BrownianModel:
        return BrownianModel(self.parameters, self.functions)

    def forcing(self, t: Floats, path_index: Ints) -> Floats:
        return self.in_logarithms().forcing(t, path_index)

    def dynamics(self, scales: Scales, bounces: bool) -> DynamicsFactory:
        log_scales = scales.in_logarithms(scales.centre + scales.extent)
        return partial(Geometric, self.in_logarithms().dynamics(log_scales, bounces))

    def sizes(self, x: Floats) -> tuple[Typical, Typical]:
        return self.in_logarithms().sizes(x, factor=x)


class _Caps(NamedTuple):
    """Bounds like those of a `Room`, which keep the logarithm's move small."""

    noise_per_gap: Floats
    speed_per_gap: Floats


class Geometric(Dynamics):
    def __init__(
        self, of_logarithm: DynamicsFactory, program: Program, lanes: Lanes, stop: Floats
    ) -> None:
        self._logarithm = logarithm = of_logarithm(program, lanes, stop)
        self.sees_straight_walls, self._rows = logarithm.sees_straight_walls, lanes.rows
        axes, self._caps = (
            AxisBounds.of(lanes.rows, len(lanes.x)),
            _Caps(lanes.rows(), lanes.rows()),
        )
        self.motion = logarithm.motion._replace(axes=axes, spread=_SPREAD)
        program.add(_geometric_motion, lanes.x, logarithm.motion.axes, axes, self._caps)

    def add_clock(self, program: Program, step: Step, room: Room) -> None:
        program.add(_cap, self._caps, room)
        self._logarithm.add_clock(program, step, room)

    def add_move(self, program: Program, step: Step) -> None:
        change = self._rows(len(step.x))
        self._logarithm.add_move(program, step._replace(x=change))
        program.add(_grow, step.x, change)


@lane_pass
def _geometric_motion(
    n: int, x: Floats, logarithm: AxisBounds, axes: AxisBounds, caps: _Caps
) -> None:
    """Bound the move x (exp(a + b) - 1) = x (exp(a) - 1) + x exp(a) (exp(b) - 1); x is (d, k)."""
    for k in each(n):
        caps.noise_per_gap[k] = caps.speed_per_gap[k] = 0.0
    for i in range(len(x)):
        for k in each(n):
            down, up = x[i, k] * logarithm.down[i, k], x[i, k] * logarithm.up[i, k]
            axes.down[i, k] = max(_LEAST_GROWTH * down, _MOST_GROWTH * down)
            axes.up[i, k] = max(_LEAST_GROWTH * up, _MOST_GROWTH * up)
            noise = x[i, k] * logarithm.noise[i, k]
            axes.scale[i, k], axes.noise[i, k] = x[i, k] * logarithm.scale[i, k], noise
            axes.slack[i, k] = _SLACK * noise * logarithm.noise[i, k]
        for k in each(n):
            speed = max(logarithm.down[i, k], logarithm.up[i, k]) * (1 / _MOST_BY_DRIFT)
            caps.noise_per_gap[k] = max(
                caps.noise_per_gap[k], logarithm.noise[i, k] / _MOST_BY_NOISE
            )
            caps.speed_per_gap[k] = max(caps.speed_per_gap[k], speed)


@lane_pass
def _cap(n: int, caps: _Caps, room: Room) -> None:
    """Raise each of the room's bounds to at least its cap."""
    for k in each(n):
        room.noise_per_gap[k] = max(room.noise_per_gap[k], caps.noise_per_gap[k])
        room.speed_per_gap[k] = max(room.speed_per_gap[k], caps.speed_per_gap[k])
    for k in each(n if room.other_noise_per_gap.size else 0):
        room.other_noise_per_gap[k] = max(room.other_noise_per_gap[k], caps.noise_per_gap[k])
        room.other_speed_per_gap[k] = max(room.other_speed_per_gap[k], caps.speed_per_gap[k])


@lane_pass
def _grow(n: int, x: Floats, change: Floats) -> None:
    """x *= exp(change), and change = 0 for the next step. Both are (d, k)."""
    for i in range(len(x)):
        for k in each(n):
            x[i, k] += x[i, k] * expm1(change[i, k])
            change[i, k] = 0.0
