"""A domain made ready for one problem: a tree of intersections and unions over faces."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._curve._frame import Frame
from .._process._motion import HUGE, Motion
from .._types import Floats, Ints


class Room(NamedTuple):
    """The distance to the boundary, and the largest eps that is safe until `stop`."""

    distance: Floats
    eps: Floats
    stop: Any


class Nearest(NamedTuple):
    """The true signed distance to the boundary (positive inside), and the face that sets it."""

    distance: Floats
    face: Ints


class Region(ABC):
    reflecting = False

    @abstractmethod
    def bind(self, frame: Frame) -> "Region":
        """Return a copy that can tell how fast its faces move."""

    @abstractmethod
    def room(self, t: Floats, x: Floats, motion: Motion) -> Room: ...

    @abstractmethod
    def distance(self, t: Floats, x: Floats, lenient: bool = False) -> Floats:
        """With `lenient`, return NaN at times where the boundary is undefined."""

    @abstractmethod
    def nearest(self, t: Floats, x: Floats, units: Floats | None = None) -> Nearest:
        """With `units`, shaped like x, each axis is measured in a unit of its own."""

    @abstractmethod
    def faces(self) -> Iterator[Any]: ...


@dataclass(eq=False)
class Intersection(Region):
    members: tuple[Region, ...]

    def bind(self, frame: Frame) -> Region:
        return type(self)(tuple(member.bind(frame) for member in self.members))

    def room(self, t: Floats, x: Floats, motion: Motion) -> Room:
        if not self.members:
            return Room(np.full(t.shape, np.inf), np.full(t.shape, HUGE), np.inf)
        rooms = (member.room(t, x, motion) for member in self.members)
        return reduce(lambda a, b: Room(*map(np.minimum, a, b)), rooms)

    def distance(self, t: Floats, x: Floats, lenient: bool = False) -> Floats:
        distances = (member.distance(t, x, lenient) for member in self.members)
        return reduce(np.minimum, distances) if self.members else np.full(x.shape[1], np.inf)

    def nearest(self, t: Floats, x: Floats, units: Floats | None = None) -> Nearest:
        if not self.members:
            return Nearest(self.distance(t, x), np.full(x.shape[1], -1))
        return reduce(_nearer, (member.nearest(t, x, units) for member in self.members))

    def faces(self) -> Iterator[Any]:
        for member in self.members:
            yield from member.faces()


class Union(Intersection):
    def room(self, t: Floats, x: Floats, motion: Motion) -> Room:
        distance, eps, stop = zip(*(m.room(t, x, motion) for m in self.members), strict=True)
        return Room(reduce(np.maximum, distance), reduce(np.maximum, eps), reduce(np.minimum, stop))

    def distance(self, t: Floats, x: Floats, lenient: bool = False) -> Floats:
        return reduce(np.maximum, (member.distance(t, x, lenient) for member in self.members))

    def nearest(self, t: Floats, x: Floats, units: Floats | None = None) -> Nearest:
        return reduce(_further, (member.nearest(t, x, units) for member in self.members))


def _nearer(a: Nearest, b: Nearest) -> Nearest:
    return Nearest(
        np.minimum(a.distance, b.distance), np.where(b.distance < a.distance, b.face, a.face)
    )


def _further(a: Nearest, b: Nearest) -> Nearest:
    return Nearest(
        np.maximum(a.distance, b.distance), np.where(b.distance > a.distance, b.face, a.face)
    )


def parts(region: Region) -> tuple[Region, ...]:
    """Return regions whose intersection is `region`, none of them an intersection itself."""
    if type(region) is not Intersection:
        return (region,)
    if Intersection not in map(type, region.members):
        return region.members
    return tuple(part for member in region.members for part in parts(member))


def split_by_reflection(
    region: Region, reflect_all: bool = False
) -> tuple[Intersection, Intersection]:
    """Return the part of the boundary that absorbs and the part that reflects."""
    absorbing: list[Region] = []
    mirrors: list[Region] = []
    for part in parts(region):
        (mirrors if reflect_all or part.reflecting else absorbing).append(part)
    return Intersection(tuple(absorbing)), Intersection(tuple(mirrors))


def thickness(region: Region, t: Floats, x: Floats) -> Floats:
    """Return how far x is from any part of a union that it is not in: the far side of a gap."""
    result = np.full(x.shape[1], np.inf)
    for member in region.members if isinstance(region, Intersection) else ():
        result = np.minimum(result, thickness(member, t, x))
        if isinstance(region, Union):
            distance = member.distance(t, x)
            result = np.minimum(result, np.where(distance < 0, -distance, np.inf))
    return result


def outward_normals(region: Region, t: Floats, x: Floats, face: Ints) -> Floats:
    normals = np.zeros(x.shape)
    for candidate in region.faces():
        chosen = np.flatnonzero(face == candidate.index)
        if chosen.size:
            normals[:, chosen] = candidate.normal(t[chosen], x[:, chosen])
    return normals


def project(region: Region, t: Floats, x: Floats, face: Ints) -> Floats:
    """Put each point on its face."""
    projected = x.copy()
    for candidate in region.faces():
        chosen = np.flatnonzero(face == candidate.index)
        if chosen.size:
            projected[:, chosen] = candidate.project(t[chosen], x[:, chosen])
    return projected
