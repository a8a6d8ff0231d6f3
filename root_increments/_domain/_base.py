"""What every domain can do, and how domains combine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._barrier._radial import checked_dim
from .._callbacks import Callback
from .._geometry._parameter import Constant, Moving, Parameter
from .._geometry._pieces import Pieces, ball_tree
from .._geometry._regions import Group, Region, combined
from .._geometry._search import BALL
from .._types import Floats, Function
from ._wall import Level, Wall

# From this many fixed balls on, a search tree beats trying each.
_TREE_FROM = 8


@dataclass
class Build:
    """The making of one region. With `backwards`, the walk's time is minus the user's."""

    t0: float
    backwards: bool = False
    dim: int = 0
    faces: int = 0

    @property
    def users_t0(self) -> float:
        return -self.t0 if self.backwards else self.t0

    def number(self, count: int = 1) -> int:
        """Return the first of the next face numbers."""
        self.faces += count
        return self.faces - count

    def function(self, name: str, function: Function, shape: tuple[int, ...] = ()) -> Callback:
        callback = Callback(name, function, shape, backwards=self.backwards)
        return callback.starting_at(0.0 if self.backwards else self.t0)

    def scalar(self, name: str, value: Level) -> Parameter:
        if isinstance(value, Wall) and callable(value.level):
            breaks = 0.0 - value.breaks[::-1] if self.backwards else value.breaks
            return Moving(self.function(name, value.level), breaks, value.max_speed)
        level = value.level if isinstance(value, Wall) else value
        if callable(level):
            return Moving(self.function(name, level))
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

    @abstractmethod
    def _dim(self, t0: float) -> int:
        """Return the dimension, calling a function of time if that is the only way to know."""

    @abstractmethod
    def _region(self, build: Build, sign: int) -> Region:
        """Build the region, inside out if `sign` is -1."""

    def _fixed_ball(self) -> tuple[int, list[float]] | None:
        """If this is a fixed ball or its outside, return the sign, and the centre and radius."""
        return None

    def _check_at(self, build: Build, t: Floats) -> None:  # noqa: B027
        """Say what is wrong with the shape at t. Called when a start is not inside."""


def build_region(domain: object, build: Build) -> Group:
    """Return the domain as an intersection."""
    if not isinstance(domain, Domain):
        raise TypeError(
            f"domain must be an Interval, Ball, Box or another Domain; got {domain!r:.60}"
        )
    build.dim = checked_dim(domain._dim(build.users_t0))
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
        # A tree can hold the balls of a union, or the holes of an intersection.
        wanted, balls = 1 if self.symbol == "|" else -1, [m._fixed_ball() for m in self.members]
        rows = [ball[1] if ball and ball[0] == wanted else None for ball in balls]
        many = len(rows) - rows.count(None) >= _TREE_FROM
        regions, numbers = [], []
        for member, row in zip(self.members, rows, strict=True):
            if many and row:
                numbers.append(build.number())
            else:
                regions.append(member._region(build, sign))
        if many:
            table, own = np.array([row for row in rows if row]), np.array(numbers)
            tree = ball_tree(table, own)
            regions.append(Pieces(0, sign * wanted, BALL, tree, tree, own, table[:, -1].min()))
        region = combined(regions, is_union)
        if is_union and any(face.reflecting for face in region.faces()):
            raise ValueError("a domain with a reflecting Wall cannot be joined with |")
        return region

    def _check_at(self, build: Build, t: Floats) -> None:
        for member in self.members if self.symbol == "&" else ():
            member._check_at(build, t)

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

    def _fixed_ball(self) -> tuple[int, list[float]] | None:
        ball = self.inside._fixed_ball()
        return ball and (-ball[0], ball[1])

    def __repr__(self) -> str:
        return f"~{self.inside!r}"
