"""Walls: levels that may move, jump or reflect."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._callbacks._per_path import BY_PATH
from .._types import Floats, Function


class Wall:
    """One side of an `Interval`, with what you know about it.

    Parameters
    ----------
    level : float or callable
        The position, or a function of time. It may be infinite for part of the time.
    max_speed : float, optional
        A bound on ``|level'(t)|`` between breaks. With it, no step can cross the wall whatever
        it does between samples, and walks take longer. Without it, the wall is sampled.
    breaks : sequence of float
        Times at which the level jumps. A path that a jump overtakes exits where it stands. A
        level that holds only at such a time counts too, so a wall can be watched on dates.
    reflecting : bool
        Whether paths bounce off instead of exiting. The level must then be a number.

    Examples
    --------
    >>> dates = [0.25, 0.5, 0.75, 1.0]
    >>> quarterly = ri.Wall(lambda t: np.where(np.isin(t, dates), 120, np.inf), breaks=dates)
    """

    def __init__(
        self,
        level: float | Function,
        *,
        max_speed: float | None = None,
        breaks: ArrayLike = (),
        reflecting: bool = False,
    ) -> None:
        self.level = level if callable(level) else _checks.real("level", level, finite=False)
        self.max_speed = None if max_speed is None else _checks.non_negative("max_speed", max_speed)
        self.breaks = np.unique(_checks.real_array("breaks", breaks))
        self.reflecting = bool(reflecting)
        if self.reflecting and callable(level):
            raise ValueError("a reflecting wall must be fixed: give level as a number")

    @classmethod
    def from_points(cls, t: ArrayLike, x: ArrayLike) -> Wall:
        """Join the points (t, x) by straight lines, and hold the end values beyond them.

        A time given twice marks a jump; given three times, its middle level holds for that
        instant. A line to an infinite level is infinite all along.
        """
        times, levels = _checks.real_array("t", t), _checks.real_array("x", x, finite=False)
        if times.ndim != 1 or times.shape != levels.shape or len(times) < 2:
            raise ValueError("t and x must be one-dimensional, equally long and at least 2 long")
        if np.any(np.diff(times) < 0):
            raise ValueError("t must be in increasing order")
        if np.any(np.isinf(levels[1:]) & (levels[1:] == -levels[:-1]) & (np.diff(times) > 0)):
            raise ValueError("x must not run from one infinity to the other; put a level between")
        return cls(_Polyline(times.copy(), levels.copy()), breaks=times)

    def __repr__(self) -> str:
        return f"Wall({self.level!r}{', reflecting=True' * self.reflecting})"


@dataclass(frozen=True, eq=False, repr=False)
class _Polyline:
    t: Floats
    x: Floats

    def __call__(self, t: Floats) -> Floats:
        after = self.t.searchsorted(t).clip(max=len(self.t) - 1)
        before, following = np.maximum(after - 1, 0), np.minimum(after + 1, len(self.t) - 1)
        left, right = self.x[before], self.x[after]
        line = np.where(
            np.isinf(left), left, np.where(np.isinf(right), right, np.interp(t, self.t, self.x))
        )
        on_point = np.where(self.t[following] == t, self.x[following], right)
        line = np.where(t < self.t[0], self.x[0], np.where(t > self.t[-1], self.x[-1], line))
        return np.where(self.t[after] == t, on_point, line)

    def __repr__(self) -> str:
        return f"<{len(self.t)} points>"


Level: TypeAlias = float | Function | Wall


def is_reflecting(level: object) -> bool:
    return isinstance(level, Wall) and level.reflecting


def fixed_level(name: str, level: object, if_moving: float) -> float:
    level = level.level if isinstance(level, Wall) else level
    if isinstance(level, np.ndarray) and level.size > 1:
        raise TypeError(f"{name} must be a single number here; {BY_PATH}")
    return if_moving if callable(level) else _checks.real(name, level, finite=False)
