"""A face's parameters: constant, sampled, or moving at a declared speed.

Each gives a probe rows (3, m, k): its value, and how fast it may fall and rise until the stop.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from .._callbacks import Callback
from .._curve._cells import read
from .._curve._curve import NO_KNOTS, Curve
from .._curve._feed import Feed
from .._curve._frame import Frame, just_after
from .._types import Floats
from ._probe import Probe

Transform: TypeAlias = Callable[[Floats], Floats]


@dataclass(eq=False)
class Constant:
    value: Floats  # (m, 1)
    margin = 0.0

    def bind(self, frame: Frame) -> "Constant":
        return self

    def transformed(self, transform: Transform) -> "Constant":
        return Constant(transform(self.value))

    def peek(self, t: Floats) -> Floats:
        return self.value

    exact = peek

    def rows(self, probe: Probe) -> Floats:
        rows = probe.rows(3, len(self.value))
        rows[0] = self.value
        return rows


@dataclass(eq=False)
class Moving:
    """A function of time. Bound to a frame, it can also say how fast it moves."""

    callback: Callback
    breaks: Floats = field(default_factory=lambda: NO_KNOTS)
    max_speed: float | None = None
    transform: Transform | None = None
    is_length: bool = True
    frame: Frame | None = None
    curve: Curve | None = None
    margin: float = 0.0

    def bind(self, frame: Frame) -> "Moving":
        if self.max_speed is not None:
            self._check_speed(frame, self.max_speed)
            return replace(self, frame=frame)
        # Far from the paths a wall may be followed less closely, or a pole would never fit.
        tolerance = (frame.margin / 2, frame.margin / (1e3 * frame.extent), frame.centre)
        if not self.is_length:
            tolerance = (frame.margin / (4 * (frame.extent + abs(frame.centre))), 0.0, 0.0)
        curve = Curve(self.callback, frame, tolerance, self.breaks, self.transform)
        return replace(self, curve=curve, margin=frame.margin)

    def transformed(self, transform: Transform) -> "Moving":
        return replace(self, transform=transform)

    def exact(self, t: Floats) -> Floats:
        """Return the value just after t, which is the one that counts at a jump."""
        return self._finish(self.callback(just_after(t), finite=False))

    def peek(self, t: Floats) -> Floats:
        """Return the value at t, or NaN."""
        return self._finish(self.callback.lenient(t))

    def rows(self, probe: Probe) -> Floats:
        rows, t, stop = probe.rows(3, *self.callback.shape or (1,)), probe.t, probe.stop
        if self.curve is not None:
            Feed(probe.program, self.curve, t).add(probe.program, read, t, False, rows, stop)
            return rows
        rows[1:], lenient = self.max_speed or 0.0, probe.lenient

        def evaluate(n: int) -> None:
            if self.frame is None:
                rows[0, :, :n] = self.peek(just_after(t[:n])) if lenient else self.exact(t[:n])
                return
            when, until = self._when(t[:n], self.frame.t_max)
            rows[0, :, :n] = self._finish(self.callback(when, finite=False))
            np.minimum(stop[:n], until, out=stop[:n])

        probe.program.call(evaluate)
        return rows

    def _when(self, t: Floats, t_max: float) -> tuple[Floats, Floats]:
        """Return the times to read at, and until when the speed holds. A break is an instant."""
        after, following = just_after(t), np.r_[self.breaks, np.inf][self.breaks.searchsorted(t)]
        when = np.where(t < t_max, after, -just_after(-t))
        return np.where(following == t, t, when), np.maximum(following, after)

    def check_overrun(self, t: Floats) -> None:
        if self.max_speed is None:
            return
        if (unexplained := t[~np.isin(t, np.r_[self.breaks, just_after(self.breaks)])]).size:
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
        spans_break = self.breaks.searchsorted(t[:-1]) < self.breaks.searchsorted(t[1:], "right")
        too_fast = (excess > frame.margin) & ~spans_break
        if too_fast.any():
            raise self._too_fast(t[too_fast.argmax()])


Parameter: TypeAlias = Constant | Moving
