"""Finding the patches of a reactivity that is a function, before a long step can leap over one.

The function is tried at many points of its faces. Where two neighbours differ sharply, bisection
finds the edge between them, and more points are then tried around the edges found.
"""

import numpy as np

from ..._callbacks._callback import Callback
from ..._callbacks._per_path import FIRST_PATH
from ..._geometry._groups import Group
from ..._scales._problem import Scales
from ..._types import Bools, Floats

# The points to try: so many for each path, within these bounds for a line, and four times as many
# for a surface. They find a patch of about 1/2,000 of a line, or 1/100 of a surface's width.
_POINTS_PER_PATH, _FEWEST_POINTS, _MOST_POINTS = 8, 1 << 13, 1 << 15
# Two values differ sharply if by this share of the larger, unless that is a small share of the
# most.
_SHARP, _NEGLIGIBLE = 0.25, 0.02
# Each point is compared with this many neighbours for each dimension.
_NEIGHBOURS = 3
_BISECTIONS = 24
# An edge in a surface is a curve. It gets this many more rounds, each from this many points for
# every one on it, until it has this many.
_ZOOMS, _POINTS_PER_EDGE_POINT, _ENOUGH_EDGE_POINTS = 3, 16, 1 << 13
# The shares of the span at which the function is tried. A patch counts if it is there at any.
_TIMES = np.array([0.0, 0.043, 0.19, 0.41, 0.97])


def patch_edges(
    region: Group, scales: Scales, starts: Floats, n_paths: int
) -> dict[object, Floats]:
    """Return points (n, d) on the edges, for each reactivity that is a function and has any."""
    found: dict[object, Floats] = {}
    dim, functions = (
        len(starts),
        [c.reactivity for face in region.faces() for c in face.conditions if c],
    )
    for function in dict.fromkeys(f for f in functions if isinstance(f, Callback) and dim > 1):
        faces = region.part(lambda c, function=function: c is not None and c.reactivity is function)  # type: ignore[misc]
        count = int(np.clip(_POINTS_PER_PATH * n_paths, _FEWEST_POINTS, _MOST_POINTS)) * (
            1 if dim == 2 else 4
        )
        if (edges := _Search(faces, function, scales).edges(starts, count)).size:
            found[function] = np.ascontiguousarray(edges.T)
    return found


class _Search:
    def __init__(self, faces: Group, function: Callback, scales: Scales) -> None:
        self._faces, self._function, self._scales = faces, function, scales
        self._rng, self._most = np.random.default_rng(0), 0.0

    def edges(self, starts: Floats, count: int) -> Floats:
        """Return (d, n) points. The faces are reached from a cloud round the starts."""
        dim, width = len(starts), max(self._scales.breadth, self._scales.extent)
        centres = starts[:, self._rng.integers(starts.shape[1], size=count)]
        edges, spacing = self._between(centres + width * self._rng.standard_normal((dim, count)))
        for _ in range(_ZOOMS if dim > 2 else 0):
            if not 0 < edges.shape[1] < _ENOUGH_EDGE_POINTS:
                break
            around, spread = (a.repeat(_POINTS_PER_EDGE_POINT, -1) for a in (edges, spacing))
            more, spacing_of_more = self._between(
                around + spread * self._rng.standard_normal(around.shape)
            )
            edges, spacing = np.c_[edges, more], np.r_[spacing, spacing_of_more]
        return edges

    def _between(self, cloud: Floats) -> tuple[Floats, Floats]:
        """Return the edges among the cloud's nearest points on the faces, and the spacing there."""
        from scipy.spatial import KDTree  # slow to import

        points = self._onto_faces(cloud)
        points = points[:, np.isfinite(points).all(axis=0)]
        # Many points of the cloud may share a corner.
        points = points[:, np.unique(self._rng.random(len(points)) @ points, return_index=True)[1]]
        values, count = self._values(points), min(_NEIGHBOURS * len(points), points.shape[1] - 1)
        self._most = max(self._most, values[np.isfinite(values)].max(initial=0.0))
        if count < 1 or not self._differ(values.max(axis=1), values.min(axis=1)).any():
            return points[:, :0], np.zeros(0)
        distances, neighbours = KDTree(points.T).query(points.T, range(2, count + 2))
        sharp = self._differ(values[:, :, None], values[:, neighbours]).max(axis=0)
        first = np.flatnonzero(sharp.any(axis=1))
        nearest = sharp[first].argmax(axis=1)
        one, other = points[:, first], points[:, neighbours[first, nearest]]
        low, high = values[:, first], values[:, neighbours[first, nearest]]
        for _ in range(_BISECTIONS if first.size else 0):
            value = self._values(middle := self._onto_faces((one + other) / 2))
            in_first_half = self._contrast(low, value).max(axis=0) >= self._contrast(
                value, high
            ).max(axis=0)
            one, low = np.where(in_first_half, one, middle), np.where(in_first_half, low, value)
            other, high = (
                np.where(in_first_half, middle, other),
                np.where(in_first_half, value, high),
            )
        return one, distances[first, nearest]

    def _onto_faces(self, points: Floats) -> Floats:
        t0 = np.array([self._scales.t0])
        gap, _, normal = self._faces.nearest(t0, points, True, True, FIRST_PATH)
        return points + gap * normal

    def _values(self, points: Floats) -> Floats:
        """Return (times, n) values, with 0 where there is none."""
        times = self._scales.t0 + self._scales.span * _TIMES
        values = [
            self._function.lenient(np.full(points.shape[1], t), points, path_index=FIRST_PATH)
            for t in times
        ]
        return np.nan_to_num(values, nan=0.0, posinf=np.inf)

    def _differ(self, one: Floats, other: Floats) -> Bools:
        return (self._contrast(one, other) > _SHARP) & (
            np.maximum(one, other) > _NEGLIGIBLE * self._most
        )

    @staticmethod
    def _contrast(one: Floats, other: Floats) -> Floats:
        return np.nan_to_num(1 - np.minimum(one, other) / np.maximum(one, other))
