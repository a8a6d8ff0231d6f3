"""Closed surfaces of segments or triangles: their hierarchies, and the rays that check them."""

from functools import cached_property, partial

import numpy as np

from .._compilation._jit import kernel
from .._scales._rounding import ROUNDING
from .._types import Bools, Floats, Ints
from ._bvh import BALL, SEGMENT, TRIANGLE, WIDTH, Bvh, build_bvh
from ._primitives import Primitives
from ._search import FIRST_CROSSED, SearchSpace, search

# The surface must turn by more than this, in radians, for a corner to count as sharp.
SHARP = 0.4
# Angles that differ by less count as equal. That allows for corners that were saved as float32.
SAME_ANGLE = 1e-6


class Solid:
    """`corners` is (n, d, d), with d corners for each facet. Facets without size are left out.

    Unless it `is_watertight`, a few facets reach a little way into the solid.
    """

    # Whether all bends are listed. They are not for a surface that is bent nearly everywhere.
    has_all_bends = False

    def __init__(self, corners: Floats, is_watertight: bool = True) -> None:
        self.is_watertight = is_watertight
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
        self.bvh = build_bvh(self.kind, rows[self.numbers], self.numbers)
        self.creases, self.crease_signs = np.zeros((0, 2, self.dim)), np.zeros(0)
        self.length = np.inf

    def flip(self, facets: Bools) -> None:
        """Turn these facets' normals round."""
        fields, dim = np.moveaxis(self.bvh.leaves, 1, 2), self.dim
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

    def set_bends(self, ends: Floats, angles: Floats, are_all: bool) -> None:
        """Take the edges (n, 2, d) at which the surface turns, and keep the sharp ones as creases.

        An angle has the sign of the side from which the edge juts in.
        """
        sharp = np.abs(angles) > SHARP
        self.creases, self.crease_signs = ends[sharp], np.sign(angles[sharp])
        self.has_all_bends = are_all
        if are_all:
            self._bends, self._obstacles = (ends, angles), dict[int, tuple[int, Bvh] | None]()

    def number_faces(self, labels: Ints, count: int) -> None:
        """Give each facet the number of one of `count` faces. Several may share one."""
        own = self.bvh.leaves[:, -1]
        own[own >= 0] = labels[own[own >= 0].astype(np.int64)]
        self.numbers = np.flatnonzero(np.bincount(labels[self.numbers]))
        self.count = count

    def face(self, index: int, sign: int) -> Primitives:
        primitives = self.kind, self.bvh, self.bvh, self.numbers, self.length
        return Primitives(
            index,
            sign,
            *primitives,
            slack=self.rounding,
            creases=self._crease_bvhs,
            is_watertight=self.is_watertight,
            obstacles_to_folding=partial(self._obstacles_to_folding, sign)
            if self.has_all_bends
            else None,
        )

    @cached_property
    def _crease_bvhs(self) -> dict[int, tuple[int, Bvh]]:
        by_sign = {sign: self.creases[self.crease_signs == sign] for sign in (1, -1)}
        return {sign: _edge_bvh(ends) for sign, ends in by_sign.items() if len(ends)}

    def _obstacles_to_folding(self, sign: int) -> tuple[int, Bvh] | None:
        """Return the bends but for right-angled corners, whose mirror images tile the space."""
        if sign not in (known := self._obstacles):
            ends, angles = self._bends
            ends = ends[np.abs(angles + sign * np.pi / 2) > SAME_ANGLE]
            known[sign] = _edge_bvh(ends) if len(ends) else None
        return known[sign]

    def cast(self, starts: Floats, rays: Floats) -> tuple[Ints, Floats]:
        """Return the first facet on each ray, or -1, and how many of its lengths away that is."""
        found = np.empty((2, len(starts)))
        rays = np.ascontiguousarray(np.broadcast_to(rays, starts.shape), np.float64)
        _cast(
            self.kind, self.bvh, SearchSpace.of(self.dim), np.ascontiguousarray(starts), rays, found
        )
        return found[0].astype(np.int64), found[1]


def _edge_bvh(ends: Floats) -> tuple[int, Bvh]:
    """A point is a ball without a radius, and an edge a triangle without a normal."""
    start, edge = ends[:, 0], ends[:, 1] - ends[:, 0]
    if ends.shape[2] == 2:
        kind, rows = BALL, np.c_[start, 0 * start[:, 0]]
    else:
        kind, rows = TRIANGLE, np.hstack([start, edge, edge / 2, np.nan * edge])
    return kind, build_bvh(kind, rows, np.arange(len(rows)))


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
    bvh: Bvh,
    scratch: SearchSpace,
    starts: Floats,
    rays: Floats,
    found: Floats,
) -> None:
    for k in range(len(starts)):
        for i in range(starts.shape[1]):
            scratch.point[i], scratch.ray[i] = starts[k, i], rays[k, i]
        slot, share, _ = search(kind, FIRST_CROSSED, 1.0, 0.0, 0.0, bvh, scratch)
        found[0, k] = bvh.leaves[slot // WIDTH, -1, slot % WIDTH] if slot >= 0 else -1
        found[1, k] = share if slot >= 0 else np.inf
