"""Many fixed primitives as one face: balls, or the facets of a polygon or a mesh."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._process._room import INTERSECT, REPLACE, UNITE, Room
from .._scales._problem import Scales
from .._types import Bools, Floats, Ints
from ._bvh import BALL, WIDTH, Bvh, pruned
from ._conditions import BoundaryCondition
from ._groups import PartOfUnion, lower_to_both
from ._located import Located, Points
from ._primitive_queries import (
    NO_CELL,
    LastSearch,
    PeriodicCell,
    Query,
    locate_primitives,
    meet_primitives,
)
from ._probe import Slot
from ._ray_probe import Hit, RayProbe
from ._regions import Face, Keep, Region
from ._room_probe import RoomProbe
from ._search import SearchSpace

# A segment may start this share of delta behind a facet and still bounce off it.
_SLACK = 1 / 500


@dataclass(eq=False)
class Primitives(Face):
    """The inside of a solid, or its outside. A primitive's face is `index` plus its number.

    `whole` is the solid's hierarchy, and `bvh` may hold only the primitives that count for this
    face. `by_condition` lists the numbers that have each boundary condition, if they differ.
    `creases` holds, for each sign, the kind and the hierarchy of the sharp corners that jut in.
    `obstacles_to_folding` gives those of its `bends`.
    """

    kind: int
    whole: Bvh
    bvh: Bvh
    numbers: Ints
    length: float
    cell: PeriodicCell = NO_CELL
    slack: float = 0.0
    by_condition: dict[BoundaryCondition | None, Ints] = field(default_factory=dict)
    creases: dict[int, tuple[int, Bvh]] = field(default_factory=dict)
    is_watertight: bool = True
    obstacles_to_folding: Callable[[], tuple[int, Bvh] | None] | None = None
    _pruned: dict[bytes, Bvh] = field(default_factory=dict)

    is_oriented = remembers_paths = True

    @property
    def size(self) -> float:
        return self.length

    @property
    def n_primitives(self) -> int:
        return WIDTH * len(self.bvh.leaves)

    @property
    def has_union(self) -> bool:
        return self.kind == BALL and self.sign > 0

    def bind(self, scales: Scales) -> Self:
        return replace(self, slack=max(self.slack, scales.delta * _SLACK))

    @property
    def conditions(self) -> dict[BoundaryCondition | None, Ints]:
        by_condition = self.by_condition or {self.condition: self.numbers}
        return {condition: self.index + numbers for condition, numbers in by_condition.items()}

    def with_condition(self, condition: BoundaryCondition, chosen: Bools) -> Self:
        by_condition: dict[BoundaryCondition | None, Ints] = {
            condition: self.numbers[chosen[self.index + self.numbers]]
        }
        for old, faces in self.conditions.items():
            kept = faces[~chosen[faces]] - self.index
            by_condition[old] = np.union1d(kept, by_condition[old]) if old == condition else kept
        return replace(
            self,
            by_condition={key: numbers for key, numbers in by_condition.items() if numbers.size},
        )

    def subset(self, keep: Keep) -> "Primitives | None":
        by_condition = {
            key: faces - self.index for key, faces in self.conditions.items() if keep(key)
        }
        if len(by_condition) in (0, len(self.conditions)):
            return self if by_condition else None
        numbers = np.sort(np.concatenate(list(by_condition.values())))
        if (key := numbers.tobytes()) not in self._pruned:
            self._pruned[key] = pruned(self.kind, self.whole, numbers)
        return replace(self, bvh=self._pruned[key], numbers=numbers, by_condition=by_condition)

    def part(self, keep: Keep) -> Region | None:
        subset = self.subset(keep)
        return (
            PartOfUnion.of(self, [subset])
            if subset and subset is not self and self.has_union
            else subset
        )

    def add_creases(self, points: Points, distance: Floats) -> None:
        if self.has_union:  # two balls meet no nearer than either's surface
            self.locate(
                points, located := Located.of(points.rows, len(points.x)), others := points.rows()
            )
            points.program.add(lower_to_both, located.gap, others, distance)
        elif self.sign in self.creases:
            gap = self._edges(*self.creases[self.sign]).add_room(points).room.gap
            points.program.add(lower_to_both, gap, gap, distance)

    def _edges(self, kind: int, bvh: Bvh) -> "Primitives":
        return Primitives(0, -1, kind, self.whole, bvh, self.numbers[:0], 0.0)

    def bends(self) -> list[Region] | None:
        if self.obstacles_to_folding is None:
            return None
        return [self._edges(*found)] if (found := self.obstacles_to_folding()) else []

    def landmarks(self, t: Floats, dim: int) -> Floats:
        boxes, period = self.whole.boxes[0], self.cell.period
        marks = np.array([boxes[0].min(axis=1), boxes[1].max(axis=1)])
        return np.where(period > 0, np.outer([0, 2], period), marks) if period.size else marks

    def owns(self, faces: Ints) -> Bools:
        wanted, numbers = faces - self.index, self.numbers
        return numbers[numbers.searchsorted(wanted).clip(max=len(numbers) - 1)] == wanted

    def offer_room(self, probe: RoomProbe, slot: Slot[Room]) -> None:
        if self.has_union:
            super().offer_room(probe, slot)
            return
        # The nearest primitive is shielded by its tangent plane, and the others by their distance.
        inner = (
            slot._replace(best=probe.spare(slot.depth), how=REPLACE) if slot.how == UNITE else slot
        )
        others = Located.of(slot.points.rows, 0)
        self.locate(slot.points, located := probe.located(), others.gap)
        probe.offer_face(located, 0.0, True, inner)
        probe.offer_face(others, 0.0, False, inner._replace(how=INTERSECT))
        if slot.how == UNITE:
            probe.offer_group(inner.best, slot)

    def offer_hit(self, probe: RayProbe, slot: Slot[Hit]) -> None:
        points, located = slot.points, probe.located()
        scratch = SearchSpace.of(len(points.x))
        points.program.add(
            meet_primitives, self._query(points), scratch, points.x, probe.ray, located
        )
        probe.offer_face(located, 0.0, slot)

    def locate(self, points: Points, located: Located, others: Floats | None = None) -> None:
        """`others` gets a lower bound on the distance to every primitive but the nearest."""
        dim, lanes = len(points.x), points.lanes
        rows = lanes.carry(np.zeros((3 + dim, len(lanes.paths)))) if lanes else points.rows(3 + dim)
        memory = LastSearch(lanes is not None, rows[0], rows[1], rows[2], rows[3:])
        others = points.rows() if others is None else others
        query, scratch = self._query(points), SearchSpace.of(dim)
        points.program.add(locate_primitives, query, scratch, points.x, memory, located, others)

    def _query(self, points: Points) -> Query:
        return Query(
            kind=self.kind,
            sign=float(self.sign),
            first_face=self.index,
            slack=self.slack,
            bvh=self.bvh,
            whole=self.whole,
            cell=self.cell,
            is_watertight=self.is_watertight,
            tells_sides=self.bvh is self.whole and self.is_watertight,
            may_be_outside=points.may_be_outside,
        )
