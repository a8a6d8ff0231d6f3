"""A face's parameters: constant, sampled, or moving at a declared speed.

Each gives a `Reading` at some points: its value, and how fast it may fall and rise until the stop.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TypeAlias

import numpy as np

from .._callbacks._breaks import next_breaks
from .._callbacks._callback import Callback
from .._callbacks._per_path import FIRST_PATH, PathIndex, among
from .._curve._cells import Reading
from .._curve._curve import Curve
from .._curve._feed import feed
from .._curve._fit import Tolerance
from .._curve._spans import NO_KNOTS, Recipe
from .._scales._problem import Scales
from .._scales._rounding import INSTANT, ROUNDING, just_after
from .._types import Floats
from ._located import Points

Transform: TypeAlias = Callable[[Floats], Floats]

# The table of a `PerPath` wall only bounds its speed, so its error counts by its square. It may be
# off by this many deltas, which keeps that square below delta times the extent.
_PER_PATH_DELTAS = 1500
# The error allowed in a wall doubles at this many extents from the starts, or a pole would never
# fit.
_FAR_EXTENTS = 500
# A declared speed is checked at this many times, within one span and within this many.
_SPEED_CHECKS, _SPANS_CHECKED = 4096, 64


@dataclass(eq=False)
class Constant:
    value: Floats  # (m, 1), or (m, n_paths)
    margin = 0.0

    def bind(self, scales: Scales) -> "Constant":
        return self

    def transformed(self, transform: Transform) -> "Constant":
        return Constant(transform(self.value))

    def peek(self, t: Floats, path_index: PathIndex = None) -> Floats:
        if self.value.shape[1] == 1:
            return self.value
        if path_index is None:
            raise TypeError("the domain has walls for each path, and there are no paths here")
        return self.value.take(path_index, axis=1)

    exact = peek

    def add_reading(self, points: Points) -> Reading:
        reading, lanes = Reading.of(points.rows, len(self.value)), points.lanes

        def gather(n: int) -> None:
            reading.value[:, :n] = self.peek(points.t, among(points.path_index, slice(n)))

        if self.value.shape[1] == 1:
            reading.value[:] = self.value
        elif lanes:
            lanes.fill_per_path(self.peek(points.t, lanes.paths.path_index), reading.value)
        else:
            points.program.call(gather)
        return reading


@dataclass(eq=False)
class Moving:
    """A function of time. Bound to a frame, it can also say how fast it moves."""

    callback: Callback
    breaks: Floats = field(default_factory=lambda: NO_KNOTS)
    max_speed: float | None = None
    transform: Transform | None = None
    is_length: bool = True
    scales: Scales | None = None
    curve: Curve | None = None
    margin: float = 0.0

    def bind(self, scales: Scales) -> "Moving":
        if self.max_speed is not None:
            self._check_speed(scales, self.max_speed)
            return replace(self, scales=scales)
        error, per_path = scales.margin / 2, self.callback.per_path
        if per_path:  # it is called at every step
            error = min(_PER_PATH_DELTAS * scales.delta, (scales.delta * scales.extent) ** 0.5)
        tolerance = Tolerance(error, error / (_FAR_EXTENTS * scales.extent), scales.centre)
        if not self.is_length:
            tolerance = Tolerance(error / (2 * (scales.extent + abs(scales.centre))), 0.0)
        curve = Curve(Recipe(self.callback, scales, tolerance, self.breaks, self.transform))
        return replace(self, scales=scales, curve=curve, margin=0.0 if per_path else scales.margin)

    def transformed(self, transform: Transform) -> "Moving":
        return replace(self, transform=transform)

    def exact(self, t: Floats, path_index: PathIndex = None) -> Floats:
        """Return the value just after t, which is the one that counts at a jump."""
        return self._finish(self.callback(just_after(t), finite=False, path_index=path_index))

    def peek(self, t: Floats, path_index: PathIndex = None) -> Floats:
        """Return the value at t, or NaN."""
        return self._finish(self.callback.lenient(t, path_index=path_index))

    @property
    def calls_python(self) -> bool:
        return self.max_speed is not None or self.callback.per_path is not None

    def add_reading(self, points: Points) -> Reading:
        reading, t, stop = (
            Reading.of(points.rows, *self.callback.shape or (1,)),
            points.t,
            points.stop,
        )
        per_path = self.callback.per_path
        if self.curve is not None and (points.lanes or not per_path):
            table = feed(points.program, self.curve, t, points.lanes)
            table.add_reading(points.program, t, False, reading, stop)
            if not per_path:
                return reading
        elif self.max_speed:
            reading.fall[:] = reading.rise[:] = self.max_speed

        def evaluate(n: int) -> None:
            path_index = among(points.path_index, slice(n)) if per_path else None
            if self.scales is not None:
                when, until = self._when(t[:n], path_index, self.scales.t_max)
                values = self._finish(self.callback(when, finite=False, path_index=path_index))
                np.minimum(stop[:n], until, out=stop[:n])
            elif points.lenient:
                values = self.peek(just_after(t[:n]), path_index)
            else:
                values = self.exact(t[:n], path_index)
            reading.value[:, :n] = values

        points.program.call(evaluate)
        return reading

    def _next_break(self, t: Floats, path_index: PathIndex) -> Floats:
        """Return the first break from t on."""
        tables = [self.breaks[None]] if self.breaks.size else []
        if path_index is not None and self.callback.per_path and self.callback.per_path.breaks.size:
            tables.append(self.callback.breaks_of(path_index))
        following = (next_breaks(table, np.nextafter(t, -np.inf)) for table in tables)
        return reduce(np.minimum, following, np.array([np.inf]))

    def _when(self, t: Floats, path_index: PathIndex, t_max: float) -> tuple[Floats, Floats]:
        """Return the times to read at, and until when the speed holds. A break is an instant."""
        following, after = self._next_break(t, path_index), just_after(t)
        when = np.where(t < t_max, after, -just_after(-t)) if t.max() >= t_max else after
        return np.where(following == t, t, when), np.maximum(following, after)

    def check_overrun(self, t: Floats, path_index: PathIndex) -> None:
        if self.max_speed is None:
            return
        lately = t - np.maximum(ROUNDING * np.abs(t), INSTANT)
        if (unexplained := t[self._next_break(lately, path_index) > t]).size:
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

    def _check_speed(self, scales: Scales, max_speed: float) -> None:
        """Catch a false claim early. Walks also refuse a path that the wall has overtaken."""
        lengths = (scales.span, min(scales.t_max - scales.t0, _SPANS_CHECKED * scales.span))
        t = scales.t0 + np.unique(np.outer(lengths, np.linspace(1e-9, 1 - 1e-9, _SPEED_CHECKS)))
        level = self.peek(t, FIRST_PATH)[0]
        excess = np.abs(np.diff(level)) - max_speed * np.diff(t) * (1 + 1e-9)
        spans_break = self._next_break(t[:-1], FIRST_PATH.repeat(len(excess))) <= t[1:]
        too_fast = (excess > scales.margin) & ~spans_break
        if too_fast.any():
            raise self._too_fast(t[too_fast.argmax()])


Parameter: TypeAlias = Constant | Moving
