"""Closed surfaces of segments or triangles: their trees, and the rays that check them."""

from functools import cached_property

import numpy as np

from .._curve._frame import ROUNDING
from .._jit import kernel
from .._types import Bools, Floats, Ints
from ._pieces import Pieces
from ._search import FIRST_CROSSED, scratch_for, search
from ._tree import BALL, SEGMENT, TRIANGLE, WIDTH, Tree, build_tree

# The surface must turn by more than this, in radians, for a corner to count as sharp.
SHARP = 0.4


class Solid:
    """`corners` is (n, d, d), with d corners for each facet. Facets without size are left out."""

    def __init__(self, corners: Floats) -> None:
        self.dim, self.count = corners.shape[1], len(corners)
        self.kind = SEGMENT if self.dim == 2 else TRIANGLE
        self.rounding = 8 * ROUNDING * float(np.abs(corners).max())
        edges = corners[:, 1:] - corners[:, :1]
        self.normals, self.sizes = normals_and_sizes(edges)
        self.numbers = np.flatnonzero(self.sizes)
        if not self.numbers.size:
            raise ValueError("vertices must enclose a volume, but no facet has any size")
        self.middles = corners.mean(axis=1)
        rows = np.hstack([corners[:, 0], edges.reshape(len(edges), -1), self.normals])
        self.tree = build_tree(self.kind, rows[self.numbers], self.numbers)
        # Sharp corners as (n, 2, d) ends, each with the sign of the side from which it juts in.
        self.creases, self.crease_signs = np.zeros((0, 2, self.dim)), np.zeros(0)
        self.length = np.inf

    def spot_check(self) -> tuple[Ints, float]:
        """Try a few thousand facets. Return those that face inwards, and their share by size."""
        tried = self.numbers[:: len(self.numbers) // 4096 + 1]
        wrong = tried[self.faces_inwards(tried)]
        return wrong, self.sizes[wrong].sum() / self.sizes[tried].sum()

    def flip(self, facets: Bools) -> None:
        """Turn these facets' normals round."""
        fields, dim = np.moveaxis(self.tree.leaves, 1, 2), self.dim
        own = facets[fields[..., -1].astype(np.int64)]
        turned = fields[own]
        turned[:, dim * dim : -1] *= -1
        if dim == 3:
            turned[:, 3:9] = np.roll(turned[:, 3:9], 3, axis=1)
        fields[own], self.normals[facets] = turned, -self.normals[facets]

    def set_length(self, bodies: Ints) -> None:
        """Take the least sensible radius of a ball with a body's ratio of volume to surface."""
        arms = self.middles - self.middles[np.unique(bodies, return_index=True)[1]][bodies]
        volumes = np.bincount(bodies, self.sizes * (arms * self.normals).sum(axis=1))
        areas = np.bincount(bodies, self.sizes)
        overall = abs(volumes.sum()) / areas.sum()
        least = np.abs(volumes[areas > 0] / areas[areas > 0]).min()
        self.length = float(np.clip(least, overall / 50, overall))

    def face(self, index: int, sign: int) -> Pieces:
        pieces = self.kind, self.tree, self.tree, self.numbers, self.length
        return Pieces(index, sign, *pieces, slack=self.rounding, creases=self._crease_trees)

    @cached_property
    def _crease_trees(self) -> dict[int, tuple[int, Tree]]:
        trees = {}
        for sign in (1, -1):
            if len(ends := self.creases[self.crease_signs == sign]):
                start, edge = ends[:, 0], ends[:, 1] - ends[:, 0]
                # A point is a ball without a radius, and an edge a triangle without a normal.
                rows = (
                    np.c_[start, 0 * start[:, 0]]
                    if self.dim == 2
                    else np.hstack([start, edge, edge / 2, np.nan * edge])
                )
                kind = BALL if self.dim == 2 else TRIANGLE
                trees[sign] = kind, build_tree(kind, rows, np.arange(len(rows)))
        return trees

    def cast(self, starts: Floats, rays: Floats, most: int = 1) -> tuple[Ints, Floats, Ints]:
        """Follow rays through up to `most` facets. Return the first, its time, and the count."""
        found = np.empty((3, len(starts)))
        rays = np.ascontiguousarray(np.broadcast_to(rays, starts.shape), np.float64)
        _cast(
            self.kind,
            self.tree[:],
            *scratch_for(self.dim),
            np.ascontiguousarray(starts),
            rays,
            most,
            found,
        )
        return found[0].astype(np.int64), found[1], found[2].astype(np.int64)

    def faces_inwards(self, facets: Ints) -> Bools:
        """A ray along an outward normal crosses the surface an even number of times."""
        normals = self.normals[facets]
        lift = self.rounding + 1e-7 * self.sizes[facets, None] ** (1 / (self.dim - 1))
        askew = normals + np.array([0.1372, 0.2114, -0.0917])[: self.dim]
        return self.cast(self.middles[facets] + lift * normals, askew, 100_000)[2] % 2 == 1


def normals_and_sizes(edges: Floats) -> tuple[Floats, Floats]:
    """The size is 0 for a facet that rounding alone gives a direction."""
    vectors = (
        edges[:, 0, ::-1] * [1, -1]
        if edges.shape[1] == 1
        else np.cross(edges[:, 0], edges[:, 1]) / 2
    )
    sizes = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    if edges.shape[1] == 2:
        sizes[sizes < 1e-11 * np.einsum("ijk,ijk->i", edges, edges)] = 0.0
    return vectors / np.where(sizes > 0, sizes, np.inf)[:, None], sizes


@kernel
def _cast(
    kind: int,
    tree: Tree,
    given: Floats,
    work: Floats,
    starts: Floats,
    rays: Floats,
    most: int,
    found: Floats,
) -> None:
    for k in range(len(starts)):
        found[0, k], found[1, k], found[2, k], passed = -1, np.inf, 0, 0.0
        for _ in range(most):
            size = length = 0.0
            for i in range(starts.shape[1]):
                given[0, i], given[1, i] = starts[k, i] + passed * rays[k, i], rays[k, i]
                size, length = size + abs(given[0, i]), length + abs(rays[k, i])
            slot, share, _ = search(kind, FIRST_CROSSED, 1.0, 0.0, 0.0, tree, given, work)
            if slot < 0:
                break
            if found[2, k] == 0:
                found[0, k], found[1, k] = tree[2][slot // WIDTH, -1, slot % WIDTH], share
            found[2, k] = found[2, k] + 1
            passed = (passed + share) * (1 + 1e-9) + 64 * ROUNDING * size / length
