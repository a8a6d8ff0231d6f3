"""Finding the primitive of a BVH that is nearest to a point, or that a segment meets first."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._jit import device
from .._compilation._vectorise import each, where
from .._lanes._rows import Rows
from .._types import Floats, Ints
from ._bvh import BALL, TRIANGLE, WIDTH, Bvh
from ._ray_probe import free_share

# What to look for: the nearest primitive; the first that a segment meets from one side, or from
# either; or the ball that holds the longest part of it.
NEAREST, FIRST_MET, FIRST_CROSSED, HOLDS_MOST = range(4)
# A key is a measure whose last bits, _SLOT, hold its place. These keys come after and before all.
_SLOT = WIDTH - 1
_NOTHING, _FIRST = 2046 << 52, -(2**63)
# Facets count as this much larger, so that no segment slips through between two of them.
_OVERLAP = 1e-9


class SearchSpace(NamedTuple):
    """What to search from, and room for one search."""

    point: Floats  # (d,), and at least 3 long
    ray: Floats
    boxes: Floats  # (levels, WIDTH): the measures of the children of the open node at each level
    tried: Ints  # (levels,): the key of the child that was opened last
    found: Floats  # (WIDTH,): the measures of a leaf's primitives
    spare: Floats

    @classmethod
    def of(cls, dim: int) -> "SearchSpace":
        (point, ray), rows = np.zeros((2, max(dim, 3))), Rows(WIDTH)
        return cls(point, ray, rows(WIDTH), rows.whole(), rows(), rows())


@device
def _to_edge(
    x: float, y: float, z: float, ex: float, ey: float, ez: float
) -> tuple[float, float, float, float]:
    """Return the squared distance and the vector to an edge from a point, both from its start."""
    share = min(max((x * ex + y * ey + z * ez) / (ex * ex + ey * ey + ez * ez), 0.0), 1.0)
    x, y, z = share * ex - x, share * ey - y, share * ez - z
    return x * x + y * y + z * z, x, y, z


@device
def _weights(leaf: Floats, j: int, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Return the corners' weights in the foot of a point, which is given from the first corner."""
    ax, ay, az, bx, by, bz = leaf[3, j], leaf[4, j], leaf[5, j], leaf[6, j], leaf[7, j], leaf[8, j]
    nx, ny, nz = leaf[9, j], leaf[10, j], leaf[11, j]
    whole = nx * (ay * bz - az * by) + ny * (az * bx - ax * bz) + nz * (ax * by - ay * bx)
    first = nx * (y * bz - z * by) + ny * (z * bx - x * bz) + nz * (x * by - y * bx)
    second = nx * (ay * z - az * y) + ny * (az * x - ax * z) + nz * (ax * y - ay * x)
    return whole, first, second


@device
def to_triangle(leaf: Floats, j: int, point: Floats) -> tuple[float, float, float, float, bool]:
    """Return the squared distance, the way to the nearest edge, and if the face is nearer."""
    x, y, z = point[0] - leaf[0, j], point[1] - leaf[1, j], point[2] - leaf[2, j]
    ax, ay, az, bx, by, bz = leaf[3, j], leaf[4, j], leaf[5, j], leaf[6, j], leaf[7, j], leaf[8, j]
    best, other = _to_edge(x, y, z, ax, ay, az), _to_edge(x, y, z, bx, by, bz)
    best = other if other[0] < best[0] else best
    other = _to_edge(x - ax, y - ay, z - az, bx - ax, by - ay, bz - az)
    best = other if other[0] < best[0] else best
    whole, first, second = _weights(leaf, j, x, y, z)
    within = (first >= 0) & (second >= 0) & (first + second <= whole)
    height = x * leaf[9, j] + y * leaf[10, j] + z * leaf[11, j]
    return where(within, height * height, best[0]), best[1], best[2], best[3], within


@device
def to_segment(leaf: Floats, j: int, point: Floats) -> tuple[float, float, float, float, bool]:
    """As `to_triangle`, with the vector to the nearest point."""
    x, y, ex, ey = point[0] - leaf[0, j], point[1] - leaf[1, j], leaf[2, j], leaf[3, j]
    square, dx, dy, dz = _to_edge(x, y, 0.0, ex, ey, 0.0)
    along = x * ex + y * ey
    return square, dx, dy, dz, (along > 0) & (along < ex * ex + ey * ey)


@device
def _measure_balls(
    goal: int, leaf: Floats, point: Floats, ray: Floats, out: Floats, aside: Floats
) -> None:
    dim, length = len(leaf) - 2, 0.0
    for j in each(WIDTH):
        out[j] = aside[j] = 0.0
    for i in range(dim):
        length += ray[i] * ray[i]
        for j in each(WIDTH):
            offset = point[i] - leaf[i, j]
            out[j], aside[j] = out[j] + offset * offset, aside[j] + offset * ray[i]
    if goal == NEAREST:
        for j in each(WIDTH):
            out[j] = sqrt(out[j]) - leaf[dim, j]
        return
    sign = 1.0 if goal == HOLDS_MOST else -1.0
    for j in each(WIDTH):
        radial = sqrt(out[j]) + 1e-100
        gap, bend = sign * (leaf[dim, j] - radial), sign / radial
        out[j] = -sign * free_share(gap, bend, aside[j] * bend, length)


@device
def _met_at(goal: int, side: float, height: float, closing: float, slack: float) -> float:
    """Return when a segment meets a facet's plane, which lies `height` along its normal."""
    facing = (side * closing > 0) & (side * height >= -slack)
    share = height / closing
    return where(facing if goal == FIRST_MET else share >= 0, max(share, 0.0), inf)


@device
def _measure_facets(
    kind: int,
    goal: int,
    side: float,
    slack: float,
    leaf: Floats,
    point: Floats,
    ray: Floats,
    out: Floats,
) -> None:
    if goal == NEAREST and kind == TRIANGLE:
        for j in each(WIDTH):
            out[j] = sqrt(to_triangle(leaf, j, point)[0])
    elif goal == NEAREST:
        for j in each(WIDTH):
            out[j] = sqrt(to_segment(leaf, j, point)[0])
    elif kind == TRIANGLE:
        for j in each(WIDTH):
            x, y, z = point[0] - leaf[0, j], point[1] - leaf[1, j], point[2] - leaf[2, j]
            nx, ny, nz = leaf[9, j], leaf[10, j], leaf[11, j]
            closing = nx * ray[0] + ny * ray[1] + nz * ray[2]
            s = _met_at(goal, side, -(nx * x + ny * y + nz * z), closing, slack)
            whole, first, second = _weights(leaf, j, x + s * ray[0], y + s * ray[1], z + s * ray[2])
            least = -_OVERLAP * whole - slack * sqrt(whole)
            out[j] = where(min(first, second, whole - first - second) >= least, s, inf)
    else:
        for j in each(WIDTH):
            x, y, ex, ey = point[0] - leaf[0, j], point[1] - leaf[1, j], leaf[2, j], leaf[3, j]
            nx, ny, whole = leaf[4, j], leaf[5, j], ex * ex + ey * ey
            s = _met_at(goal, side, -(nx * x + ny * y), nx * ray[0] + ny * ray[1], slack)
            along = (x + s * ray[0]) * ex + (y + s * ray[1]) * ey
            least = -_OVERLAP * whole - slack * sqrt(whole)
            out[j] = where(min(along, whole - along) >= least, s, inf)


@device
def _measure_boxes(
    by_ray: bool,
    slack: float,
    node: Floats,
    point: Floats,
    ray: Floats,
    out: Floats,
    leaving: Floats,
) -> None:
    """Find the squared distance to each box, or when the segment enters it."""
    for j in each(WIDTH):
        out[j], leaving[j] = 0.0, inf
    for i in range(node.shape[1]):
        here = point[i]
        if by_ray:
            per_length = 1 / ray[i] if abs(ray[i]) > 1e-150 else 1e150
            for j in each(WIDTH):
                low = (node[0, i, j] - slack - here) * per_length
                high = (node[1, i, j] + slack - here) * per_length
                out[j] = max(out[j], where(node[0, i, j] <= node[1, i, j], min(low, high), inf))
                leaving[j] = min(leaving[j], max(low, high))
        else:
            for j in each(WIDTH):
                out[j] += max(max(node[0, i, j] - here, here - node[1, i, j]), 0.0) ** 2
    if by_ray:
        for j in each(WIDTH):
            out[j] = where(out[j] <= leaving[j], out[j], inf)


@device
def _key(value: float, j: int) -> int:
    """Return an integer that sorts as the value does, and holds its place in its last bits."""
    bits = np.float64(value).view(np.int64)
    return (bits ^ ((bits >> 63) & (2**63 - 1))) & ~_SLOT | j  # type: ignore[return-value]


@device
def _value(key: int) -> float:
    bits = key & ~_SLOT
    return np.int64(bits ^ ((bits >> 63) & (2**63 - 1))).view(np.float64)


@device
def _least(values: Floats, after: int) -> int:
    """Return the next key. Striking out the last in memory would stall the vector loads."""
    least = _NOTHING
    for j in each(WIDTH):
        key = _key(values[j], j)
        least = min(least, key if key > after else _NOTHING)
    return least


@device
def search(
    kind: int,
    goal: int,
    side: float,
    slack: float,
    lax: float,
    bvh: Bvh,
    scratch: SearchSpace,
) -> tuple[int, float, float]:
    """Return the best primitive's slot or -1, its measure, and a lower bound on that of any other.

    Far from the boundary many primitives are about as near. Boxes that are further than `lax` times
    the runner-up are left shut, and only lower the bound. A `lax` of 0 seeks just the best.
    """
    boxes, levels, leaves = bvh
    point, ray, work, tried, found, aside = scratch
    by_ray = goal in (FIRST_MET, FIRST_CROSSED)
    best = second = shut = 1.0 if goal == FIRST_MET else inf
    slot, level, node, arriving = -1, 0, 0, True
    while level >= 0:
        if arriving:
            _measure_boxes(
                by_ray, slack, boxes[levels[level] + node], point, ray, work[level], aside
            )
        key = tried[level] = _least(work[level], _FIRST if arriving else tried[level])
        bound, child, arriving = _value(key), node * WIDTH + (key & _SLOT), False
        bound = bound if by_ray or key == _NOTHING else sqrt(bound)
        cutoff = 0.0 if goal == HOLDS_MOST else lax * second if lax else best
        # A point inside a box may be inside its balls, to any depth.
        if (bound >= cutoff and bound > slack) or bound > 1e149:
            shut, level, node = min(shut, bound), level - 1, node // WIDTH
            continue
        if level + 1 < len(levels):
            level, node, arriving = level + 1, child, True
            continue
        if kind == BALL:
            _measure_balls(goal, leaves[child], point, ray, found, aside)
        else:
            _measure_facets(kind, goal, side, slack, leaves[child], point, ray, found)
        numbers = leaves[child, -1]
        for j in each(WIDTH):
            found[j] = where(numbers[j] >= 0, found[j], inf)
        key = _least(found, _FIRST)
        value = found[key & _SLOT] if key < _NOTHING else inf
        second = min(second, max(value, best))
        if value < best:
            best, slot = value, child * WIDTH + (key & _SLOT)
            second = min(second, _value(_least(found, key))) if lax else best
    return slot, best, min(second, shut) if shut > 0 else second
