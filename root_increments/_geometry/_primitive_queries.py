"""The passes that find which of many primitives is nearest to a point, or is met by a segment."""

from math import floor, inf, sqrt
from typing import NamedTuple

from .._compilation._jit import device
from .._lanes._program import lane_pass
from .._lanes._rows import NO_ROW
from .._process._motion import HUGE
from .._scales._rounding import ROUNDING
from .._types import Floats
from ._bvh import BALL, TRIANGLE, WIDTH, Bvh
from ._located import Located
from ._search import (
    FIRST_CROSSED,
    FIRST_MET,
    HOLDS_MOST,
    NEAREST,
    SearchSpace,
    search,
    to_segment,
    to_triangle,
)

# A path searches again once it has moved this share of the way to the second nearest primitive.
_STALE = 0.45
# That bound may be as low as this share of the true distance, which spares the search many boxes.
_LAX = 0.75
# Boxes within this many times the slack, which is a few deltas, are always opened.
_ALWAYS_OPENED = 2000
# No edge of a real shape lies along these directions.
_ASKEW = (
    (0.5410521, 0.6911503, 0.4791327),
    (-0.7316227, 0.2861013, -0.6187712),
    (0.1972693, -0.8410287, 0.5037411),
    (-0.3583119, -0.4471933, 0.8195307),
    (0.7930161, -0.1733209, -0.5840273),
)


class PeriodicCell(NamedTuple):
    """The arrays are (d,), or empty if nothing repeats."""

    period: Floats  # 0 along an axis that does not repeat
    low: Floats  # the corners of a box round the primitives
    high: Floats
    copied: float  # how far beyond the cell their copies reach


NO_CELL = PeriodicCell(NO_ROW, NO_ROW, NO_ROW, 0.0)


class Query(NamedTuple):
    """A `Primitives` face, as its passes see it."""

    kind: int
    sign: float
    first_face: int
    slack: float
    bvh: Bvh
    whole: Bvh
    cell: PeriodicCell
    is_watertight: bool
    tells_sides: bool  # whether the nearest facet of `bvh` shows which side a point is on
    may_be_outside: bool


class LastSearch(NamedTuple):
    """What each path remembers, so that it need not search at every step."""

    is_kept: bool
    slot: Floats  # of the nearest primitive
    others: Floats  # a lower bound on the distance to the rest
    gap: Floats  # the signed distance from the whole boundary, or 0 if that is not known
    anchor: Floats  # (d, k): where the path stood


@device
def _wrap(x: Floats, k: int, cell: PeriodicCell, point: Floats) -> float:
    """Put the lane's point into the periodic cell. Return how far off a missing copy must be."""
    for i in range(len(x)):
        point[i] = x[i, k]
    beyond = 0.0
    for i in range(cell.period.size):
        if cell.period[i]:
            point[i] -= cell.period[i] * floor(point[i] / cell.period[i])
        else:
            beyond = max(beyond, cell.low[i] - point[i], point[i] - cell.high[i])
    return max(beyond, cell.copied) if cell.period.size else inf


@device
def _describe(
    query: Query, slot: int, point: Floats, as_plane: bool, located: Located, k: int
) -> bool:
    """Fill in the rows for a primitive. Return whether the gap's sign is that of its own side."""
    sign, leaf, j = query.sign, query.bvh.leaves[slot // WIDTH], slot % WIDTH
    dim, normal = len(located.normal), located.normal
    located.face[k] = query.first_face + leaf[-1, j]
    located.approach[k] = located.curvature[k] = 0.0
    if query.kind == BALL:
        square = 1e-200
        for i in range(dim):
            square += (point[i] - leaf[i, j]) ** 2
        located.gap[k] = sign * (leaf[dim, j] - sqrt(square))
        located.curvature[k] = sign / sqrt(square)
        for i in range(dim):
            normal[i, k] = (point[i] - leaf[i, j]) * located.curvature[k]
        return True
    square, x, y, z, within = (
        to_triangle(leaf, j, point) if query.kind == TRIANGLE else to_segment(leaf, j, point)
    )
    height = size = 0.0
    for i in range(dim):
        normal[i, k] = sign * leaf[dim * dim + i, j]
        height = height + normal[i, k] * (leaf[i, j] - point[i])
        size = size + abs(point[i]) + abs(leaf[dim + i, j])
    if as_plane or within or sqrt(square) <= 4 * ROUNDING * size:
        located.gap[k] = height if as_plane or within else 0.0
        return True
    located.gap[k] = gap = sqrt(square)
    normal[dim - 1, k], normal[1, k], normal[0, k] = z / gap, y / gap, x / gap
    return False


@device
def _side(query: Query, scratch: SearchSpace) -> float:
    """Return 1 if the point is in the domain and otherwise -1, by the first facet on a ray.

    A surface with a flaw gets several rays, so that one which hits the flaw is outvoted.
    """
    whole, dim, votes = query.whole, query.whole.boxes.shape[2], 0
    for ray in range(1 if query.is_watertight else len(_ASKEW)):
        for i in range(3):
            scratch.ray[i] = _ASKEW[ray][i]
        slot, outward = search(query.kind, FIRST_CROSSED, 1.0, 0.0, 0.0, whole, scratch)[0], 0.0
        for i in range(dim if slot >= 0 else 0):
            outward += scratch.ray[i] * whole.leaves[slot // WIDTH, dim * dim + i, slot % WIDTH]
        votes += 1 if outward > 0 else -1
    return query.sign if votes > 0 else -query.sign


@device
def _put_on_side(side: float, located: Located, k: int) -> None:
    if side * located.gap[k] < 0:
        located.gap[k] *= -1
        for i in range(len(located.normal)):
            located.normal[i, k] *= -1


@lane_pass
def locate_primitives(
    n: int,
    query: Query,
    scratch: SearchSpace,
    x: Floats,
    last: LastSearch,
    located: Located,
    others: Floats,
) -> None:
    """Locate the nearest primitive from x (d, k), and bound the distance to the others.

    That bound shrinks by as much as the path has moved since its last search.
    """
    kind, point, inside_balls = query.kind, scratch.point, query.kind == BALL and query.sign > 0
    lax, opened = (
        1.0 if inside_balls else _LAX if last.is_kept else 0.0,
        _ALWAYS_OPENED * query.slack,
    )
    for k in range(n):
        furthest, moved = _wrap(x, k, query.cell, point), 0.0
        for i in range(len(x)):
            moved += (point[i] - last.anchor[i, k]) ** 2
        known, moved = last.others[k] if last.is_kept else 0.0, sqrt(moved)
        second, last_gap = known - moved, last.gap[k] if last.is_kept else 0.0
        # Within a union of balls, one will do for as long as no other could be deeper.
        stale = known == 0 if inside_balls else not moved < _STALE * known
        while True:
            if stale:
                slot, _, second = search(kind, NEAREST, 1.0, opened, lax, query.bvh, scratch)
                last.slot[k], last.others[k] = slot, min(second, furthest)
                second = last.others[k]
            signed = _describe(query, int(last.slot[k]), point, False, located, k)
            if stale or not (inside_balls and -located.gap[k] > second):
                break
            stale = True
        if kind != BALL and not (signed and query.tells_sides and abs(located.gap[k]) <= second):
            side = 1.0
            if query.may_be_outside:
                side = last_gap if moved < abs(last_gap) else _side(query, scratch)
            _put_on_side(side, located, k)
        gap = located.gap[k]
        if not inside_balls:
            located.gap[k] = min(gap, second) if kind == BALL or gap >= 0 else -min(-gap, second)
        others[k] = second
        if stale:
            last.gap[k] = located.gap[k] if query.tells_sides else 0.0
            for i in range(len(x)):
                last.anchor[i, k] = point[i]


@lane_pass
def meet_primitives(
    n: int, query: Query, scratch: SearchSpace, x: Floats, ray: Floats, located: Located
) -> None:
    """Locate the primitive by which each segment from x leaves; from outside, the nearest.

    `x` and `ray` are (d, k). A facet is described by its whole plane.
    """
    kind, point = query.kind, scratch.point
    first_goal = HOLDS_MOST if kind == BALL and query.sign > 0 else FIRST_MET
    for k in range(n):
        furthest, square = _wrap(x, k, query.cell, point), 1e-300
        outside = kind != BALL and query.may_be_outside and _side(query, scratch) < 0
        for i in range(len(x)):
            scratch.ray[i], square = ray[i, k], square + ray[i, k] ** 2
        goal = NEAREST if outside else first_goal
        while True:
            slot, share, _ = search(kind, goal, query.sign, query.slack, 0.0, query.bvh, scratch)
            if slot >= 0 or goal != HOLDS_MOST:
                break
            goal = NEAREST
        if goal == FIRST_MET and (slot < 0 or share * sqrt(square) > furthest):
            # Nothing is in the way. A plane across the segment marks how far the copies reach.
            located.gap[k], located.face[k] = min(furthest, HUGE), query.first_face
            located.curvature[k] = 0.0
            for i in range(len(x)):
                located.normal[i, k] = ray[i, k] / sqrt(square)
            continue
        _describe(query, slot, point, goal == FIRST_MET, located, k)
        if outside:
            _put_on_side(-1.0, located, k)
