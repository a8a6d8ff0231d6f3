"""Triangle meshes, as files hold them."""

from __future__ import annotations

import os
from typing import Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._geometry._facets import SHARP, Solid
from .._types import Floats, Ints
from ._base import MOST_PIECES, Faceted
from ._topology import Edges, closed_surface, consistent_windings


class MeshLike(Protocol):
    @property
    def vertices(self) -> ArrayLike: ...

    @property
    def faces(self) -> ArrayLike: ...


class Mesh(Faceted):
    """The inside of a closed surface of triangles. Triangle i is face i.

    Windings may be mixed and vertices unmerged. There may be several bodies, and a body within
    another is a cavity. The limit is 5 million triangles.

    Parameters
    ----------
    vertices : array_like of shape (n, 3), or an object with ``.vertices`` and ``.faces``
        Such as ``trimesh.load("part.stl")``. An array of shape (m, 3, 3) holds whole triangles.
    triangles : array_like of shape (m, 3), optional
        The numbers of each triangle's vertices, from 0.

    Examples
    --------
    >>> corners = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    >>> ri.Mesh(corners, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]).contains([0.2, 0.2, 0.2])
    True
    """

    @_checks.quietly
    def __init__(self, vertices: ArrayLike | MeshLike, triangles: ArrayLike | None = None) -> None:
        points, corners = _arrays(vertices, triangles)
        points, corners, edges = closed_surface(points, corners)
        bodies, turned = consistent_windings(edges, len(corners), points)
        corners[turned] = corners[turned, ::-1]
        self._solid = solid = Solid(points[corners])
        # Each body's largest triangle tells which way the body faces.
        by_size = np.argsort(solid.sizes)
        largest = np.zeros(bodies.max() + 1, np.int64)
        largest[bodies[by_size]] = by_size
        inwards = np.zeros(len(largest), bool)
        real = solid.sizes[largest] > 0
        inwards[real] = solid.faces_inwards(largest[real])
        solid.flip(inwards[bodies])
        wrong, share = solid.spot_check()
        if share > 1e-3:
            raise ValueError(
                f"the mesh passes through itself, so triangle {wrong[0]} near "
                f"{solid.middles[wrong[0]]} has no clear inside; make a Mesh of each body and "
                "join them with |"
            )
        solid.set_length(bodies)
        if not solid.length > 0:
            raise ValueError("triangles must enclose a volume")
        _find_creases(solid, edges, points)

    def __repr__(self) -> str:
        return f"Mesh(<{self._solid.count:,} triangles>)"


def _arrays(vertices: object, triangles: object) -> tuple[Floats, Ints]:
    if isinstance(vertices, str | os.PathLike):
        raise TypeError("vertices cannot be a file's name; give trimesh.load(name)")
    if hasattr(vertices, "to_mesh"):  # a trimesh scene, as a file of several parts gives
        vertices = vertices.to_mesh()
    if triangles is None and hasattr(vertices, "vertices") and hasattr(vertices, "faces"):
        mesh = cast(MeshLike, vertices)
        vertices, triangles = mesh.vertices, mesh.faces
    count = np.shape(cast(ArrayLike, vertices if triangles is None else triangles))[:1]
    if count and count[0] > MOST_PIECES:
        raise ValueError(
            f"a Mesh may have {MOST_PIECES:,} triangles, and this has {count[0]:,}; simplify it"
        )
    points = _checks.real_array("vertices", vertices)
    if triangles is None and points.shape[1:] == (3, 3):
        points, triangles = points.reshape(-1, 3), np.arange(3 * len(points)).reshape(-1, 3)
    if triangles is None:
        raise TypeError("triangles is missing; give it, or an object with .vertices and .faces")
    corners = _checks.real_array("triangles", triangles)
    for name, array in (("vertices", points), ("triangles", corners)):
        if array.ndim != 2 or array.shape[1] != 3 or not array.size:
            raise ValueError(f"{name} must have shape (n, 3), got {array.shape}")
    if corners.min() < 0 or corners.max() >= len(points) or (corners % 1).any():
        raise ValueError(
            f"triangles must hold whole numbers from 0 to {len(points) - 1}, one for each vertex"
        )
    return points, corners.astype(np.int64)


def _find_creases(solid: Solid, edges: Edges, points: Floats) -> None:
    pairs = edges.pairs()
    first, second = pairs // 3
    cosine = sum(component[first] * component[second] for component in solid.normals.T)
    sharp = (cosine < np.cos(SHARP)) & (solid.sizes[first] > 0) & (solid.sizes[second] > 0)
    first, second = first[sharp], second[sharp]
    rise = ((solid.middles[second] - solid.middles[first]) * solid.normals[first]).sum(axis=1)
    solid.creases, solid.crease_signs = points[edges.ends(pairs[0, sharp])], np.sign(rise)
