"""Finding the triangles of a mesh that meet each other, or that a ray passes through."""

from collections.abc import Iterator
from math import inf, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from .._compilation._jit import device, kernel
from .._compilation._vectorise import each
from .._types import Floats, Ints
from ._bvh import WIDTH, Bvh

Vector: TypeAlias = tuple[float, float, float]
Triangle: TypeAlias = tuple[Vector, Vector, Vector]

# How two triangles meet: not at all; at their rims only; face to face; or through each other.
APART, TOUCHING, FLUSH, CROSSING = range(4)
# Pairs are found this many at a time, which bounds the memory and lets Ctrl-C in.
_PAIRS_AT_ONCE = 1 << 20


class Meetings(NamedTuple):
    """The triangles `pairs` (2, k), how they meet, and the gaps between flush ones."""

    pairs: Ints
    kinds: Ints
    gaps: Floats


NO_MEETINGS = Meetings(np.zeros((2, 0), np.int64), np.zeros(0, np.int64), np.zeros(0))


def meetings(bvh: Bvh, points: Floats, corners: Ints, bodies: Ints, near: float) -> Meetings:
    """Find the triangles that come within `near` of each other, other than as neighbours."""
    triangles = points[corners]
    boxes = np.stack([triangles.min(axis=1) - near, triangles.max(axis=1) + near], axis=1)
    found = [NO_MEETINGS]
    for pairs in _overlapping(bvh, boxes):
        kinds, gaps = np.empty(len(pairs), np.int64), np.empty(len(pairs))
        _classify(pairs, triangles, corners, bodies, near, kinds, gaps)
        found.append(Meetings(pairs[kinds > APART].T, kinds[kinds > APART], gaps[kinds > APART]))
    return Meetings(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))


def rays_through(bvh: Bvh, triangles: Floats, starts: Floats) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Follow a ray from each start along the first axis. The starts must be in general position.

    Yield batches of crossings: the ray, the triangle, and 1 if it leaves by it or -1 if it enters.
    """
    boxes = np.stack([starts, starts + np.array([inf, 0, 0])], axis=1)
    for pairs in _overlapping(bvh, boxes):
        x, y, z = np.moveaxis(triangles[pairs[:, 1]] - starts[pairs[:, 0], None], 2, 0)
        # Each corner's weight in the point where the ray meets the triangle's plane.
        weights = np.roll(y, -1, 1) * np.roll(z, 1, 1) - np.roll(z, -1, 1) * np.roll(y, 1, 1)
        facing = np.sign(weights.sum(axis=1))
        hit = (facing[:, None] * weights > 0).all(axis=1) & (facing * (weights * x).sum(axis=1) > 0)
        yield pairs[hit, 0], pairs[hit, 1], facing[hit].astype(np.int64)


def _overlapping(bvh: Bvh, boxes: Floats) -> Iterator[Ints]:
    """Yield batches (k, 2) of one of the `boxes` (n, 2, 3) and a triangle whose box overlaps it."""
    origin, first, second = (bvh.leaves[:, i : i + 3] for i in (0, 3, 6))
    low, high = np.minimum(first, second).clip(max=0), np.maximum(first, second).clip(min=0)
    own_boxes = np.stack([origin + low, origin + high], axis=1)
    own_boxes[:, 0, 0][bvh.leaves[:, -1] < 0] = np.nan  # an empty slot overlaps nothing
    numbers = bvh.leaves[:, -1].astype(np.int64)
    pairs = np.empty((_PAIRS_AT_ONCE + numbers.size, 2), np.int64)
    stack, done = np.empty((WIDTH * (len(bvh.levels) + 1), 2), np.int64), 0
    while done < len(boxes):
        done, count = _list_overlaps(
            bvh.boxes, bvh.levels, own_boxes, numbers, boxes, done, stack, pairs
        )
        yield pairs[:count]


@kernel
def _list_overlaps(
    nodes: Floats,
    levels: Ints,
    own_boxes: Floats,
    numbers: Ints,
    boxes: Floats,
    first: int,
    stack: Ints,
    pairs: Ints,
) -> tuple[int, int]:
    """Fill `pairs` for the boxes from `first` on. Return the next box to do, and the count."""
    count = 0
    for query in range(first, len(boxes)):
        if count >= _PAIRS_AT_ONCE:
            return query, count
        stack[0, 0], stack[0, 1], waiting = 0, 0, 1
        while waiting:
            waiting -= 1
            level, node = stack[waiting, 0], stack[waiting, 1]
            is_leaf = level == len(levels)
            children = own_boxes[node] if is_leaf else nodes[levels[level] + node]
            overlaps = _overlap_bits(children, boxes[query])
            for j in range(WIDTH):
                if overlaps >> j & 1 and is_leaf:
                    pairs[count, 0], pairs[count, 1], count = query, numbers[node, j], count + 1
                elif overlaps >> j & 1:
                    stack[waiting, 0], stack[waiting, 1] = level + 1, node * WIDTH + j
                    waiting += 1
    return len(boxes), count


@device
def _overlap_bits(children: Floats, box: Floats) -> int:
    bits = 0
    for j in each(WIDTH):
        along_x = (children[0, 0, j] <= box[1, 0]) & (children[1, 0, j] >= box[0, 0])
        along_y = (children[0, 1, j] <= box[1, 1]) & (children[1, 1, j] >= box[0, 1])
        along_z = (children[0, 2, j] <= box[1, 2]) & (children[1, 2, j] >= box[0, 2])
        bits += np.int64(along_x & along_y & along_z) << np.int64(j)  # type: ignore[assignment]
    return bits


@kernel
def _classify(
    pairs: Ints,
    triangles: Floats,
    corners: Ints,
    bodies: Ints,
    near: float,
    kinds: Ints,
    gaps: Floats,
) -> None:
    """Each pair is listed both ways round, and counts once. Within a body, rims may touch."""
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        kinds[k], same_body, shared = APART, bodies[a] == bodies[b], 0
        if a >= b:
            continue
        for i in range(3):
            for j in range(3):
                shared += corners[a, i] == corners[b, j]
        if not (same_body and shared):
            origin = triangles[a, 0]
            kind, gaps[k] = _meet(_from(origin, triangles[a]), _from(origin, triangles[b]), near)
            kinds[k] = APART if same_body and kind == TOUCHING else kind


@device
def _from(origin: Floats, p: Floats) -> Triangle:
    x, y, z = origin[0], origin[1], origin[2]
    first, second = (p[0, 0] - x, p[0, 1] - y, p[0, 2] - z), (p[1, 0] - x, p[1, 1] - y, p[1, 2] - z)
    return first, second, (p[2, 0] - x, p[2, 1] - y, p[2, 2] - z)


@device
def _edge(triangle: Triangle, i: int) -> Vector:
    start, end = triangle[i], triangle[(i + 1) % 3]
    return end[0] - start[0], end[1] - start[1], end[2] - start[2]


@device
def _across(u: Vector, v: Vector) -> Vector:
    """Return the unit vector along the cross product, or NaN if there is none."""
    x, y, z = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
    per_length = 1 / sqrt(x * x + y * y + z * z)
    return x * per_length, y * per_length, z * per_length


@device
def _shadow(axis: Vector, triangle: Triangle) -> tuple[float, float]:
    low, high = inf, -inf
    for corner in triangle:
        height = axis[0] * corner[0] + axis[1] * corner[1] + axis[2] * corner[2]
        low, high = min(low, height), max(high, height)
    return low, high


@device
def _depth(axis: Vector, a: Triangle, b: Triangle) -> float:
    """Return how far a must move along the axis to clear b; negative if it is clear already."""
    (low, high), (other_low, other_high) = _shadow(axis, a), _shadow(axis, b)
    return min(high - other_low, other_high - low) if abs(axis[0]) <= 2 else inf


@device
def _meet(a: Triangle, b: Triangle, near: float) -> tuple[int, float]:
    """Apply the separating axis theorem. The first corner of a is at the origin."""
    normal, other = _across(_edge(a, 0), _edge(a, 1)), _across(_edge(b, 0), _edge(b, 1))
    through, sideways = min(_depth(normal, a, b), _depth(other, a, b)), inf
    for i in range(3):
        if min(through, sideways) < -near or not abs(normal[0] + other[0]) <= 3:
            return APART, 0.0
        sideways = min(sideways, _depth(_across(normal, _edge(a, i)), a, b))
        sideways = min(sideways, _depth(_across(other, _edge(b, i)), a, b))
    for i in range(9):
        through = min(through, _depth(_across(_edge(a, i // 3), _edge(b, i % 3)), a, b))
    if min(through, sideways) < -near:
        return APART, 0.0
    (low, high), (other_low, other_high) = _shadow(normal, b), _shadow(other, a)
    level = _shadow(other, b)[0]
    gap = min(max(-low, high), max(level - other_low, other_high - level))
    if gap <= near:
        return FLUSH if sideways > 2 * near else TOUCHING, gap
    return CROSSING if through > near else TOUCHING, 0.0
