"""How a mesh's triangles join: merging vertices, finding holes, and agreeing on windings."""

import numpy as np

from .._geometry._facets import normals_and_sizes
from .._types import Bools, Floats, Ints

_HASH = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


class Edges:
    """Side j of triangle i is number 3 i + j. Triangles with a repeated vertex have no sides."""

    def __init__(self, corners: Ints) -> None:
        self._start, self._end = corners.flatten(), np.roll(corners, -1, axis=1).ravel()
        sides = np.flatnonzero((self._start != self._end).reshape(-1, 3).all(axis=1).repeat(3))
        start, end = self._start[sides], self._end[sides]
        keys = np.minimum(start, end) << 32 | np.maximum(start, end)
        order = np.argsort(keys)
        self._sides, self._firsts = sides[order], np.flatnonzero(np.diff(keys[order], prepend=-1))
        self._counts = np.diff(self._firsts, append=len(sides))

    def ends(self, sides: Ints) -> Ints:
        return np.stack([self._start[sides], self._end[sides]], axis=-1)

    def pairs(self) -> Ints:
        """Return the two sides of each edge that has just two."""
        firsts = self._firsts[self._counts == 2]
        return self._sides[[firsts, firsts + 1]]

    def loose(self) -> Ints:
        """Return the sides that lack a partner."""
        return self._sides[(self._counts % 2 == 1).repeat(self._counts)]

    @property
    def is_simple(self) -> bool:
        return bool((self._counts == 2).all())


def closed_surface(points: Floats, corners: Ints) -> tuple[Floats, Ints, Edges]:
    """Mend what exporters leave behind, or raise. A triangle that is dropped shrinks to a point."""
    corners = _first_alike((points + 0.0).view(np.uint64))[corners]
    edges = Edges(corners)
    for mend in (_drop_copies, _merge_near, _drop_slivers, _drop_slivers):
        if edges.is_simple:
            break
        corners = mend(points, corners, edges)
        edges = Edges(corners)
    if (loose := edges.loose()).size:
        start, end = points[edges.ends(loose[0])]
        raise ValueError(
            f"the mesh has a hole: the edge of triangle {loose[0] // 3} from {start} to {end} "
            f"has no partner, nor have {len(loose) - 1} others; close the surface"
        )
    return points, corners, edges


def _first_alike(rows: Ints) -> Ints:
    """Return for each row of three words the number of the first that equals it."""
    key = np.zeros(len(rows), np.uint64)
    for column, factor in zip(rows.view(np.uint64).T, _HASH, strict=True):
        key = (key ^ column ^ (column >> np.uint64(32))) * factor
        key ^= key >> np.uint64(29)
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return first[inverse]


def _without(corners: Ints, dropped: Bools) -> Ints:
    return np.where(dropped[:, None], corners[:, :1], corners)


def _drop_copies(points: Floats, corners: Ints, edges: Edges) -> Ints:
    """A triangle that comes twice is a slip; or else a wall between two bodies, and both go."""
    first = _first_alike(np.sort(corners, axis=1))
    ways = first != np.arange(len(first)), np.bincount(first)[first] > 1
    return min((_without(corners, way) for way in ways), key=lambda kept: Edges(kept).loose().size)


def _merge_near(points: Floats, corners: Ints, edges: Edges) -> Ints:
    """Join loose vertices that differ by rounding."""
    from scipy.spatial import KDTree

    ends = edges.ends(edges.loose())
    if not ends.size:
        return corners
    own, lengths = np.unique(ends), np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    near = min(2e-6 * np.abs(points[own]).max(), 0.01 * np.median(lengths))
    labels = _components(KDTree(points[own]).query_pairs(near, output_type="ndarray").T, len(own))
    merged = np.arange(len(points))
    merged[own] = own[np.unique(labels, return_index=True)[1]][labels]
    return merged[corners]


def _drop_slivers(points: Floats, corners: Ints, edges: Edges) -> Ints:
    """A triangle without area may fill a crack. One with a loose side does not."""
    suspects, dropped = np.unique(edges.loose() // 3), np.zeros(len(corners), bool)
    own = points[corners[suspects]]
    dropped[suspects] = normals_and_sizes(own[:, 1:] - own[:, :1])[1] == 0
    return _without(corners, dropped)


def _components(links: Ints, n: int) -> Ints:
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(links.shape[1], bool), tuple(links.astype(np.int32))), (n, n))
    return csgraph.connected_components(graph, directed=False)[1]


def consistent_windings(edges: Edges, n: int, points: Floats) -> tuple[Ints, Bools]:
    """Return each triangle's body, and whether to turn it so as to agree with its neighbours.

    Each triangle is two nodes, itself and itself turned. Those that agree are linked.
    """
    first, second = pairs = edges.pairs()
    clash = edges.ends(first)[:, 0] == edges.ends(second)[:, 0]
    links = pairs // 3 + [0 * clash, n * clash]
    plain, turned = _components(np.hstack([links, (links + n) % (2 * n)]), 2 * n).reshape(2, n)
    if (plain == turned).any():
        where = points[edges.ends(3 * np.flatnonzero(plain == turned)[0])[0]]
        raise ValueError(f"the surface through {where} has only one side, so it has no inside")
    return np.unique(np.minimum(plain, turned), return_inverse=True)[1], turned < plain
