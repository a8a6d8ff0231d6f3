"""The smooth pieces of a boundary. `sign` is 1, or -1 for a piece turned inside out."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._callbacks import Callback, state_argument
from .._curve._curve import Reading
from .._curve._frame import Frame
from .._process._motion import Motion, dot, norm
from .._types import Floats
from ._parameter import Constant, Moving, Parameter
from ._regions import Nearest, Region, Room


@dataclass(eq=False)
class Face(Region):
    index: int
    sign: int

    def bind(self, frame: Frame) -> Region:
        bound: Any = {k: v.bind(frame) for k, v in vars(self).items() if isinstance(v, Parameter)}
        return replace(self, **bound)

    def nearest(self, t: Floats, x: Floats, units: Floats | None = None) -> Nearest:
        distance = self.distance(t, x)
        if units is not None:
            distance = distance / np.maximum(norm(self.normal(t, x) * units), 1e-150)
        return Nearest(distance, np.full(x.shape[1], self.index))

    def faces(self) -> Iterator[Any]:
        yield self

    @abstractmethod
    def normal(self, t: Floats, x: Floats) -> Floats:
        """Return the outward unit normal of the nearest boundary point."""

    def project(self, t: Floats, x: Floats) -> Floats:
        return x + self.distance(t, x) * self.normal(t, x)

    def bend_radius(self, t: Floats) -> Any:
        """Return the length over which the face is far from flat."""
        return np.inf

    def speed(self, t: Floats) -> Any:
        """Return a rough bound on how fast the face moves."""
        return sum(_speed(p.at(t)) for p in vars(self).values() if isinstance(p, Moving))

    def check_overrun(self, t: Floats) -> None:
        """Raise if only a false promise of the user's can have left paths outside at t."""
        for parameter in vars(self).values():
            if isinstance(parameter, Moving):
                parameter.check_overrun(t)

    def _approach(self, reading: Reading) -> Any:
        """How fast a level or radius can close in on the inside."""
        return (reading.fall if self.sign > 0 else reading.rise)[0]


def _speed(reading: Reading) -> Floats:
    return norm(np.maximum(reading.fall, reading.rise))


@dataclass(eq=False)
class Side(Face):
    """sign * x[axis] < sign * level."""

    axis: int
    dim: int
    level: Parameter
    reflecting: bool = False

    def distance(self, t: Floats, x: Floats, lenient: bool = False) -> Floats:
        return self._gap(self.level.exact(t, lenient), x)

    def _gap(self, level: Floats, x: Floats) -> Floats:
        return level[0] - x[self.axis] if self.sign > 0 else x[self.axis] - level[0]

    def normal(self, t: Floats, x: Floats) -> Floats:
        normal = np.zeros((self.dim, 1))
        normal[self.axis] = self.sign
        return normal

    def project(self, t: Floats, x: Floats) -> Floats:
        projected = x.copy()
        projected[self.axis] = self.level.peek(t)[0]
        return projected

    def room(self, t: Floats, x: Floats, motion: Motion) -> Room:
        level = self.level.at(t)
        distance = self._gap(level.value, x)
        clear = distance - self.level.margin if self.level.margin else distance
        return Room(
            distance, motion.room(clear, self.normal(t, x), self._approach(level)), level.stop
        )


@dataclass(eq=False)
class Plane(Face):
    """sign * direction . x < sign * offset, for a unit direction."""

    direction: Parameter
    offset: Parameter

    def distance(self, t: Floats, x: Floats, lenient: bool = False) -> Floats:
        return self.sign * (
            self.offset.exact(t, lenient)[0] - dot(self.direction.exact(t, lenient), x)
        )

    def normal(self, t: Floats, x: Floats) -> Floats:
        return self.sign * self.direction.exact(t)

    def room(self, t: Floats, x: Floats, motion: Motion) -> Room:
        direction, offset = self.direction.at(t), self.offset.at(t)
        distance = self.sign * (offset.value[0] - dot(direction.value, x))
        clear = distance - self.offset.margin - self.direction.margin
        if isinstance(self.direction, Constant):
            eps = motion.room(clear, self.sign * direction.value, self._approach(offset))
            return Room(distance, eps, offset.stop)
        # A turning plane sweeps faster the further out a step may go.
        clear = np.minimum(clear, 1e50)
        speed = self._approach(offset) + _speed(direction) * (norm(x) + np.abs(clear))
        return Room(
            distance, motion.room(clear, None, speed), np.minimum(offset.stop, direction.stop)
        )


@dataclass(eq=False)
class Sphere(Face):
    center: Parameter
    radius: Parameter

    def distance(self, t: Floats, x: Floats, lenient: bool = False) -> Floats:
        return self.sign * (
            self.radius.exact(t, lenient)[0] - norm(x - self.center.exact(t, lenient))
        )

    def normal(self, t: Floats, x: Floats) -> Floats:
        return self.sign * _unit(x - self.center.exact(t))

    def bend_radius(self, t: Floats) -> Any:
        return self.radius.exact(t)[0]

    def room(self, t: Floats, x: Floats, motion: Motion) -> Room:
        center, radius = self.center.at(t), self.radius.at(t)
        offset = x - center.value
        length, size = norm(offset), radius.value[0]
        distance = self.sign * (size - length)
        clear = distance - (self.radius.margin + self.center.margin * len(x) ** 0.5)
        speed = _speed(center) + np.maximum(self._approach(radius), 0.0)
        stop = np.minimum(center.stop, radius.stop)
        if motion.is_round:
            return Room(distance, motion.room(clear, None, speed), stop)
        length = np.maximum(length, 1e-150)
        normal = self.sign * offset / length
        if self.sign < 0:  # the tangent plane shields the ball
            return Room(distance, motion.room(clear, normal, speed), stop)
        # A step along the wall may go further than the distance: spend a quarter of
        # radius**2 - length**2 on its square, and the rest on its outward part.
        size = np.minimum(size, 1e50)
        spare = np.clip(clear, 0.0, 1e50) * (size + length)
        along = motion.room(np.sqrt(np.abs(spare)) / 2, None, speed)
        outward = motion.room(0.375 * spare / length, normal, speed * size / length)
        eps = np.maximum(motion.room(clear, None, speed), np.minimum(along, outward))
        return Room(distance, eps, stop)


@dataclass(eq=False)
class LevelSet(Face):
    """Where a user's distance function is positive."""

    function: Callback
    max_speed: float
    probe: float = 0.0
    extent: float = np.inf

    def bind(self, frame: Frame) -> Region:
        return replace(self, probe=frame.delta, extent=frame.extent)

    def bend_radius(self, t: Floats) -> Any:
        return self.extent

    def speed(self, t: Floats) -> Any:
        return self.max_speed

    def check_overrun(self, t: Floats) -> None:
        raise ValueError(
            f"a path was outside the Implicit domain at t = {t[0]:.6g}: either distance overstates "
            "the distance to the boundary (scale it down), or max_speed is too low"
        )

    def check_still(self, frame: Frame, x: Floats) -> None:
        """Raise if the function changes with time although max_speed says it does not."""
        t = frame.t0 + frame.span * np.array([0.0, 0.07, 0.31, 0.83])
        distances = self.function.lenient(t, state_argument(x[:, [0] * len(t)]))
        if self.max_speed == 0 and np.ptp(distances) > frame.margin:
            raise ValueError(
                "distance changes with time, so give Implicit the boundary's max_speed"
            )

    def distance(self, t: Floats, x: Floats, lenient: bool = False) -> Floats:
        if lenient:
            x = np.broadcast_to(x, (len(x), len(t)))
            return self.sign * self.function.lenient(t, state_argument(x))
        return self.sign * self.function(t, state_argument(x), finite=False)

    def room(self, t: Floats, x: Floats, motion: Motion) -> Room:
        distance = self.distance(t, x)
        return Room(distance, motion.room(distance, None, self.max_speed), np.inf)

    def _gradient(self, t: Floats, x: Floats) -> Floats:
        here, gradient = self.distance(t, x), np.empty(x.shape)
        for axis in range(len(x)):
            moved = x.copy()
            moved[axis] += np.maximum(self.probe / 16, 2.0**-44 * np.abs(x[axis]))
            gradient[axis] = (self.distance(t, moved) - here) / (moved[axis] - x[axis])
        return gradient

    def normal(self, t: Floats, x: Floats) -> Floats:
        return _unit(-self._gradient(t, x))

    def project(self, t: Floats, x: Floats) -> Floats:
        """Take Newton steps, since the function may understate the distance."""
        for _ in range(2):
            gradient = self._gradient(t, x)
            x = x - self.distance(t, x) * gradient / np.maximum(dot(gradient, gradient), 1e-6)
        return x


def _unit(vectors: Floats) -> Floats:
    """Normalise, with the first axis standing in for a vector of no length."""
    length = norm(vectors)
    unit = vectors / np.where(length > 0, length, 1.0)
    unit[0, length == 0] = 1.0
    return unit
