"""Domains with one face."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._barrier._radial import checked_dim
from .._callbacks._callback import Callback
from .._callbacks._per_path import PathIndex, PerPath, agreed_count
from .._geometry._faces import Plane, Sphere
from .._geometry._level_set import LevelSet
from .._geometry._parameter import Constant, Moving, Parameter
from .._geometry._regions import Region
from .._process._motion import norm
from .._scales._rounding import just_after
from .._types import Floats, Function
from ._base import Build, Domain, FixedBall
from ._wall import Level, Wall, fixed_level, is_reflecting


def _vector(name: str, value: ArrayLike | Function) -> Floats | Function:
    if callable(value):
        return value
    vector = np.array(_checks.as_row(_checks.real_array(name, value)), ndmin=1)
    if vector.ndim != 1 or not vector.size:
        raise ValueError(f"{name} must be a vector or a function of t, got shape {vector.shape}")
    return vector


def length_of(vector: object, t0: float) -> int:
    if isinstance(vector, PerPath):
        vector = vector.function(just_after(t0), *vector._values_of(0))  # type: ignore[arg-type]
    elif callable(vector):
        vector = vector(just_after(t0))
    if isinstance(vector, list | tuple):
        return len(vector)
    return vector.size if type(vector) is np.ndarray else _checks.plain(vector).size


def _finite_level(name: str, level: Level) -> float:
    if is_reflecting(level):
        raise ValueError(f"{name} cannot be a reflecting Wall: wrap the shape in Reflecting")
    return _checks.real(name, fixed_level(name, level, 1.0))


@dataclass(frozen=True, eq=False)
class Ball(Domain):
    """The inside of a sphere, with one face. `center` and `radius` may be functions of time.

    The length of `center` is the dimension.

    Examples
    --------
    >>> disc, shrinking = ri.Ball([0, 0], 1), ri.Ball([0, 0, 0], lambda t: 1 - t)
    """

    center: ArrayLike | Function
    radius: Level

    def __post_init__(self) -> None:
        object.__setattr__(self, "center", _vector("center", self.center))
        _checks.positive("radius", _finite_level("radius", self.radius))

    def _dim(self, t0: float) -> int:
        return length_of(self.center, t0)

    def _region(self, build: Build, sign: int) -> Region:
        center = build.vector("center", _vector("center", self.center))
        return Sphere(build.number(), sign, center, build.scalar("radius", self.radius))

    def _fixed_ball(self, build: Build) -> FixedBall | None:
        radius, center = fixed_level("radius", self.radius, 0.0), self.center
        return (
            FixedBall(1, [*center.tolist(), radius])
            if radius and isinstance(center, np.ndarray)
            else None
        )


@dataclass(frozen=True, eq=False)
class HalfSpace(Domain):
    """The points with ``normal . x < offset``: one face. Both may be functions of time.

    Examples
    --------
    >>> first_below_second = ri.HalfSpace([1, -1], 0)
    """

    normal: ArrayLike | Function
    offset: Level

    def __post_init__(self) -> None:
        object.__setattr__(self, "normal", normal := _vector("normal", self.normal))
        if not callable(normal) and not normal.any():
            raise ValueError("normal must not be the zero vector")
        _finite_level("offset", offset := self.offset)
        declared = (
            isinstance(offset, Wall) and callable(offset.level) and offset.max_speed is not None
        )
        if callable(normal) and declared:
            raise ValueError(
                "offset's max_speed cannot be kept while normal is a function, which is sampled; "
                "leave max_speed out, or use Implicit"
            )

    def _dim(self, t0: float) -> int:
        return length_of(self.normal, t0)

    def _region(self, build: Build, sign: int) -> Region:
        normal = build.vector("normal", _vector("normal", self.normal))
        offset = build.scalar("offset", self.offset)
        if isinstance(normal, Moving):
            direction = replace(normal, transform=_normalised, is_length=False)
            timed = offset if isinstance(offset, Moving) else normal
            scaled: Function = partial(_unit_offset, normal, offset)
            if normal.callback.per_path or timed.callback.per_path:
                path_index = np.arange(agreed_count(build.lengths) or 1)
                scaled = PerPath(scaled, path_index, breaks=timed.callback.breaks_of(path_index))
            moving = Moving(Callback("offset", scaled), timed.breaks)
            return Plane(build.number(), sign, direction, moving)
        length = float(norm(normal.value)[0])
        offset = offset.transformed(partial(np.multiply, 1 / length))
        if isinstance(offset, Moving) and offset.max_speed is not None:
            offset = replace(offset, max_speed=offset.max_speed / length)
        return Plane(build.number(), sign, Constant(normal.value / length), offset)


def _normalised(vectors: Floats) -> Floats:
    return vectors / norm(vectors)


def _unit_offset(
    normal: Parameter, offset: Parameter, t: Floats, path_index: PathIndex = None
) -> Floats:
    t, path_index = np.atleast_1d(t), None if path_index is None else np.atleast_1d(path_index)
    return offset.peek(t, path_index)[0] / norm(normal.peek(t, path_index))


class Implicit(Domain):
    """The points where a function is positive, with one face.

    Parameters
    ----------
    distance : callable
        ``distance(t, x)``: positive inside, negative outside, and never larger in size than the
        true distance to the boundary.
    dim : int
        The dimension of x.
    max_speed : float
        A bound on the speed of the boundary.

    Examples
    --------
    >>> ellipse = ri.Implicit(lambda t, x: 1 - np.hypot(x[0] / 2, x[1]), dim=2)
    """

    def __init__(self, distance: Function, *, dim: int, max_speed: float = 0.0) -> None:
        self.distance: Function = _checks.function("distance", distance, "distance(t, x)")
        self.dim = checked_dim(dim)
        self.max_speed = _checks.non_negative("max_speed", max_speed)

    def _dim(self, t0: float) -> int:
        return self.dim

    def _region(self, build: Build, sign: int) -> Region:
        function = Callback("distance", self.distance, (), "iuf", build.backwards, "t, x")
        return LevelSet(build.number(), sign, build.noted(function), self.max_speed)

    def __repr__(self) -> str:
        return f"Implicit({self.distance!r}, dim={self.dim}, max_speed={self.max_speed})"
