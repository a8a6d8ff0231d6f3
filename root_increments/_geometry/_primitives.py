"""Many fixed pieces as one face: balls, or the facets of a polygon or a mesh."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import floor, inf, sqrt
from typing import Self

import numpy as np

from .._compilation._jit import device
from .._lanes._program import lane_pass
from .._process._room import FACE, FIRST, GAP, JOIN, MEET
from .._scales._problem import Scales
from .._scales._rounding import ROUNDING
from .._types import Bools, Floats, Ints
from ._bvh import BALL, TRIANGLE, WIDTH, Bvh, pruned
from ._conditions import BoundaryCondition
from ._probe import APPROACH, BEND, NORMAL, Probe
from ._regions import Face, Keep, Region, Within, lower_to_both
from ._search import (
    FIRST_CROSSED,
    FIRST_MET,
    HOLDS_MOST,
    NEAREST,
    scratch_for,
    search,
    to_segment,
    to_triangle,
)

# What a path remembers of its last search: the nearest piece, a bound on the others, its signed
# distance from the boundary, and where it stood. It searches again after a share of that bound.
_NEAREST, _OTHERS, _FREE, _ANCHOR = range(4)
_STALE, _LAX = 0.45, 0.75
# Rows of a cell: each axis's period or 0, the pieces' extent, and how far copies of them reach.
_PERIOD, _LOW, _HIGH, _COPIED = range(4)
# No edge of a real shape lies along these directions.
_ASKEW = (
    (0.5410521, 0.6911503, 0.4791327),
    (-0.7316227, 0.2861013, -0.6187712),
    (0.1972693, -0.8410287, 0.5037411),
    (-0.3583119, -0.4471933, 0.8195307),
    (0.7930161, -0.1733209, -0.5840273),
)


@dataclass(eq=False)
class Primitives(Face):
    """The inside of a solid, or its outside. A piece's face is `index` plus its number.

    `whole` is the solid's tree, and `tree` may hold only the pieces that count for this face.
    `coats` lists surfaces and the numbers that have them, if they differ. `creases` holds the kind
    and the tree of the sharp corners that jut into the domain, for each sign.
    """

    kind: int
    whole: Bvh
    bvh: Bvh
    numbers: Ints
    length: float
    cell: Floats = field(default_factory=lambda: np.zeros((4, 0)))
    slack: float = 0.0
    by_condition: dict[BoundaryCondition | None, Ints] = field(default_factory=dict)
    creases: dict[int, tuple[int, Bvh]] = field(default_factory=dict)
    is_watertight: bool = True
    _pruned: dict[bytes, Bvh] = field(default_factory=dict)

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
        return replace(self, slack=max(self.slack, scales.delta / 500))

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
            Within.of(self, [subset])
            if subset and subset is not self and self.has_union
            else subset
        )

    def add_creases(self, probe: Callable[..., Probe], distance: Floats) -> None:
        if self.has_union:  # two balls meet no nearer than either's surface
            own = probe()
            self.locate(own, own.nearest, others := own.rows(NORMAL))
            own.program.add(lower_to_both, own.nearest[GAP], others[GAP], distance)
        elif self.sign in self.creases:
            kind, bvh = self.creases[self.sign]
            own = Primitives(0, -1, kind, self.whole, bvh, self.numbers[:0], 0.0).measure(probe())
            own.program.add(lower_to_both, own.reach[GAP], own.reach[GAP], distance)

    def landmarks(self, t: Floats, dim: int) -> Floats:
        boxes = self.whole.boxes[0]
        marks = np.array([boxes[0].min(axis=1), boxes[1].max(axis=1)])
        return (
            np.where(self.cell[_PERIOD] > 0, [[0], [2]] * self.cell[_PERIOD], marks)
            if self.cell.size
            else marks
        )

    def owns(self, faces: Ints) -> Bools:
        own, numbers = faces - self.index, self.numbers
        return numbers[numbers.searchsorted(own).clip(max=len(numbers) - 1)] == own

    def offer(self, probe: Probe, reach: Floats, how: int, depth: int = 0) -> None:
        if self.has_union or probe.ray is not None:
            return super().offer(probe, reach, how)
        # The nearest piece is shielded by its tangent plane, and the others only by their distance.
        own, others = probe.spare_reach(depth) if how == JOIN else reach, probe.rows(NORMAL)
        self.locate(probe, located := probe.located(), others)
        probe.offer(located, 0.0, True, own, FIRST if how == JOIN else how)
        probe.offer(others, 0.0, False, own, MEET)
        return probe.offer_group(own, reach, how) if how == JOIN else None

    def locate(self, probe: Probe, located: Floats, others: Floats | None = None) -> None:
        dim, lanes = len(probe.x), probe.lanes
        face = (
            self.kind,
            float(self.sign),
            self.index,
            self.slack,
            1 if self.is_watertight else len(_ASKEW),
        )
        bvhs = self.bvh[:], self.whole[:], self.cell, *scratch_for(dim)
        if probe.ray is not None:
            probe.program.add(_meet, face, probe.may_be_outside, *bvhs, probe.x, probe.ray, located)
            return
        shape = _ANCHOR + dim
        memory = lanes.carry(np.zeros((shape, len(lanes.paths)))) if lanes else probe.rows(shape)
        how = probe.may_be_outside, lanes is not None, self.bvh is self.whole and self.is_watertight
        others = probe.rows(NORMAL) if others is None else others
        probe.program.add(_locate, face, how, *bvhs, probe.x, memory, located, others)


_Face = tuple[int, float, int, float, int]


@device
def _wrap(x: Floats, k: int, cell: Floats, point: Floats) -> float:
    """Put the lane's point into the periodic cell; return how far off a piece left out must be."""
    for i in range(len(x)):
        point[i] = x[i, k]
    beyond = 0.0
    for i in range(cell.shape[1]):
        if cell[_PERIOD, i]:
            point[i] -= cell[_PERIOD, i] * floor(point[i] / cell[_PERIOD, i])
        else:
            beyond = max(beyond, cell[_LOW, i] - point[i], point[i] - cell[_HIGH, i])
    return max(beyond, cell[_COPIED, 0]) if cell.shape[1] else inf


@device
def _describe(
    face: _Face, leaves: Floats, slot: int, point: Floats, as_plane: bool, located: Floats, k: int
) -> bool:
    """Fill in the rows for a piece. Return whether the gap's sign is that of its own side."""
    (kind, sign, index, _, _), leaf, j = face, leaves[slot // WIDTH], slot % WIDTH
    dim, normal = len(located) - NORMAL, located[NORMAL:]
    located[FACE, k], located[APPROACH, k], located[BEND, k] = index + leaf[-1, j], 0.0, 0.0
    if kind == BALL:
        square = 1e-200
        for i in range(dim):
            square += (point[i] - leaf[i, j]) ** 2
        located[GAP, k] = sign * (leaf[dim, j] - sqrt(square))
        located[BEND, k] = sign / sqrt(square)
        for i in range(dim):
            normal[i, k] = (point[i] - leaf[i, j]) * located[BEND, k]
        return True
    square, x, y, z, within = (
        to_triangle(leaf, j, point) if kind == TRIANGLE else to_segment(leaf, j, point)
    )
    height = size = 0.0
    for i in range(dim):
        normal[i, k] = sign * leaf[dim * dim + i, j]
        height = height + normal[i, k] * (leaf[i, j] - point[i])
        size = size + abs(point[i]) + abs(leaf[dim + i, j])
    if as_plane or within or sqrt(square) <= 4 * ROUNDING * size:
        located[GAP, k] = height if as_plane or within else 0.0
        return True
    located[GAP, k] = gap = sqrt(square)
    normal[dim - 1, k], normal[1, k], normal[0, k] = z / gap, y / gap, x / gap
    return False


@device
def _side(face: _Face, whole: Bvh, given: Floats, work: Floats) -> float:
    """Return 1 if the point is in the domain and otherwise -1, by the first facet on a ray.

    A surface with a flaw gets several rays, so that one which hits the flaw is outvoted.
    """
    dim, votes = whole[0].shape[2], 0
    for ray in range(face[4]):
        for i in range(3):
            given[1, i] = _ASKEW[ray][i]
        slot, outward = search(face[0], FIRST_CROSSED, 1.0, 0.0, 0.0, whole, given, work)[0], 0.0
        for i in range(dim if slot >= 0 else 0):
            outward += given[1, i] * whole[2][slot // WIDTH, dim * dim + i, slot % WIDTH]
        votes += 1 if outward > 0 else -1
    return face[1] if votes > 0 else -face[1]


@device
def _put_on_side(side: float, located: Floats, k: int) -> None:
    if side * located[GAP, k] < 0:
        located[GAP, k] *= -1
        for row in range(NORMAL, len(located)):
            located[row, k] *= -1


@lane_pass
def _locate(
    n: int,
    face: _Face,
    how: tuple[bool, bool, bool],
    bvh: Bvh,
    whole: Bvh,
    cell: Floats,
    given: Floats,
    work: Floats,
    x: Floats,
    memory: Floats,
    located: Floats,
    others: Floats,
) -> None:
    (kind, sign, _, slack, _), (may_be_outside, remembers, is_whole), point = face, how, given[0]
    inside_balls = kind == BALL and sign > 0
    lax = 1.0 if inside_balls else _LAX if remembers else 0.0
    for k in range(n):
        furthest, moved = _wrap(x, k, cell, point), 0.0
        for i in range(len(x)):
            moved += (point[i] - memory[_ANCHOR + i, k]) ** 2
        known, moved = memory[_OTHERS, k] if remembers else 0.0, sqrt(moved)
        second, free = known - moved, memory[_FREE, k] if remembers else 0.0
        stale = known == 0 if inside_balls else not moved < _STALE * known
        while True:
            if stale:
                slot, _, second = search(kind, NEAREST, 1.0, 2000 * slack, lax, bvh, given, work)
                memory[_NEAREST, k], memory[_OTHERS, k] = slot, min(second, furthest)
                second = memory[_OTHERS, k]
            signed = _describe(face, bvh[2], int(memory[_NEAREST, k]), point, False, located, k)
            if stale or not (inside_balls and -located[GAP, k] > second):
                break
            stale = True
        if kind != BALL and not (signed and is_whole and abs(located[GAP, k]) <= second):
            side = (
                1.0
                if not may_be_outside
                else free
                if moved < abs(free)
                else _side(face, whole, given, work)
            )
            _put_on_side(side, located, k)
        gap = located[GAP, k]
        if not inside_balls:
            located[GAP, k] = min(gap, second) if kind == BALL or gap >= 0 else -min(-gap, second)
        others[GAP, k] = second
        if stale:
            memory[_FREE, k] = located[GAP, k] if is_whole else 0.0
            for i in range(len(x)):
                memory[_ANCHOR + i, k] = point[i]


@lane_pass
def _meet(
    n: int,
    face: _Face,
    may_be_outside: bool,
    bvh: Bvh,
    whole: Bvh,
    cell: Floats,
    given: Floats,
    work: Floats,
    x: Floats,
    ray: Floats,
    located: Floats,
) -> None:
    """Locate the piece by which each segment leaves; or, for a point outside, the nearest."""
    (kind, sign, _, slack, _), point = face, given[0]
    first_goal = HOLDS_MOST if kind == BALL and sign > 0 else FIRST_MET
    for k in range(n):
        furthest, square = _wrap(x, k, cell, point), 1e-300
        outside = kind != BALL and may_be_outside and _side(face, whole, given, work) < 0
        for i in range(len(x)):
            given[1, i], square = ray[i, k], square + ray[i, k] ** 2
        goal = NEAREST if outside else first_goal
        while True:
            slot, share, _ = search(kind, goal, sign, slack, 0.0, bvh, given, work)
            if slot >= 0 or goal != HOLDS_MOST:
                break
            goal = NEAREST
        if goal == FIRST_MET and (slot < 0 or share * sqrt(square) > furthest):
            # Nothing is in the way of as much of the segment as the tree can see.
            located[GAP, k], located[FACE, k], located[BEND, k] = min(furthest, 1e100), face[2], 0.0
            for i in range(len(x)):
                located[NORMAL + i, k] = ray[i, k] / sqrt(square)
            continue
        _describe(face, bvh[2], slot, point, goal == FIRST_MET, located, k)
        if outside:
            _put_on_side(-1.0, located, k)
