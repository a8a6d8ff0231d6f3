"""Walls: levels that may move, jump or reflect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Floats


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
        Times at which the level jumps. A path that a jump overtakes exits where it stands.
    reflecting : bool
        Whether paths bounce off instead of exiting. The level must then be a number.
    """

    def __init__(
        self,
        level: float | Callable[..., Any],
        *,
        max_speed: float | None = None,
        breaks: Sequence[float] | ArrayLike = (),
        reflecting: bool = False,
    ) -> None:
        self.level = level if callable(level) else _checks.real("level", level, finite=False)
        self.max_speed = None if max_speed is None else _checks.non_negative("max_speed", max_speed)
        self.breaks = np.unique(_checks.real_array("breaks", breaks))
        self.reflecting = bool(reflecting)
        if self.reflecting and callable(level):
            raise ValueError("a reflecting wall must be fixed: give level as a number")

    @classmethod
    def from_points(cls, t: ArrayLike, x: ArrayLike) -> "Wall":
        """Join the points (t, x) by straight lines, and hold the end values beyond them.

        A time given twice marks a jump.
        """
        times, levels = _checks.real_array("t", t), _checks.real_array("x", x)
        if times.ndim != 1 or times.shape != levels.shape or len(times) < 2:
            raise ValueError("t and x must be one-dimensional, equally long and at least 2 long")
        if np.any(np.diff(times) < 0):
            raise ValueError("t must be in increasing order")
        return cls(_Polyline(times.copy(), levels.copy()), breaks=times)

    def __repr__(self) -> str:
        return f"Wall({self.level!r}{', reflecting=True' * self.reflecting})"


@dataclass(frozen=True, eq=False, repr=False)
class _Polyline:
    t: Floats
    x: Floats

    def __call__(self, t: Floats) -> Floats:
        return np.interp(t, self.t, self.x)

    def __repr__(self) -> str:
        return f"<{len(self.t)} points>"
