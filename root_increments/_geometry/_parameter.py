"""A face's parameters: constant, sampled, or moving at a declared speed.

Each gives a probe rows (3, m, k): its value, and how fast it may fall and rise until the stop.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from .._callbacks._callback import Callback
from .._callbacks._per_path import FIRST_PATH, PathIndex, among
from .._curve._curve import Curve
from .._curve._feed import feed
from .._curve._fit import Tolerance
from .._curve._spans import NO_KNOTS, Recipe
from .._scales._problem import Scales
from .._scales._rounding import INSTANT, ROUNDING, just_after
from .._types import Floats
from ._probe import Probe

Transform: TypeAlias = Callable[[Floats], Floats]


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

    def rows(self, probe: Probe) -> Floats:
        rows = probe.rows(3, len(self.value))

        def gather(n: int) -> None:
            rows[0, :, :n] = self.peek(probe.t, among(probe.path_index, slice(n)))

        if self.value.shape[1] == 1:
            rows[0] = self.value
        elif probe.lanes:
            probe.lanes.fill_per_path(self.peek(probe.t, probe.lanes.paths.path_index), rows[0])
        else:
            probe.program.call(gather)
        return rows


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
        # A wall of each path's own is called at every step, and its table only bounds its speed.
        # That table's error then counts by its square.
        own, error = self.callback.per_path, scales.margin / 2
        error = min(1500 * scales.delta, (scales.delta * scales.extent) ** 0.5) if own else error
        # Far from the paths a wall may be followed less closely, or a pole would never fit.
        tolerance = Tolerance(error, error / (500 * scales.extent), scales.centre)
        if not self.is_length:
            tolerance = Tolerance(error / (2 * (scales.extent + abs(scales.centre))), 0.0)
        curve = Curve(Recipe(self.callback, scales, tolerance, self.breaks, self.transform))
        return replace(self, scales=scales, curve=curve, margin=0.0 if own else scales.margin)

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

    def rows(self, probe: Probe) -> Floats:
        rows, t, stop = probe.rows(3, *self.callback.shape or (1,)), probe.t, probe.stop
        rows[1:], own = self.max_speed or 0.0, self.callback.per_path
        if self.curve is not None and (probe.lanes or not own):
            table = feed(probe.program, self.curve, t, probe.lanes)
            table.add_reading(probe.program, t, False, rows, stop)
            if not own:
                return rows
        everyone, read_at = (
            probe.path_index if own else None,
            self.peek if probe.lenient else self.exact,
        )

        def evaluate(n: int) -> None:
            path_index = among(everyone, slice(n))
            if self.scales is None:
                rows[0, :, :n] = read_at(just_after(t[:n]) if probe.lenient else t[:n], path_index)
                return
            when, until = self._when(t[:n], path_index, self.scales.t_max)
            rows[0, :, :n] = self._finish(self.callback(when, finite=False, path_index=path_index))
            np.minimum(stop[:n], until, out=stop[:n])

        probe.program.call(evaluate)
        return rows

    def _next_break(self, t: Floats, path_index: PathIndex) -> Floats:
        following = np.append(self.breaks, np.inf)
        following = following[self.breaks.searchsorted(t)] if self.breaks.size else following
        if path_index is not None and (own := self.callback.breaks_of(path_index)).size:
            return np.minimum(following, own.min(1, where=own >= t[:, None], initial=np.inf))
        return following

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
        lengths = (scales.span, min(scales.t_max - scales.t0, 64 * scales.span))
        t = scales.t0 + np.unique(np.outer(lengths, np.linspace(1e-9, 1 - 1e-9, 4096)))
        level = self.peek(t, FIRST_PATH)[0]
        excess = np.abs(np.diff(level)) - max_speed * np.diff(t) * (1 + 1e-9)
        spans_break = self._next_break(t[:-1], FIRST_PATH.repeat(len(excess))) <= t[1:]
        too_fast = (excess > scales.margin) & ~spans_break
        if too_fast.any():
            raise self._too_fast(t[too_fast.argmax()])


Parameter: TypeAlias = Constant | Moving
