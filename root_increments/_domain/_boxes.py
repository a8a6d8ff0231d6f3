"""Domains whose walls lie across the axes."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._callbacks._per_path import PathIndex, PerPath, agreed_count
from .._geometry._conditions import NEUMANN
from .._geometry._faces import Side
from .._geometry._groups import combined
from .._geometry._parameter import Constant, Parameter
from .._geometry._regions import Region
from .._types import Floats, Function
from ._base import Build, Domain
from ._shapes import length_of
from ._wall import Level, Wall, fixed_level, is_reflecting


class _Sides(Domain):
    """Lower and upper levels on each axis. Face 2i is lower on axis i, and 2i + 1 upper."""

    @abstractmethod
    def _walls(self, t0: float) -> Sequence[Level | Floats]:
        """Return each face's wall."""

    def _levels(self, build: Build) -> list[tuple[Parameter, bool]]:
        walls = enumerate(self._walls(build.users_t0))
        return [(build.scalar(("lower", "upper")[i % 2], w), is_reflecting(w)) for i, w in walls]

    def _region(self, build: Build, sign: int) -> Region:
        sides = [
            Side(
                build.number(),
                sign if i % 2 else -sign,
                i // 2,
                level,
                condition=NEUMANN if reflecting else None,
            )
            for i, (level, reflecting) in enumerate(self._levels(build))
        ]
        finite: list[Region] = [
            s
            for s in sides
            if not (isinstance(s.level, Constant) and np.isinf(s.level.value).all())
        ]
        if sign < 0 and not finite:
            raise ValueError("~ of a domain without walls is empty")
        return combined(finite, is_union=sign < 0)

    def _check_at(self, build: Build, t: Floats, path_index: PathIndex) -> None:
        levels = [level.exact(t, path_index)[0] for level, _ in self._levels(build)]
        for lower, upper in zip(levels[::2], levels[1::2], strict=True):
            if np.any(lower > upper):
                raise ValueError("lower lies above upper at the start; swap the walls")


def _check_order(lower: object, upper: object) -> None:
    low, high = fixed_level("lower", lower, -np.inf), fixed_level("upper", upper, np.inf)
    if not low < high:
        raise ValueError(f"lower must lie below upper, got {low} and {high}; swap the walls")


def _levels_by_path(name: str, level: Level | ArrayLike) -> Level | Floats:
    if callable(level) or isinstance(level, Wall | int | float):
        return level
    levels = np.array(_checks.real_array(name, level, finite=False))
    if levels.ndim > 1 or not levels.size:
        raise ValueError(f"{name} must be a number or have one value per path; or use Box")
    return levels if levels.size > 1 else levels.item()


class Interval(_Sides):
    """The part of the line between two walls. Face 0 is `lower` and face 1 is `upper`.

    Parameters
    ----------
    lower, upper : float, array_like, callable or Wall
        A level, a level for each path, a function of time, or a `Wall`. Walls may meet.

    Examples
    --------
    >>> collapsing = ri.Interval(lambda t: t - 1, lambda t: 1 - t)
    """

    def __init__(
        self, lower: Level | ArrayLike = -np.inf, upper: Level | ArrayLike = np.inf
    ) -> None:
        self.lower, self.upper = _levels_by_path("lower", lower), _levels_by_path("upper", upper)
        walls = {"lower": (self.lower, -np.inf), "upper": (self.upper, np.inf)}
        if not any(isinstance(level, np.ndarray) for level, _ in walls.values()):
            _check_order(self.lower, self.upper)
            return
        low, high = (
            level if isinstance(level, np.ndarray) else np.array([fixed_level(name, level, far)])
            for name, (level, far) in walls.items()
        )
        agreed_count({"lower": len(low), "upper": len(high)})
        worst = int(np.argmax(low >= high))
        _check_order(low[worst % len(low)], high[worst % len(high)])

    def _dim(self, t0: float) -> int:
        return 1

    def _walls(self, t0: float) -> list[Level | Floats]:
        return [self.lower, self.upper]

    def __repr__(self) -> str:
        return f"Interval({self.lower!r}, {self.upper!r})"


class Box(_Sides):
    """A box along the axes. Face ``2 * i`` is lower on axis i, and ``2 * i + 1`` is upper.

    Parameters
    ----------
    lower, upper : sequence or callable
        A corner, whose entries are numbers, functions of time or `Wall`s, or a function of time
        that returns the corner. One of the two may be a single number, for every axis; two
        numbers make an interval.

    Examples
    --------
    >>> race = ri.Box(-np.inf, [1.5, 1.5, lambda t: 2 - t])
    """

    def __init__(
        self, lower: Level | Sequence[Level] | ArrayLike, upper: Level | Sequence[Level] | ArrayLike
    ) -> None:
        self.lower, self.upper = _corner(lower), _corner(upper)
        if not (callable(lower) or callable(upper)):
            self._walls(0.0)

    def _dim(self, t0: float) -> int:
        return len(self._walls(t0)) // 2

    def _walls(self, t0: float) -> list[Level]:
        lower, upper = _entries(self.lower, t0), _entries(self.upper, t0)
        lengths = len(lower), len(upper)
        if min(lengths) < 1 or (lengths[0] != lengths[1] and min(lengths) > 1):
            raise ValueError(f"lower and upper must be equally long and not empty, got {lengths}")
        walls: list[Level] = []
        for axis in range(max(lengths)):
            walls += lower[axis % lengths[0]], upper[axis % lengths[1]]
            _check_order(*walls[-2:])
        return walls

    def __repr__(self) -> str:
        return f"Box({self.lower!r}, {self.upper!r})"


def _corner(corner: object) -> Level | list[Level]:
    if isinstance(corner, Wall) or not np.iterable(corner):
        return corner  # type: ignore[return-value]
    return list(_checks.as_row(corner) if hasattr(corner, "shape") else corner)


def _entries(corner: Level | list[Level], t0: float) -> list[Level]:
    if not callable(corner):
        return corner if isinstance(corner, list) else [corner]
    dim = length_of(corner, t0)
    if not isinstance(corner, PerPath):
        return [partial(_component, corner, axis, dim) for axis in range(dim)]
    parts = (partial(_component, corner.function, axis, dim) for axis in range(dim))
    return [PerPath(part, *corner.values, breaks=corner.breaks) for part in parts]


def _component(corner: Function, axis: int, dim: int, *args: Floats) -> ArrayLike:
    value = corner(*args)
    if isinstance(value, list | tuple):
        return value[axis]
    return _checks.as_row(value) if dim == 1 else _checks.as_row(value)[axis]
