"""A domain made ready for one problem: intersections and unions over faces."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from .._callbacks._per_path import PathIndex
from .._compilation._vectorise import each, where
from .._lanes._program import Program, lane_pass
from .._process._room import FACE, FIRST, GAP, JOIN, MEET, NOISE_PER_GAP
from .._scales._problem import Scales
from .._types import Bools, Floats, Ints
from ._conditions import BoundaryCondition
from ._parameter import Moving
from ._probe import NORMAL, Probe

# Says which surfaces are wanted.
Keep: TypeAlias = Callable[[BoundaryCondition | None], bool]
# Ctrl-C is heard between chunks of points. One point may have to look at every piece of a face.
_CHUNK, _PRIMITIVES_PER_CHUNK = 2048, 1 << 24


class Nearest(NamedTuple):
    """The signed distance (positive inside), the face that sets it, and its outward normal."""

    gap: Floats
    face: Ints
    normal: Floats


class Region(ABC):
    @property
    def has_union(self) -> bool:
        return False

    @abstractmethod
    def offer(self, probe: Probe, reach: Floats, how: int, depth: int = 0) -> None:
        """Add the passes that offer this region's room to `reach`."""

    @abstractmethod
    def faces(self) -> Iterator["Face"]: ...

    @abstractmethod
    def mapped(self, change: Callable[["Face"], "Face"]) -> "Region": ...

    @abstractmethod
    def part(self, keep: Keep) -> "Region | None":
        """Return a region whose boundary is the part of this one's that has the wanted surfaces."""

    def add_creases(self, probe: Callable[..., Probe], distance: Floats) -> None:  # noqa: B027
        """Add passes that lower `distance` to that of the corners that jut into the region."""

    def measure(self, probe: Probe, picking: Program | None = None) -> Probe:
        probe.is_alone = len(list(self.faces())) == 1 and not self.has_union
        self.offer(probe, probe.reach, FIRST)
        return probe.finish(picking)

    def nearest(
        self,
        t: Floats,
        x: Floats,
        normals: bool = False,
        lenient: bool = False,
        path_index: PathIndex = None,
    ) -> Nearest:
        """With `lenient`, the distance is NaN at times where the boundary is undefined."""
        n, dim = max(len(t), x.shape[1]), len(x)
        chunk = min(
            _PRIMITIVES_PER_CHUNK // sum((f.n_primitives for f in self.faces()), 1) + 1, _CHUNK
        )
        points, program = np.empty((1 + dim, min(n, chunk) + 8)), Program()
        own = None if path_index is None else np.empty(points.shape[1], np.int64)
        probe = Probe(
            program,
            points[0],
            points[1:],
            normals=normals,
            lenient=lenient,
            may_be_outside=True,
            path_index=own,
        )
        self.measure(probe)
        found = np.empty((2 + dim * normals, n))
        for first in range(0, n, chunk):
            part, count = slice(first, first + chunk), min(n - first, chunk)
            points[0, :count] = t[part] if len(t) > 1 else t
            points[1:, :count] = x[:, part] if x.shape[1] > 1 else x
            if own is not None and path_index is not None:
                own[:count] = path_index[part] if len(path_index) > 1 else path_index
            program.run(count)
            found[:2, part] = probe.reach[:2, :count]
            found[2:, part] = probe.nearest[NORMAL : NORMAL + dim * normals, :count]
        return Nearest(found[GAP], found[FACE].astype(np.int64), found[2:])


@dataclass(eq=False)
class Face(Region):
    """A piece of boundary. `sign` is 1, or -1 if it is turned inside out."""

    index: int
    sign: int
    condition: BoundaryCondition | None = field(default=None, kw_only=True)
    # Whether steps may go by its normal, and whether it has no bend.
    is_oriented = True
    is_flat = False

    @property
    def n_primitives(self) -> int:
        return 1

    @abstractmethod
    def locate(self, probe: Probe, located: Floats) -> None:
        """Add the passes that fill `located`."""

    def offer(self, probe: Probe, reach: Floats, how: int, depth: int = 0) -> None:
        self.locate(probe, located := probe.located())
        probe.offer(located, self.margin(len(probe.x)), self.is_oriented, reach, how)

    def faces(self) -> Iterator["Face"]:
        yield self

    def mapped(self, change: Callable[["Face"], "Face"]) -> "Face":
        return change(self)

    @property
    def conditions(self) -> dict[BoundaryCondition | None, Ints]:
        """The numbers of the faces with each surface."""
        return {self.condition: np.array([self.index])}

    def with_condition(self, condition: BoundaryCondition, chosen: Bools) -> Self:
        """Return a copy in which the faces `chosen` by number have this surface."""
        return replace(self, condition=condition) if chosen[self.index] else self

    def subset(self, keep: Keep) -> "Face | None":
        return self if keep(self.condition) else None

    def part(self, keep: Keep) -> Region | None:
        return self.subset(keep)

    def landmarks(self, t: Floats, dim: int) -> Floats:
        """Return points that a picture should hold. NaN leaves a component free."""
        return self.project(t, np.zeros((dim, 1))).T

    def bind(self, scales: Scales) -> Self:
        """Return a copy that can tell how fast it moves."""
        bound = {name: v.bind(scales) for name, v in vars(self).items() if isinstance(v, Moving)}
        return replace(self, **bound) if bound else self  # type: ignore[arg-type]

    @property
    def moves(self) -> bool:
        return Moving in map(type, vars(self).values())

    @property
    def declares_speed(self) -> bool:
        return any(isinstance(p, Moving) and p.max_speed for p in vars(self).values())

    @property
    def calls_python(self) -> bool:
        live = (isinstance(p, Moving) and p.calls_python for p in vars(self).values())
        return any(live) or any(s and callable(s.reactivity) for s in self.conditions)

    @property
    def size(self) -> float:
        """The length over which the face is far from flat."""
        return np.inf

    @property
    def family(self) -> object:
        """Faces of one family are parallel."""
        return self

    def margin(self, dim: int) -> float:
        """Return how far the face's tables may be off."""
        moving = (p for p in vars(self).values() if isinstance(p, Moving))
        return sum(p.margin * (dim**0.5 if p.callback.shape else 1.0) for p in moving)

    def owns(self, faces: Ints) -> Bools:
        return faces == self.index

    def project(self, t: Floats, x: Floats, path_index: PathIndex = None) -> Floats:
        """Return the nearest points of the face, or NaN where it is undefined."""
        gap, _, normal = self.nearest(t, x, normals=True, lenient=True, path_index=path_index)
        return x + gap * normal

    def check(self, scales: Scales, x: Floats) -> None:
        """Raise if the face is seen not to be what the user says, from the starts `x`."""

    def check_overrun(self, t: Floats, path_index: PathIndex) -> None:
        """Raise if only a false promise of the user's can have left paths outside at t."""
        for parameter in vars(self).values():
            if isinstance(parameter, Moving):
                parameter.check_overrun(t, path_index)


@dataclass(eq=False)
class Group(Region):
    """An intersection, or a union. With no members it is the whole space."""

    members: tuple[Region, ...]
    is_union: bool = False

    def offer(self, probe: Probe, reach: Floats, how: int, depth: int = 0) -> None:
        if not self.members:
            everywhere = np.zeros_like(reach)
            everywhere[:NOISE_PER_GAP] = [[np.inf], [-1.0]]
            probe.offer_group(everywhere, reach, how)
            return
        own = reach if how == FIRST else probe.spare_reach(depth)
        doubted, probe.may_be_outside = probe.may_be_outside, probe.may_be_outside or self.is_union
        for i, member in enumerate(self.members):
            member.offer(probe, own, (JOIN if self.is_union else MEET) if i else FIRST, depth + 1)
        probe.may_be_outside = doubted
        if how != FIRST:
            probe.offer_group(own, reach, how)

    def faces(self) -> Iterator[Face]:
        for member in self.members:
            yield from member.faces()

    def mapped(self, change: Callable[[Face], Face]) -> "Group":
        return Group(tuple(member.mapped(change) for member in self.members), self.is_union)

    @property
    def has_union(self) -> bool:
        return self.is_union or any(member.has_union for member in self.members)

    def part(self, keep: Keep) -> "Group":
        if not self.is_union:
            parts = [member.part(keep) for member in self.members]
            return Group(tuple(part for part in parts if part and any(part.faces())))
        subsets = [face.subset(keep) for face in self.faces()]
        if all(subset is face for subset, face in zip(subsets, self.faces(), strict=True)):
            return self
        return Group((Within.of(self, subsets),) if any(subsets) else ())

    def add_creases(self, probe: Callable[..., Probe], distance: Floats) -> None:
        for member in self.members:
            member.add_creases(probe, distance)
        if not self.is_union:
            return
        # Two faces meet no nearer than the second nearest is, and parallel ones never do.
        families: dict[object, list[Region]] = {}
        for face in self.faces():
            families.setdefault(face.family, []).append(_two_sided(face))
        nearest = np.empty_like(distance)
        for i, members in enumerate(families.values() if len(families) > 1 else ()):
            own = Group(tuple(members)).measure(probe())
            own.program.add(_lower_to_second, own.reach[GAP], i == 0, nearest, distance)


def _two_sided(face: Face) -> Group:
    return Group((face, replace(face, sign=-face.sign)), is_union=True)


@dataclass(eq=False)
class Within(Region):
    """Some faces of a union. They are no nearer than its boundary is, or than they are uncut."""

    whole: Region
    uncut: Group
    chosen: tuple[Face, ...]

    @classmethod
    def of(cls, whole: Region, faces: Sequence[Face | None]) -> "Within":
        chosen = tuple(face for face in faces if face)
        return cls(whole, Group(tuple(map(_two_sided, chosen))), chosen)

    @property
    def has_union(self) -> bool:
        return True

    def offer(self, probe: Probe, reach: Floats, how: int, depth: int = 0) -> None:
        if probe.ray is not None:
            return self.whole.offer(probe, reach, how, depth)
        both = probe.rows(2, len(reach))
        self.uncut.offer(probe, both[0], FIRST, depth + 1)
        self.whole.offer(probe, both[1], FIRST, depth + 1)
        probe.program.add(_further, both[1], probe.may_be_outside, both[0])
        return probe.offer_group(both[0], reach, how)

    def faces(self) -> Iterator[Face]:
        yield from self.chosen

    def mapped(self, change: Callable[[Face], Face]) -> "Within":
        return Within.of(self.whole.mapped(change), [*map(change, self.chosen)])

    def part(self, keep: Keep) -> Region | None:
        subsets = [face.subset(keep) for face in self.chosen]
        return Within.of(self.whole, subsets) if any(subsets) else None

    def add_creases(self, probe: Callable[..., Probe], distance: Floats) -> None:
        self.whole.add_creases(probe, distance)


@lane_pass
def _further(n: int, whole: Floats, may_be_outside: bool, uncut: Floats) -> None:
    """Take the roomier bound, but keep the face's number."""
    for row in range(len(uncut) - 1, -1, -1):
        for k in each(0 if row == FACE else n):
            better = (whole[GAP, k] > uncut[GAP, k]) | (may_be_outside & (whole[GAP, k] < 0))
            uncut[row, k] = where(better, whole[row, k], uncut[row, k])


@lane_pass
def _lower_to_second(n: int, gap: Floats, afresh: bool, nearest: Floats, distance: Floats) -> None:
    for k in each(n):
        before = where(afresh, np.inf, nearest[k])
        distance[k], nearest[k] = min(distance[k], max(before, gap[k])), min(before, gap[k])


@lane_pass
def lower_to_both(n: int, first: Floats, second: Floats, distance: Floats) -> None:
    for k in each(n):
        distance[k] = min(distance[k], max(abs(first[k]), abs(second[k])))


def combined(members: list[Region], is_union: bool) -> Region:
    """Join regions in one flat group."""
    flat: list[Region] = []
    for member in members:
        alike = isinstance(member, Group) and member.is_union == is_union
        flat += member.members if alike else [member]  # type: ignore[attr-defined]
    return flat[0] if len(flat) == 1 else Group(tuple(flat), is_union)
