"""Polygons, as users have them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._geometry._facets import SHARP, Solid
from .._types import Floats
from ._base import MOST_PIECES, Faceted


class GeoShape(Protocol):
    @property
    def __geo_interface__(self) -> Mapping[str, Any]: ...


class Polygon(Faceted):
    """The inside of a polygon, less its holes. Edge i, from vertex i to the next, is face i.

    Parameters
    ----------
    vertices : array_like of shape (n, 2), or an object with ``__geo_interface__``
        The outline in either direction, closed or not; or a shapely polygon or multipolygon.
    holes : sequence of array_like
        Their edges are numbered after the outline's, hole by hole.

    Examples
    --------
    >>> ell = ri.Polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]])
    >>> ell.contains([[0.5, 1.5], [1.5, 1.5]])
    array([ True, False])
    """

    @_checks.quietly
    def __init__(
        self, vertices: ArrayLike | GeoShape, holes: Sequence[ArrayLike | GeoShape] = ()
    ) -> None:
        rings = [*_rings("vertices", vertices)]
        rings += [(ring, not is_hole) for hole in holes for ring, is_hole in _rings("holes", hole)]
        if not 0 < sum(len(ring) for ring, _ in rings) <= MOST_PIECES:
            raise ValueError(f"vertices must hold from 3 to {MOST_PIECES:,} points")
        self._solid = solid = Solid(
            np.concatenate([np.stack([r, np.roll(r, -1, 0)], 1) for r, _ in rings])
        )
        bodies = np.repeat(np.arange(len(rings)), [len(ring) for ring, _ in rings])
        _refuse_crossings(solid)
        areas = np.array([_area(ring) for ring, _ in rings])
        if not areas.all():
            raise ValueError(
                f"the ring of vertices through {rings[np.abs(areas).argmin()][0][0]} has no area"
            )
        turned = (areas < 0) != [is_hole for _, is_hole in rings]
        solid.flip(turned[bodies])
        if (wrong := solid.spot_check()[0]).size:
            raise ValueError(
                f"the polygon has no clear inside at edge {wrong[0]}, near "
                f"{solid.middles[wrong[0]]}: rings must not cross or overlap, and holes must lie "
                "within the outline"
            )
        solid.set_length(bodies)
        points, turns = zip(
            *(_turns(ring, flip) for (ring, _), flip in zip(rings, turned, strict=True)),
            strict=True,
        )
        sharp = np.abs(turn := np.concatenate(turns)) > SHARP
        solid.creases = np.concatenate(points)[sharp, None].repeat(2, 1)
        solid.crease_signs = -np.sign(turn[sharp])

    def __repr__(self) -> str:
        return f"Polygon(<{self._solid.count:,} edges>)"


def _rings(name: str, shape: object) -> Iterator[tuple[Floats, bool]]:
    """Yield each ring without its closing vertex, and whether it is a hole."""
    geo = getattr(shape, "__geo_interface__", shape)
    if not isinstance(geo, Mapping):
        yield _ring(name, _checks.real_array(name, shape)), False
        return
    kind, coordinates = geo.get("type"), geo.get("coordinates", ())
    if kind in ("Feature", "FeatureCollection", "GeometryCollection"):
        for part in geo.get("features") or geo.get("geometries") or [geo.get("geometry")]:
            yield from _rings(name, part)
        return
    depth = {
        "LinearRing": [[coordinates]],
        "LineString": [[coordinates]],
        "Polygon": [coordinates],
        "MultiPolygon": coordinates,
    }
    if kind not in depth:
        raise ValueError(f"{name} must be a polygon or a multipolygon, got a {kind}")
    for polygon in depth[kind]:
        for i, ring in enumerate(polygon):
            yield _ring(name, _checks.real_array(name, ring)[..., :2]), i > 0


def _ring(name: str, points: Floats) -> Floats:
    if points.ndim != 2 or points.shape[1] != 2:
        raise ValueError(
            f"{name} must give each ring as an array of shape (n, 2), got {points.shape}"
        )
    if (
        len(points) > 1
        and np.abs(points[-1] - points[0]).max() <= 1e-12 * np.ptp(points, axis=0).max()
    ):
        points = points[:-1]
    if len(points) < 3 or not np.ptp(points, axis=0).all():
        raise ValueError(f"{name} must give each ring at least 3 points that enclose an area")
    return points


def _area(ring: Floats) -> float:
    x, y = (ring - ring[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1))


def _turns(ring: Floats, backwards: bool) -> tuple[Floats, Floats]:
    """Return the vertices, and the angle by which the ring turns towards the inside at each."""
    ring = ring[(ring != np.roll(ring, -1, 0)).any(axis=1)]
    edges = (np.roll(ring, -1, 0) - ring) @ [1, 1j]
    return ring, np.angle(edges / np.roll(edges, 1)) * (-1 if backwards else 1)


def _refuse_crossings(solid: Solid) -> None:
    """An edge is crossed, and not merely touched, if a ray along each of its sides is."""
    own = solid.numbers
    normals, sizes = solid.normals[own], solid.sizes[own, None]
    along = normals[:, ::-1] * [-1, 1] * sizes * (1 - 1e-6)
    starts = solid.middles[own] - along / 2
    left, right = (solid.cast(starts + side * solid.rounding * normals, along) for side in (-1, 1))
    crossed = (left[1] < 1) & (np.abs(left[1] - right[1]) < 1e-4) & (left[0] != own)
    if crossed.any():
        i = crossed.argmax()
        raise ValueError(
            f"the polygon crosses itself: edges {own[i]} and {left[0][i]} meet at "
            f"{(starts[i] + left[1][i] * along[i]).round(9) + 0}; put the vertices in order "
            "round the outline"
        )
