"""The domains that users build and combine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from .. import _checks
from .._barrier._radial import checked_dim
from .._callbacks import Callback
from .._process._motion import norm
from .._types import Floats
from ._faces import LevelSet, Plane, Side, Sphere
from ._parameter import Constant, Moving, Parameter, scalar_parameter, vector_parameter
from ._regions import Intersection, Region, Union
from ._wall import Wall


class Domain(ABC):
    """Where paths live. Combine domains with ``a & b``, ``a | b`` and ``~a``.

    The faces of a combination are numbered from left to right.
    """

    _time_sign = 1.0

    def __and__(self, other: "Domain") -> "Domain":
        return _Pair(self, other, "&") if isinstance(other, Domain) else NotImplemented

    def __or__(self, other: "Domain") -> "Domain":
        return _Pair(self, other, "|") if isinstance(other, Domain) else NotImplemented

    def __invert__(self) -> "Domain":
        return _Complement(self)

    @abstractmethod
    def _dim(self, t0: float) -> int:
        """Return the dimension, calling a function of time if that is the only way to know."""

    @abstractmethod
    def _region(self, dim: int, sign: int, index: Iterator[int]) -> Region:
        """Build the region, inside out if `sign` is -1, numbering its faces from `index`."""

    def _check_at(self, t: Floats, dim: int) -> None:  # noqa: B027
        """Say what is wrong with the shape at t. Called when a start is not inside."""


def checked_domain(domain: Any) -> Domain:
    if not isinstance(domain, Domain):
        raise TypeError(
            f"domain must be an Interval, Ball, Box, HalfSpace or Implicit; got {domain!r:.60}"
        )
    return domain


def build_region(domain: Any, t0: float) -> tuple[Region, int]:
    dim = checked_dim(checked_domain(domain)._dim(t0))
    return domain._region(dim, 1, count()), dim


def _all_of(members: list[Region], sign: int) -> Region:
    return (Intersection if sign > 0 else Union)(tuple(members))


def _vector(name: str, value: Any) -> Any:
    if callable(value):
        return value
    vector = np.array(_checks.real_array(name, value), ndmin=1)
    if vector.ndim != 1 or not vector.size:
        raise ValueError(f"{name} must be a vector or a function of t, got shape {vector.shape}")
    return vector


def _length(value: Any, t0: float) -> int:
    if callable(value):
        value = value(np.nextafter(t0, np.inf))
    return len(list(value)) if np.iterable(value) else 1


def _refuse_reflecting(name: str, value: Any) -> None:
    if isinstance(value, Wall) and value.reflecting:
        raise ValueError(f"{name} cannot be a reflecting Wall: those belong in an Interval")


class _Sides(Domain):
    """Lower and upper levels on each axis. Face 2i is lower on axis i, and 2i + 1 upper."""

    @abstractmethod
    def _levels(self, dim: int) -> list[tuple[Parameter, bool]]:
        """Return each face's level, and whether it reflects."""

    def _region(self, dim: int, sign: int, index: Iterator[int]) -> Region:
        sides = [
            Side(next(index), sign if i % 2 else -sign, i // 2, dim, level, reflecting)
            for i, (level, reflecting) in enumerate(self._levels(dim))
        ]
        if sign < 0 and any(side.reflecting for side in sides):
            raise ValueError("a domain with a reflecting Wall cannot be inverted with ~")
        finite = [
            s
            for s in sides
            if not (isinstance(s.level, Constant) and np.isinf(s.level.value[0, 0]))
        ]
        if sign < 0 and not finite:
            raise ValueError("~ of a domain without walls is empty")
        return _all_of(list(finite), sign)

    def _check_at(self, t: Floats, dim: int) -> None:
        levels = [level.exact(t)[0] for level, _ in self._levels(dim)]
        for lower, upper in zip(levels[::2], levels[1::2], strict=True):
            if np.any(lower > upper):
                raise ValueError("lower lies above upper at the start; swap the walls")


def _check_order(lower: Parameter, upper: Parameter) -> None:
    low = lower.value[0, 0] if isinstance(lower, Constant) else -np.inf
    high = upper.value[0, 0] if isinstance(upper, Constant) else np.inf
    if not low < high:
        raise ValueError(f"lower must lie below upper, got {low} and {high}; swap the walls")


def _reflects(wall: Any) -> bool:
    return isinstance(wall, Wall) and wall.reflecting


class Interval(_Sides):
    """The part of the line between two walls. Face 0 is `lower` and face 1 is `upper`.

    Parameters
    ----------
    lower, upper : float, callable or Wall
        A level, a function of time, or a `Wall`. Walls may meet.

    Examples
    --------
    >>> collapsing = ri.Interval(lambda t: t - 1, lambda t: 1 - t)
    """

    def __init__(self, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        self.lower, self.upper = lower, upper
        self._walls = [
            (scalar_parameter("lower", lower), _reflects(lower)),
            (scalar_parameter("upper", upper), _reflects(upper)),
        ]
        _check_order(self._walls[0][0], self._walls[1][0])

    def _dim(self, t0: float) -> int:
        return 1

    def _levels(self, dim: int) -> list[tuple[Parameter, bool]]:
        return self._walls

    def __repr__(self) -> str:
        return f"Interval({self.lower!r}, {self.upper!r})"


class Box(_Sides):
    """A box along the axes. Face ``2 * i`` is lower on axis i, and ``2 * i + 1`` is upper.

    Parameters
    ----------
    lower, upper : sequence or callable
        A corner, whose entries are numbers, functions of time or absorbing `Wall`s, or a function
        of time that returns the corner. One of the two may be a single number, for every axis; two
        numbers make an interval.
    """

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower, self.upper = (list(c) if np.iterable(c) else c for c in (lower, upper))
        if not (callable(lower) or callable(upper)):
            self._levels(self._dim(0.0))

    def _dim(self, t0: float) -> int:
        lengths = _length(self.lower, t0), _length(self.upper, t0)
        if min(lengths) < 1 or (lengths[0] != lengths[1] and min(lengths) > 1):
            raise ValueError(f"lower and upper must be equally long and not empty, got {lengths}")
        return max(lengths)

    def _levels(self, dim: int) -> list[tuple[Parameter, bool]]:
        levels = []
        for axis in range(dim):
            pair = [self._level(name, axis, dim) for name in ("lower", "upper")]
            _check_order(pair[0][0], pair[1][0])
            levels += pair
        return levels

    def _level(self, name: str, axis: int, dim: int) -> tuple[Parameter, bool]:
        corner = getattr(self, name)
        if callable(corner):
            return Moving(Callback(name, partial(_component, corner, axis))), False
        entry = corner[min(axis, len(corner) - 1)] if isinstance(corner, list) else corner
        if dim > 1:
            _refuse_reflecting(name, entry)
        return scalar_parameter(name, entry), _reflects(entry)

    def __repr__(self) -> str:
        return f"Box({self.lower!r}, {self.upper!r})"


def _component(corner: Callable[..., Any], axis: int, t: Any) -> Any:
    value = corner(t)
    one_level = not isinstance(value, list | tuple) and np.shape(value) in ((), np.shape(t))
    return value if one_level else value[axis]


@dataclass(frozen=True, eq=False)
class Ball(Domain):
    """The inside of a sphere, with one face. `center` and `radius` may be functions of time.

    The length of `center` is the dimension, so the unit disc is ``Ball([0, 0], 1)``.
    """

    center: Any
    radius: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "center", _vector("center", self.center))
        _refuse_reflecting("radius", self.radius)
        radius = scalar_parameter("radius", self.radius, finite=True)
        if isinstance(radius, Constant):
            _checks.positive_array("radius", radius.value)

    def _dim(self, t0: float) -> int:
        return _length(self.center, t0)

    def _region(self, dim: int, sign: int, index: Iterator[int]) -> Region:
        center = vector_parameter("center", self.center, dim)
        return Sphere(next(index), sign, center, scalar_parameter("radius", self.radius))


@dataclass(frozen=True, eq=False)
class HalfSpace(Domain):
    """The points with ``normal . x < offset``: one face. Both may be functions of time."""

    normal: Any
    offset: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "normal", _vector("normal", self.normal))
        if not callable(self.normal) and not self.normal.any():
            raise ValueError("normal must not be the zero vector")
        _refuse_reflecting("offset", self.offset)
        offset = scalar_parameter("offset", self.offset, finite=True)
        if callable(self.normal) and isinstance(offset, Moving) and offset.max_speed is not None:
            raise ValueError(
                "offset's max_speed cannot be kept while normal is a function, which is sampled; "
                "leave max_speed out, or use Implicit"
            )

    def _dim(self, t0: float) -> int:
        return _length(self.normal, t0)

    def _region(self, dim: int, sign: int, index: Iterator[int]) -> Region:
        normal = vector_parameter("normal", self.normal, dim)
        offset = scalar_parameter("offset", self.offset)
        direction: Parameter
        if isinstance(normal, Moving):
            direction = replace(normal, transform=_normalised, is_length=False)
            scaled = Callback("offset", partial(_unit_offset, normal, offset))
            breaks = offset.breaks if isinstance(offset, Moving) else normal.breaks
            return Plane(next(index), sign, direction, Moving(scaled, breaks))
        length = float(norm(normal.value)[0])
        if isinstance(offset, Constant):
            offset = Constant(offset.value / length)
        else:
            speed = None if offset.max_speed is None else offset.max_speed / length
            offset = replace(offset, max_speed=speed, transform=partial(np.multiply, 1 / length))
        return Plane(next(index), sign, Constant(normal.value / length), offset)


def _normalised(vectors: Floats) -> Floats:
    return vectors / norm(vectors)


def _unit_offset(normal: Parameter, offset: Parameter, t: Any) -> Floats:
    t = np.atleast_1d(t)
    return offset.peek(t)[0] / norm(normal.peek(t))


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
    """

    def __init__(self, distance: Callable[..., Any], *, dim: int, max_speed: float = 0.0) -> None:
        self.distance = _checks.function("distance", distance, "distance(t, x)")
        self.dim = checked_dim(dim)
        self.max_speed = _checks.non_negative("max_speed", max_speed)

    def _dim(self, t0: float) -> int:
        return self.dim

    def _region(self, dim: int, sign: int, index: Iterator[int]) -> Region:
        function = Callback("distance", self.distance, kinds="iuf", arguments="t, x")
        return LevelSet(next(index), sign, function, self.max_speed)

    def __repr__(self) -> str:
        return f"Implicit({self.distance!r}, dim={self.dim}, max_speed={self.max_speed})"


@dataclass(frozen=True, eq=False, repr=False)
class _Pair(Domain):
    first: Domain
    second: Domain
    symbol: str

    def _dim(self, t0: float) -> int:
        dims = self.first._dim(t0), self.second._dim(t0)
        if dims[0] != dims[1]:
            raise ValueError(f"domain combines shapes of dimension {dims[0]} and {dims[1]}")
        return dims[0]

    def _region(self, dim: int, sign: int, index: Iterator[int]) -> Region:
        members = [domain._region(dim, sign, index) for domain in (self.first, self.second)]
        region = _all_of(members, sign if self.symbol == "&" else -sign)
        if isinstance(region, Union) and any(face.reflecting for face in region.faces()):
            raise ValueError("a domain with a reflecting Wall cannot be joined with |")
        return region

    def _check_at(self, t: Floats, dim: int) -> None:
        if self.symbol == "&":
            self.first._check_at(t, dim)
            self.second._check_at(t, dim)

    def __repr__(self) -> str:
        return f"({self.first!r} {self.symbol} {self.second!r})"


@dataclass(frozen=True, eq=False, repr=False)
class _Complement(Domain):
    inside: Domain

    def _dim(self, t0: float) -> int:
        return self.inside._dim(t0)

    def _region(self, dim: int, sign: int, index: Iterator[int]) -> Region:
        return self.inside._region(dim, -sign, index)

    def __repr__(self) -> str:
        return f"~{self.inside!r}"
