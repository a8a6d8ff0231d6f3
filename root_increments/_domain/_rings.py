"""Reading polygons from arrays, lists, shapely objects and GeoJSON."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from .. import _checks
from .._types import Floats

# An outline and then its holes, each (n, 2) and without its closing vertex.
Rings: TypeAlias = list[Floats]

# Neighbouring vertices this near, as a share of the ring's size, differ only by rounding.
_SAME_VERTEX = 1e-12


def polygons_in(name: str, shape: object, is_alone: bool = True) -> Iterator[Rings]:
    """Yield each polygon. Only a line that `is_alone` may be left open."""
    geo = getattr(shape, "__geo_interface__", shape)
    if not isinstance(geo, Mapping):
        if holds_shapes(shape):
            for part in shape:  # type: ignore[attr-defined]
                yield from polygons_in(name, part, False)
        else:
            yield [_ring(name, _checks.real_array(name, shape))]
        return
    kind, coordinates = geo.get("type"), geo.get("coordinates", ())
    if kind in ("Feature", "FeatureCollection", "GeometryCollection"):
        parts = geo.get("features") or geo.get("geometries") or [geo.get("geometry")]
        if parts == [None]:
            raise ValueError(f"{name} holds a {kind} without any geometry; leave it out")
        for part in parts:
            yield from polygons_in(name, part, is_alone and len(parts) == 1)
        return
    is_line = kind in ("LinearRing", "LineString")
    if not (is_line or kind in ("Polygon", "MultiPolygon")):
        raise ValueError(f"{name} must hold polygons, and has a {kind}; leave that out")
    if is_line and not (is_alone or _is_closed(_checks.real_array(name, coordinates))):
        raise ValueError(
            f"{name} holds an open LineString, which has no area; leave it out, or give it a "
            "width with shapely's buffer"
        )
    for polygon in (
        [[coordinates]] if is_line else [coordinates] if kind == "Polygon" else coordinates
    ):
        if len(polygon):
            yield [_ring(name, _checks.real_array(name, ring)[..., :2]) for ring in polygon]


def is_shape(thing: object) -> bool:
    return hasattr(thing, "__geo_interface__") or isinstance(thing, Mapping)


def holds_shapes(shape: object) -> bool:
    """Tell a sequence of shapes or of rings from one ring."""
    if not (np.iterable(shape) and hasattr(shape, "__len__")) or isinstance(shape, str):
        return False
    first: Any = next(iter(shape), [[]])
    return is_shape(first) or np.ndim(first) == 2


def _is_closed(points: Floats) -> bool:
    size = np.ptp(points, axis=0).max() if len(points) > 1 else -1.0
    return bool(size >= 0 and np.abs(points[-1] - points[0]).max() <= _SAME_VERTEX * size)


def _ring(name: str, points: Floats) -> Floats:
    if points.ndim != 2 or points.shape[1] != 2:
        raise ValueError(
            f"{name} must give each ring as an array of shape (n, 2), got {points.shape}"
        )
    points = points[:-1] if _is_closed(points) else points
    if len(points) < 3 or not np.ptp(points, axis=0).all():
        raise ValueError(f"{name} must give each ring at least 3 points that enclose an area")
    # A vertex that repeats the next but for rounding is put on it. Its edge keeps its number.
    near = _SAME_VERTEX * np.ptp(points, axis=0).max() + 4 * np.spacing(np.abs(points).max())
    distinct = np.flatnonzero(np.abs(points - np.roll(points, -1, 0)).max(axis=1) > near)
    if len(distinct) < 3:
        raise ValueError(f"{name} must give each ring at least 3 points that enclose an area")
    return points[distinct[distinct.searchsorted(np.arange(len(points))) % len(distinct)]]
