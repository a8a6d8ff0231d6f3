"""A bounding volume hierarchy (BVH): a tree of boxes over many primitives of a boundary.

Each node holds the boxes of its children side by side, and each leaf its primitives, so that one
vector loop measures them all. The children of node i are those from WIDTH * i on in the next level.
"""

from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints

# The children of a node, which fill two of the widest vectors.
WIDTH = 16
# A ball is its centre and radius. A segment is a corner, an edge and its outward normal; a
# triangle is a corner, two edges and its outward normal.
BALL, SEGMENT, TRIANGLE = range(3)


class Bvh(NamedTuple):
    """`boxes` is (nodes, 2, d, WIDTH), and `levels` holds the first node of each level.

    `leaves` is (leaves, fields, WIDTH). The last field is a primitive's number, or -1 for none.
    """

    boxes: Floats
    levels: Ints
    leaves: Floats


def build_bvh(kind: int, primitives: Floats, numbers: Ints) -> Bvh:
    order = _leaf_order(np.add(*_corners(kind, primitives)))
    unused = np.ones((len(order), WIDTH), bool)
    unused[:, : order.shape[1]] = order >= len(primitives)
    order = np.pad(order % len(primitives), ((0, 0), (0, WIDTH - order.shape[1])), "edge")
    leaves = np.empty((len(order), primitives.shape[1] + 1, WIDTH))
    for field, values in enumerate(primitives.T):
        leaves[:, field] = values[order]
    leaves[:, -1] = np.where(unused, -1, numbers[order])
    return _over(kind, leaves)


def pruned(kind: int, bvh: Bvh, numbers: Ints) -> Bvh:
    """Return a BVH of only the primitives with these numbers."""
    leaves = bvh.leaves.copy()
    leaves[:, -1] = np.where(np.isin(leaves[:, -1].astype(np.int64), numbers), leaves[:, -1], -1)
    return _over(kind, leaves)


def _corners(kind: int, primitives: Floats) -> tuple[Floats, Floats]:
    """Return the corners of each primitive's box. Fields lie on the second axis."""
    if kind == BALL:
        return primitives[:, :-1] - primitives[:, -1:], primitives[:, :-1] + primitives[:, -1:]
    dim = kind + 1
    start, first = primitives[:, :dim], primitives[:, dim : 2 * dim]
    last = primitives[:, dim * (dim - 1) : dim * dim]
    return start + np.minimum(first, last).clip(max=0), start + np.maximum(first, last).clip(0)


def _over(kind: int, leaves: Floats) -> Bvh:
    (low, high), used = _corners(kind, leaves[:, :-1]), leaves[:, -1:] >= 0
    corners = np.stack(
        [side.min(axis=2, where=used, initial=1e150) for side in (low, -high)], axis=1
    )
    levels: list[Floats] = []
    while not levels or len(corners) > 1:
        spare = ((0, -len(corners) % WIDTH), (0, 0), (0, 0))
        nodes = np.pad(corners, spare, constant_values=1e150).reshape(-1, WIDTH, *corners.shape[1:])
        levels.insert(0, np.moveaxis(nodes, 1, -1) * [[[1]], [[-1]]])
        corners = nodes.min(axis=1)
    firsts = np.cumsum([0, *map(len, levels[:-1])])
    return Bvh(np.ascontiguousarray(np.concatenate(levels)), firsts, leaves)


def _leaf_order(middles: Floats) -> Ints:
    """Halve the primitives again and again across their longest axis.

    To make the halves equal some primitives count twice, the second time under a number n higher.
    """
    n, dim = middles.shape
    n_leaves = 1 << ((n - 1) // WIDTH).bit_length()
    slots = -(-n // n_leaves) * n_leaves
    order = np.r_[np.arange(n), n + np.arange(slots - n) * n // max(slots - n, 1)]
    middles, groups = middles.T.take(order % n, axis=1), 1
    while groups < n_leaves:
        grouped, size = middles.reshape(dim, groups, -1), slots // groups
        longest = np.ptp(grouped[..., :: max(size // 64, 1)], axis=2).argmax(axis=0)
        halves = grouped[longest, np.arange(groups)].argpartition(size // 2, axis=1)
        moves = (halves + np.arange(0, slots, size)[:, None]).ravel()
        order, middles, groups = order[moves], middles.take(moves, axis=1), 2 * groups
    return order.reshape(n_leaves, -1)
