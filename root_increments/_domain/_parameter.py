"""A shape's parameters: constant, sampled, or moving at a declared speed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _checks
from .._callbacks import Callback
from .._curve._curve import NO_KNOTS, Curve, Reading
from .._curve._frame import Frame
from .._types import Floats
from ._wall import Wall


@dataclass(eq=False)
class Constant:
    value: Floats  # (m, 1)

    def bind(self, frame: Frame) -> "Constant":
        return self

    def exact(self, t: Floats, lenient: bool = False) -> Floats:
        return self.value

    peek = exact

    def at(self, t: Floats) -> Reading:
        return Reading(self.value, _STILL, _STILL, np.inf)

    margin = 0.0


_STILL = np.zeros((1, 1))


@dataclass(eq=False)
class Moving:
    """A function of time. Bound to a frame, it can also say how fast it moves."""

    callback: Callback
    breaks: Floats = field(default_factory=lambda: NO_KNOTS)
    max_speed: float | None = None
    transform: Callable[[Floats], Floats] | None = None
    is_length: bool = True
    curve: Curve | None = None
    margin: float = 0.0

    def bind(self, frame: Frame) -> "Moving":
        if self.max_speed is not None:
            self._check_speed(frame, self.max_speed)
            return self
        return replace(self, curve=self.tabulated(frame, self.transform), margin=frame.margin)

    def tabulated(self, frame: Frame, transform: Callable[[Floats], Floats] | None) -> Curve:
        # Far from the paths a wall may be followed less closely, or a pole would never fit.
        tolerance = (frame.margin / 2, frame.margin / (1e3 * frame.extent), frame.centre)
        if not self.is_length:
            tolerance = (frame.margin / (4 * (frame.extent + abs(frame.centre))), 0.0, 0.0)
        return Curve(self.callback, frame, tolerance, self.breaks, transform)

    def exact(self, t: Floats, lenient: bool = False) -> Floats:
        """Return the value just after t, which is the one that counts at a jump."""
        after = np.nextafter(t, np.inf)
        return self.peek(after) if lenient else self._finish(self.callback(after, finite=False))

    def peek(self, t: Floats) -> Floats:
        """Return the value at t, or NaN."""
        return self._finish(self.callback.lenient(t))

    def at(self, t: Floats) -> Reading:
        if self.curve is not None:
            return self.curve.at(t)
        speed = np.full((1, 1), self.max_speed)
        stop = np.r_[self.breaks, np.inf][np.searchsorted(self.breaks, t, "right")]
        return Reading(self.exact(t), speed, speed, stop)

    def check_overrun(self, t: Floats) -> None:
        unexplained = t[~np.isin(t, self.breaks)]
        if self.max_speed is not None and unexplained.size:
            raise self._too_fast(unexplained[0])

    def _too_fast(self, t: float) -> ValueError:
        return ValueError(
            f"{self.callback.name} moves faster than its max_speed of {self.max_speed:g} near "
            f"t = {self.callback.users_time(t):.6g}; raise max_speed, "
            "or declare a jump with breaks="
        )

    def _finish(self, values: Floats) -> Floats:
        values = values if self.transform is None else self.transform(values)
        return values if values.ndim == 2 else values[None]

    def _check_speed(self, frame: Frame, max_speed: float) -> None:
        """Catch a false claim early. Walks also refuse a path that the wall has overtaken."""
        lengths = (frame.span, min(frame.t_max - frame.t0, 64 * frame.span))
        t = frame.t0 + np.unique(np.outer(lengths, np.linspace(1e-9, 1 - 1e-9, 4096)))
        level = self.peek(t)[0]
        excess = np.abs(np.diff(level)) - max_speed * np.diff(t) * (1 + 1e-9)
        spans_break = np.searchsorted(self.breaks, t[:-1]) < np.searchsorted(
            self.breaks, t[1:], "right"
        )
        too_fast = (excess > frame.margin) & ~spans_break
        if too_fast.any():
            raise self._too_fast(t[too_fast.argmax()])


Parameter = Constant | Moving


def scalar_parameter(name: str, value: Any, *, finite: bool = False) -> Parameter:
    """Read a number, a function of t or a Wall."""
    if isinstance(value, Wall):
        if callable(value.level):
            return Moving(Callback(name, value.level), value.breaks, value.max_speed)
        value = value.level
    if callable(value):
        return Moving(Callback(name, value))
    return Constant(np.array([[_checks.real(name, value, finite=finite)]]))


def vector_parameter(name: str, value: Any, dim: int) -> Parameter:
    if callable(value):
        return Moving(Callback(name, value, (dim,)))
    return Constant(np.array(value, float).reshape(dim, 1))
