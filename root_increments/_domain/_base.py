"""What every domain can do, and how domains combine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._barrier._radial import checked_dim
from .._callbacks._callback import Callback
from .._callbacks._per_path import PathIndex
from .._geometry._bvh import BALL, build_bvh
from .._geometry._conditions import BoundaryCondition
from .._geometry._facets import Solid
from .._geometry._groups import Group, combined
from .._geometry._parameter import Constant, Moving, Parameter
from .._geometry._primitives import Primitives
from .._geometry._regions import Region
from .._scales._rounding import ROUNDING
from .._types import Bools, Floats, Function
from ._drawing import draw
from ._wall import Level, Wall

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PRIMITIVES = 5_000_000
# From this many fixed balls on, a bounding volume hierarchy beats trying each.
_BVH_FROM = 8


class FixedBall(NamedTuple):
    """A ball or its outside. `row` holds the centre and the radius."""

    sign: int
    row: list[float]
    condition: BoundaryCondition | None = None


@dataclass
class Build:
    """The making of one region. With `backwards`, the walk's time is minus the user's."""

    t0: float
    backwards: bool = False
    dim: int = 0
    faces: int = 0
    # The number of paths that each named part has values for.
    lengths: dict[str, int] = field(default_factory=dict)
    _reactivities: dict[int, Callback] = field(default_factory=dict)

    @property
    def users_t0(self) -> float:
        return -self.t0 if self.backwards else self.t0

    def number(self, count: int = 1) -> int:
        """Return the first of the next face numbers."""
        self.faces += count
        return self.faces - count

    def note(self, name: str, length: int) -> None:
        self.lengths[name if self.lengths.get(name, length) == length else f"another {name}"] = (
            length
        )

    def noted(self, callback: Callback) -> Callback:
        if callback.per_path:
            self.note(callback.name, callback.per_path.n_paths)
        return callback

    def function(self, name: str, function: Function, shape: tuple[int, ...] = ()) -> Callback:
        callback = self.noted(Callback(name, function, shape, backwards=self.backwards))
        return callback.starting_at(0.0 if self.backwards else self.t0)

    def reactivity(self, function: Function) -> Callback:
        """One function makes one surface, however many faces have it."""
        callback = Callback("reactivity", function, backwards=self.backwards, arguments="t, x")
        return self._reactivities.setdefault(id(function), self.noted(callback))

    def scalar(self, name: str, value: Level | Floats) -> Parameter:
        if isinstance(value, Wall) and callable(value.level):
            breaks = 0.0 - value.breaks[::-1] if self.backwards else value.breaks
            return Moving(self.function(name, value.level), breaks, value.max_speed)
        level = value.level if isinstance(value, Wall) else value
        if callable(level):
            return Moving(self.function(name, level))
        if isinstance(level, np.ndarray) and level.ndim:
            self.note(name, len(level))
            return Constant(level[None])
        return Constant(np.array([[_checks.real(name, level, finite=False)]]))

    def vector(self, name: str, value: Floats | Function) -> Parameter:
        if callable(value):
            return Moving(self.function(name, value, (self.dim,)))
        return Constant(value[:, None])


class Domain(ABC):
    """Where paths live. Combine domains with ``a & b``, ``a | b`` and ``~a``.

    The faces of a combination are numbered from left to right.

    Examples
    --------
    >>> plate = ri.Box([-1, -1], [1, 1]) & ~ri.Ball([0, 0], 0.5)  # faces 0 to 3, and 4
    """

    def __and__(self, other: Domain) -> Domain:
        return _Chain.of(self, other, "&") if isinstance(other, Domain) else NotImplemented

    def __or__(self, other: Domain) -> Domain:
        return _Chain.of(self, other, "|") if isinstance(other, Domain) else NotImplemented

    def __invert__(self) -> Domain:
        return _Complement(self)

    @_checks.quietly
    def contains(self, x: ArrayLike, t: ArrayLike = 0.0) -> bool | Bools:
        """Say which points lie in the domain or on its boundary at time t.

        Components go on the last axis of `x`, except in one dimension, and `t` broadcasts.
        """
        times = _checks.real_array("t", t)
        region = build_region(self, build := Build(float(times.min(initial=np.inf))))
        times, points = broadcast_points(times, as_points("x", x, build.dim, may_be_empty=True))
        flat = points.reshape(-1, build.dim).T
        gap = region.nearest(times.ravel(), flat).gap if flat.size else np.zeros(0)
        inside = (gap >= -4 * ROUNDING * np.abs(flat).max(axis=0)).reshape(times.shape)
        return inside if inside.ndim else bool(inside)

    @_checks.quietly
    def plot(self, ax: Axes | None = None, t: float = 0.0) -> Axes:
        """Draw a domain of one or two dimensions at time t, and return the axes.

        Faces that absorb are red, and faces that reflect are blue.
        """
        region = build_region(self, build := Build(_checks.real("t", t)))
        return draw(region, build.dim, np.array([build.t0]), ax)

    @abstractmethod
    def _dim(self, t0: float) -> int:
        """Return the dimension, calling a function of time if that is the only way to know."""

    @abstractmethod
    def _region(self, build: Build, sign: int) -> Region:
        """Build the region, inside out if `sign` is -1."""

    def _fixed_ball(self, build: Build) -> FixedBall | None:
        return None

    def _check_at(self, build: Build, t: Floats, path_index: PathIndex) -> None:  # noqa: B027
        """Say what is wrong with the shape at t. Called when a start is not inside."""


class Faceted(Domain):
    _solid: Solid

    def _dim(self, t0: float) -> int:
        return self._solid.dim

    def _region(self, build: Build, sign: int) -> Region:
        return self._solid.face(build.number(self._solid.count), sign)


def checked_domain(domain: object) -> Domain:
    if not isinstance(domain, Domain):
        raise TypeError(
            f"domain must be an Interval, Ball, Box, Polygon, Mesh or another Domain; "
            f"got {domain!r:.60}"
        )
    return domain


def as_points(name: str, x: object, dim: int, may_be_empty: bool = False) -> Floats:
    """Return positions with the components on the last axis."""
    points = _checks.real_array(name, x)
    if not (points.size or may_be_empty):
        raise ValueError(f"{name} must not be empty")
    if dim == 1:
        return points[..., None]
    if points.shape[-1:] != (dim,):
        raise ValueError(
            f"{name} must have {dim} components on its last axis, as the domain has; "
            f"got shape {points.shape}"
        )
    return points


def broadcast_points(t: Floats, points: Floats) -> tuple[Floats, Floats]:
    try:
        shape = np.broadcast_shapes(t.shape, points.shape[:-1])
    except ValueError:
        raise ValueError(
            f"t of shape {t.shape} and the points of x, of shape {points.shape[:-1]}, "
            "do not broadcast"
        ) from None
    return np.broadcast_to(t, shape), np.broadcast_to(points, (*shape, points.shape[-1]))


def build_region(domain: Domain, build: Build) -> Group:
    """Return the domain as an intersection."""
    build.dim = checked_dim(checked_domain(domain)._dim(build.users_t0))
    region = domain._region(build, 1)
    return region if isinstance(region, Group) and not region.is_union else Group((region,))


@dataclass(frozen=True, eq=False, repr=False)
class _Chain(Domain):
    members: tuple[Domain, ...]
    symbol: str

    @classmethod
    def of(cls, first: Domain, second: Domain, symbol: str) -> _Chain:
        left, right = (
            d.members if isinstance(d, _Chain) and d.symbol == symbol else (d,)
            for d in (first, second)
        )
        return cls(left + right, symbol)

    def _dim(self, t0: float) -> int:
        dim, *others = dict.fromkeys(member._dim(t0) for member in self.members)
        if others:
            raise ValueError(f"domain combines shapes of dimension {dim} and {others[0]}")
        return dim

    def _region(self, build: Build, sign: int) -> Region:
        is_union = (self.symbol == "|") == (sign > 0)
        # A hierarchy can hold the balls of a union, or the holes of an intersection.
        wanted = 1 if self.symbol == "|" else -1
        found = [m._fixed_ball(build) for m in self.members]
        balls = [ball if ball and ball.sign == wanted else None for ball in found]
        many, regions = len(balls) - balls.count(None) >= _BVH_FROM, []
        by_condition: dict[BoundaryCondition | None, list[int]] = {}
        for member, ball in zip(self.members, balls, strict=True):
            if many and ball:
                by_condition.setdefault(ball.condition, []).append(build.number())
            else:
                regions.append(member._region(build, sign))
        if many:
            table = np.array([b.row for b in balls if b])
            own = {k: np.array(v) for k, v in by_condition.items()}
            bvh = build_bvh(BALL, table, numbers := np.sort(np.concatenate(list(own.values()))))
            regions.append(
                Primitives(
                    0, sign * wanted, BALL, bvh, bvh, numbers, table[:, -1].min(), by_condition=own
                )
            )
        return combined(regions, is_union)

    def _check_at(self, build: Build, t: Floats, path_index: PathIndex) -> None:
        for member in self.members if self.symbol == "&" else ():
            member._check_at(build, t, path_index)

    def __repr__(self) -> str:
        shown = [
            *map(repr, self.members[:6]),
            *[f"<{len(self.members) - 6} more>"] * (len(self.members) > 6),
        ]
        return f"({f' {self.symbol} '.join(shown)})"


@dataclass(frozen=True, eq=False, repr=False)
class _Complement(Domain):
    inside: Domain

    def __invert__(self) -> Domain:
        return self.inside

    def _dim(self, t0: float) -> int:
        return self.inside._dim(t0)

    def _region(self, build: Build, sign: int) -> Region:
        return self.inside._region(build, -sign)

    def _fixed_ball(self, build: Build) -> FixedBall | None:
        ball = self.inside._fixed_ball(build)
        return ball and ball._replace(sign=-ball.sign)

    def __repr__(self) -> str:
        return f"~{self.inside!r}"
