"""How a mesh's triangles join: merging vertices, finding holes, and agreeing on windings."""

from typing import NamedTuple

import numpy as np

from .._geometry._facets import normals_and_sizes
from .._types import Bools, Floats, Ints

_HASH = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


# Triangles whose angles round an edge differ by less than this lie face to face.
_SAME_ANGLE = 1e-4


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
        self._seams = np.zeros((2, 0), np.int64)

    def ends(self, sides: Ints) -> Ints:
        return np.stack([self._start[sides], self._end[sides]], axis=-1)

    def pairs(self) -> Ints:
        """Return the two sides of each edge that has just two, and those that `pair_up` joined."""
        firsts = self._firsts[self._counts == 2]
        return np.hstack([self._sides[[firsts, firsts + 1]], self._seams])

    def pair_up(self, points: Floats, corners: Ints, patches: Ints) -> None:
        """Where bodies share an edge, pair the sides that have solid between them.

        A patch of triangles with an even number of sides at the edge is closed there already. The
        other sides go round the edge in order, and their windings say where the solid begins.
        """
        crowded = (self._counts > 2).repeat(self._counts)
        sides = self._sides[crowded]
        edge = np.arange(len(self._counts)).repeat(self._counts)[crowded]
        _, places, counts = np.unique(
            edge * len(patches) + patches[sides // 3], return_inverse=True, return_counts=True
        )
        sides, edge = sides[counts[places] % 2 == 1], edge[counts[places] % 2 == 1]
        low, high = np.sort(self.ends(sides)).T
        along = points[high] - points[low]
        along /= np.linalg.norm(along, axis=1)[:, None]
        wing = points[corners[sides // 3, (sides + 2) % 3]] - points[low]
        first = np.cross(along, [0.5410521, 0.6911503, 0.4791327])
        angle = np.arctan2((wing * np.cross(along, first)).sum(1), (wing * first).sum(1))
        # Of two triangles that lie face to face, the one that ends a solid comes first.
        begins = self._start[sides] == high
        order = np.lexsort((angle + _SAME_ANGLE * begins, edge))
        sides, begins = sides[order], begins[order]
        _, firsts, own, counts = np.unique(edge[order], True, True, True)
        turn = (np.arange(len(sides)) - firsts[own] + ~begins[firsts][own]) % counts[own]
        self._seams = sides[firsts[own] + turn].reshape(-1, 2).T

    def loose(self) -> Ints:
        """Return the sides that lack a partner."""
        return self._sides[(self._counts % 2 == 1).repeat(self._counts)]

    @property
    def is_simple(self) -> bool:
        return bool((self._counts == 2).all())


class Shells(NamedTuple):
    """Closed surfaces, each wound one way. `bodies` holds the number of each triangle's surface."""

    points: Floats
    corners: Ints
    edges: Edges
    bodies: Ints


def closed_shells(points: Floats, given: Ints) -> Shells:
    corners, edges = _mended(points, given)
    if not edges.is_simple and (as_given := Edges(given)).is_simple:
        corners, edges = given, as_given  # merging the vertices would only tangle the bodies
    bodies, turned = consistent_windings(edges, len(corners), points)
    if not edges.is_simple:
        edges.pair_up(points, corners, bodies)
        bodies, turned = consistent_windings(edges, len(corners), points)
    return Shells(points, np.where(turned[:, None], corners[:, ::-1], corners), edges, bodies)


def _mended(points: Floats, corners: Ints) -> tuple[Ints, Edges]:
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
    return corners, edges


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
    """A triangle that comes twice is a slip; or else a wall between two bodies, and both go.

    Bodies may also overlap and share a triangle, and then both stay.
    """
    first = _first_alike(np.sort(corners, axis=1))
    ways = first != np.arange(len(first)), np.bincount(first)[first] > 1, first < 0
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
