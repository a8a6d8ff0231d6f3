"""Intersections and unions of regions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._compilation._vectorise import each, where
from .._lanes._program import lane_pass
from .._process._room import INTERSECT, REPLACE, UNITE, Room
from .._scales._problem import Scales
from .._types import Floats
from ._located import Points
from ._probe import Answer, Probe, Slot
from ._ray_probe import Hit, RayProbe
from ._regions import Face, Keep, Region
from ._room_probe import RoomProbe


@dataclass(eq=False)
class Group(Region):
    """An intersection, or a union. With no members it is the whole space."""

    members: tuple[Region, ...]
    is_union: bool = False

    def offer_room(self, probe: RoomProbe, slot: Slot[Room]) -> None:
        self._ask(probe, slot, lambda member, inner: member.offer_room(probe, inner))

    def offer_hit(self, probe: RayProbe, slot: Slot[Hit]) -> None:
        self._ask(probe, slot, lambda member, inner: member.offer_hit(probe, inner))

    def _ask(
        self, probe: Probe[Answer], slot: Slot[Answer], ask: Callable[[Region, Slot[Answer]], None]
    ) -> None:
        if not self.members:
            probe.offer_everywhere(slot)
            return
        best = slot.best if slot.how == REPLACE else probe.spare(slot.depth)
        # A point of a union may be outside any one of its parts.
        points = slot.points._replace(may_be_outside=True) if self.is_union else slot.points
        for i, member in enumerate(self.members):
            how = (UNITE if self.is_union else INTERSECT) if i else REPLACE
            ask(member, Slot(best, how, points, slot.depth + 1))
        if slot.how != REPLACE:
            probe.offer_group(best, slot)

    def faces(self) -> Iterator[Face]:
        for member in self.members:
            yield from member.faces()

    def mapped(self, change: Callable[[Face], Face]) -> "Group":
        return Group(tuple(member.mapped(change) for member in self.members), self.is_union)

    def bound_to(self, scales: Scales) -> "Group":
        """Return it with faces that can tell how fast they move."""
        return self.mapped(lambda face: face.bind(scales))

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
        return Group((PartOfUnion.of(self, subsets),) if any(subsets) else ())

    def add_creases(self, points: Points, distance: Floats) -> None:
        for member in self.members:
            member.add_creases(points, distance)
        if not self.is_union:
            return
        # Two faces meet no nearer than the second nearest is, and parallel ones never do.
        families: dict[object, list[Region]] = {}
        for face in self.faces():
            families.setdefault(face.family, []).append(_two_sided(face))
        nearest = points.rows()
        for i, members in enumerate(families.values() if len(families) > 1 else ()):
            gap = Group(tuple(members)).add_room(points).room.gap
            points.program.add(_lower_to_second, gap, i == 0, nearest, distance)


def _two_sided(face: Face) -> Group:
    return Group((face, replace(face, sign=-face.sign)), is_union=True)


@dataclass(eq=False)
class PartOfUnion(Region):
    """Some faces of a union. They are no nearer than its boundary is, or than they are uncut."""

    whole: Region
    uncut: Group
    chosen: tuple[Face, ...]

    @classmethod
    def of(cls, whole: Region, faces: Sequence[Face | None]) -> "PartOfUnion":
        chosen = tuple(face for face in faces if face)
        return cls(whole, Group(tuple(map(_two_sided, chosen))), chosen)

    @property
    def has_union(self) -> bool:
        return True

    def offer_room(self, probe: RoomProbe, slot: Slot[Room]) -> None:
        uncut, whole, points = probe.blank(), probe.blank(), slot.points
        self.uncut.offer_room(probe, Slot(uncut, REPLACE, points, slot.depth + 1))
        self.whole.offer_room(probe, Slot(whole, REPLACE, points, slot.depth + 1))
        points.program.add(_take_roomier, whole, points.may_be_outside, uncut)
        probe.offer_group(uncut, slot)

    def offer_hit(self, probe: RayProbe, slot: Slot[Hit]) -> None:
        self.whole.offer_hit(probe, slot)

    def faces(self) -> Iterator[Face]:
        yield from self.chosen

    def mapped(self, change: Callable[[Face], Face]) -> "PartOfUnion":
        return PartOfUnion.of(self.whole.mapped(change), [*map(change, self.chosen)])

    def part(self, keep: Keep) -> Region | None:
        subsets = [face.subset(keep) for face in self.chosen]
        return PartOfUnion.of(self.whole, subsets) if any(subsets) else None

    def add_creases(self, points: Points, distance: Floats) -> None:
        self.whole.add_creases(points, distance)


def combined(members: list[Region], is_union: bool) -> Region:
    """Join regions in one flat group."""
    flat: list[Region] = []
    for member in members:
        if isinstance(member, Group) and member.is_union == is_union:
            flat += member.members
        else:
            flat.append(member)
    return flat[0] if len(flat) == 1 else Group(tuple(flat), is_union)


@lane_pass
def _take_roomier(n: int, whole: Room, may_be_outside: bool, uncut: Room) -> None:
    """uncut = whole where that has the larger gap, or says that the point is outside.

    The face's number stays.
    """
    for source, target in (
        (whole.noise_per_gap, uncut.noise_per_gap),
        (whole.speed_per_gap, uncut.speed_per_gap),
        (whole.other_noise_per_gap, uncut.other_noise_per_gap),
        (whole.other_speed_per_gap, uncut.other_speed_per_gap),
        (whole.gap, uncut.gap),
    ):
        for k in each(n if target.size else 0):
            better = (whole.gap[k] > uncut.gap[k]) | (may_be_outside & (whole.gap[k] < 0))
            target[k] = where(better, source[k], target[k])


@lane_pass
def _lower_to_second(n: int, gap: Floats, afresh: bool, nearest: Floats, distance: Floats) -> None:
    """Keep the least gap so far in `nearest`, and lower `distance` to the second least."""
    for k in each(n):
        before = where(afresh, np.inf, nearest[k])
        distance[k], nearest[k] = min(distance[k], max(before, gap[k])), min(before, gap[k])


@lane_pass
def lower_to_both(n: int, first: Floats, second: Floats, distance: Floats) -> None:
    """distance = min(distance, max(|first|, |second|))."""
    for k in each(n):
        distance[k] = min(distance[k], max(abs(first[k]), abs(second[k])))
