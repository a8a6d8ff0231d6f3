"""Polygons, as users have them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._geometry._facets import SAME_ANGLE, Solid
from .._types import Floats, Ints
from ._base import MOST_PRIMITIVES, Faceted
from ._extra import library_for_unions
from ._rings import Rings, holds_shapes, is_shape, polygons_in

# Each ring, and whether it is a hole.
_Marked: TypeAlias = list[tuple[Floats, bool]]
# The share of their size to which polygons are rounded when they are joined.
_GRID = 1e-10


class GeoShape(Protocol):
    @property
    def __geo_interface__(self) -> Mapping[str, Any]: ...


Outline: TypeAlias = ArrayLike | GeoShape


class Polygon(Faceted):
    """The inside of a polygon, less its holes. Edge i, from vertex i to the next, is face i.

    Parameters
    ----------
    vertices : array_like of shape (n, 2), or an object with ``__geo_interface__``
        The outline in either direction, closed or not; or a shapely polygon, multipolygon or
        collection, or a list of any of these. Polygons that overlap or touch mean their union,
        which needs the `geometry` extra.
    holes : array_like or shape, or a sequence of them
        Their edges are numbered after the outline's, hole by hole.

    Examples
    --------
    >>> ell = ri.Polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]])
    >>> ell.contains([[0.5, 1.5], [1.5, 1.5]])
    array([ True, False])
    """

    @_checks.quietly
    def __init__(
        self, vertices: Outline | Sequence[Outline], holes: Outline | Sequence[Outline] = ()
    ) -> None:
        parts, cut_out = list(polygons_in("vertices", vertices)), _holes(holes)
        rings = [(ring, i > 0) for part in parts for i, ring in enumerate(part)]
        rings += [(ring, i == 0) for part in cut_out for i, ring in enumerate(part)]
        if not (parts and (count := sum(len(ring) for ring, _ in rings)) <= MOST_PRIMITIVES):
            raise ValueError(f"vertices must hold from 3 to {MOST_PRIMITIVES:,} points")
        self._solid = _solid_of(rings)
        if (edge := _overlapping_edge(self._solid, rings)) is not None:
            edges = _edges(rings)
            rings = _joined(parts, cut_out, edge, edges)
            self._solid = _solid_of(rings)
            self._solid.number_faces(_numbers_among(edges, self._solid.middles), count)

    def __repr__(self) -> str:
        return f"Polygon(<{self._solid.count:,} edges>)"


def _holes(holes: Any) -> list[Rings]:
    """One hole may stand for a list of one, and each of a list's lines may be left open."""
    if np.iterable(holes) and not is_shape(holes):
        holes = list(holes)
        if not holes or holds_shapes(holes):
            return [part for hole in holes for part in polygons_in("holes", hole)]
    return list(polygons_in("holes", holes))


def _edges(rings: _Marked) -> Floats:
    return np.concatenate([np.stack([ring, np.roll(ring, -1, 0)], 1) for ring, _ in rings])


def _ring_numbers(rings: _Marked) -> Ints:
    return np.repeat(np.arange(len(rings)), [len(ring) for ring, _ in rings])


def _solid_of(rings: _Marked) -> Solid:
    solid, bodies = Solid(_edges(rings)), _ring_numbers(rings)
    areas = np.array([_area(ring) for ring, _ in rings])
    turned = (areas < 0) != [is_hole for _, is_hole in rings]
    solid.flip(turned[bodies])
    solid.set_length(bodies)
    points, turns = zip(
        *(_turns(ring, flip) for (ring, _), flip in zip(rings, turned, strict=True)), strict=True
    )
    bent = np.abs(turn := np.concatenate(turns)) > SAME_ANGLE
    solid.set_bends(np.concatenate(points)[bent, None].repeat(2, 1), turn[bent], are_all=True)
    return solid


def _overlapping_edge(solid: Solid, rings: _Marked) -> int | None:
    """Return an edge at which two rings cross or overlap, if any. Raise if one ring is at fault."""
    bodies, (edges, others, places) = _ring_numbers(rings), _crossings(solid)
    if (own := bodies[edges] == bodies[others]).any():
        i = own.argmax()
        raise ValueError(
            f"the polygon crosses itself: edges {edges[i]} and {others[i]} meet at "
            f"{places[i].round(9) + 0}; put the vertices in order round the outline"
        )
    for ring, _ in rings:
        if not _area(ring):
            raise ValueError(f"the ring of vertices through {ring[0]} has no area")
    if edges.size:
        return int(edges[0])
    # A shared border begins at the end of some edge. One ring needs only a spot check.
    is_lone = len(rings) == 1
    tried = solid.numbers[:: len(solid.numbers) // 4096 + 1 if is_lone else 1]
    for share in (0.0,) if is_lone else (-0.499, 0.499):
        if (wrong := _with_the_wrong_side(solid, tried, share)).size:
            return int(wrong[0])
    return None


def _with_the_wrong_side(solid: Solid, own: Ints, share: float) -> Ints:
    """Return the edges with solid just outside or none just inside, `share` off their middles."""
    normals, sizes = solid.normals[own], solid.sizes[own, None]
    points = solid.middles[own] + share * sizes * normals[:, ::-1] * [-1, 1]
    wrong = np.zeros(len(own), bool)
    for side in (1, -1):
        rays = side * (normals + np.array([0.1372, 0.2114]))
        met, _ = solid.cast(points + side * (solid.rounding + 1e-7 * sizes) * normals, rays)
        in_solid = (met >= 0) & ((solid.normals[met] * rays).sum(axis=1) > 0)
        wrong |= in_solid == (side > 0)
    return own[wrong]


def _joined(parts: list[Rings], cut_out: list[Rings], edge: int, edges: Floats) -> _Marked:
    """Return the rings of the parts' union, less all holes."""
    finding = f"the polygon has rings that overlap or touch, as at edge {edge}"
    shapely = library_for_unions("shapely", finding)
    # Snapping to a grid closes the slits that rounding leaves along a shared border.
    size = max(np.ptp(edges, axis=(0, 1)).max(), 1e-3 * np.abs(edges).max())
    grid = 2.0 ** np.ceil(np.log2(_GRID * size))

    def union(shapes: list[Any]) -> Any:
        return shapely.union_all(shapes, grid_size=grid)

    def less(shape: Any, holes: list[Any]) -> Any:
        if stray := [
            hole for hole in holes if not shapely.relate_pattern(shape, hole, "T********")
        ]:
            raise ValueError(
                f"holes must lie within the outline, and the one through "
                f"{np.array(stray[0].exterior.coords[0])} lies outside; leave it out"
            )
        return shapely.difference(shape, union(holes), grid_size=grid) if holes else shape

    def filled(part: Rings) -> Any:
        outline, *holes = (
            shapely.make_valid(shapely.Polygon(ring), method="structure") for ring in part
        )
        return less(outline, holes)

    shape = less(union([*map(filled, parts)]), [*map(filled, cut_out)])
    polygons = [part for part in shapely.get_parts(shape) if part.area > 0]
    if not polygons:
        raise ValueError("holes cover the whole polygon; make them smaller")
    return [
        (shapely.get_coordinates(ring)[:-1], i > 0)
        for polygon in polygons
        for i, ring in enumerate(shapely.get_rings(polygon))
    ]


def _numbers_among(edges: Floats, middles: Floats) -> Ints:
    """Return the number of the given edge that each point lies on."""
    import shapely

    tree = shapely.STRtree(shapely.linestrings(edges))
    return tree.query_nearest(shapely.points(middles), all_matches=False)[1]


def _area(ring: Floats) -> float:
    x, y = (ring - ring[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1))


def _turns(ring: Floats, backwards: bool) -> tuple[Floats, Floats]:
    """Return the vertices, and the angle by which the ring turns towards the inside at each."""
    ring = ring[(ring != np.roll(ring, -1, 0)).any(axis=1)]
    edges = (np.roll(ring, -1, 0) - ring) @ [1, 1j]
    return ring, np.angle(edges / np.roll(edges, 1)) * (-1 if backwards else 1)


def _crossings(solid: Solid) -> tuple[Ints, Ints, Floats]:
    """Return the edges that are crossed, those that first cross them, and where.

    An edge is crossed, and not merely touched, if a ray along each of its sides is.
    """
    own = solid.numbers
    normals, sizes = solid.normals[own], solid.sizes[own, None]
    along = normals[:, ::-1] * [-1, 1] * sizes * (1 - 1e-6)
    starts = solid.middles[own] - along / 2
    left, right = (solid.cast(starts + side * solid.rounding * normals, along) for side in (-1, 1))
    crossed = (left[1] < 1) & (np.abs(left[1] - right[1]) < 1e-4) & (left[0] != own)
    return own[crossed], left[0][crossed], (starts + left[1][:, None] * along)[crossed]
