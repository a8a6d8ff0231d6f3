"""Triangle meshes, as files hold them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Floats, Ints
from ._assembly import assembled
from ._base import MOST_PRIMITIVES, Faceted
from ._topology import closed_shells


class MeshLike(Protocol):
    @property
    def vertices(self) -> ArrayLike: ...

    @property
    def faces(self) -> ArrayLike: ...


class Mesh(Faceted):
    """The inside of a closed surface of triangles. Triangle i is face i.

    Windings may be mixed and vertices unmerged. There may be several bodies. One that lies
    within another, clear of its surface, is a cavity. Those that overlap or touch mean their union,
    which needs the `geometry` extra. The limit is 5 million triangles.

    Parameters
    ----------
    vertices : array_like of shape (n, 3), or an object with ``.vertices`` and ``.faces``
        Such as ``trimesh.load("part.stl")``, a meshio mesh, or a list of those, whose triangles
        are numbered one after another. An array of shape (m, 3, 3) holds whole triangles.
    triangles : array_like of shape (m, 3), optional
        The numbers of each triangle's vertices, from 0.

    Examples
    --------
    >>> corners = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    >>> ri.Mesh(corners, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]).contains([0.2, 0.2, 0.2])
    True
    """

    @_checks.quietly
    def __init__(
        self,
        vertices: ArrayLike | MeshLike | Sequence[MeshLike],
        triangles: ArrayLike | None = None,
    ) -> None:
        self._solid = assembled(closed_shells(*_arrays(vertices, triangles)))

    def __repr__(self) -> str:
        return f"Mesh(<{self._solid.count:,} triangles>)"


def _arrays(vertices: object, triangles: object) -> tuple[Floats, Ints]:
    if isinstance(vertices, str | os.PathLike):
        raise TypeError("vertices cannot be a file's name; give trimesh.load(name)")
    if isinstance(vertices, list | tuple) and vertices and _is_a_mesh(vertices[0]):
        vertices, triangles = _one_after_another(vertices)
    if hasattr(vertices, "cells_dict") and triangles is None:
        vertices, triangles = _from_meshio(vertices)
    if hasattr(vertices, "to_mesh"):  # a trimesh scene, as a file of several parts gives
        vertices = vertices.to_mesh()
    if triangles is None and hasattr(vertices, "vertices") and hasattr(vertices, "faces"):
        mesh = cast(MeshLike, vertices)
        vertices, triangles = mesh.vertices, mesh.faces
    count = np.shape(cast(ArrayLike, vertices if triangles is None else triangles))[:1]
    if count and count[0] > MOST_PRIMITIVES:
        raise ValueError(
            f"a Mesh may have {MOST_PRIMITIVES:,} triangles, and this has {count[0]:,}; simplify it"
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


def _is_a_mesh(thing: object) -> bool:
    return any(hasattr(thing, name) for name in ("faces", "to_mesh", "cells_dict"))


def _one_after_another(parts: Sequence[object]) -> tuple[Floats, Ints]:
    points, corners = zip(*(_arrays(part, None) for part in parts), strict=True)
    firsts = np.cumsum([0, *map(len, points[:-1])])
    return np.vstack(points), np.vstack([c + i for c, i in zip(corners, firsts, strict=True)])


def _from_meshio(mesh: Any) -> tuple[Floats, Ints]:
    if "triangle" not in mesh.cells_dict or "quad" in mesh.cells_dict:
        raise ValueError(
            f"this meshio mesh has cells of type {', '.join(mesh.cells_dict)}, and a Mesh needs a "
            "surface of triangles; give the points, and the boundary's triangles as triangles="
        )
    return mesh.points, mesh.cells_dict["triangle"]
