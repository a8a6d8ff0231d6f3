"""From closed shells of triangles to the surface of the solid that they make together.

A shell inside another, and clear of it, is a cavity. Bodies that overlap or touch are joined by
manifold3d. Where one shell cuts itself, what lies buried in the solid is trimmed off.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from .._geometry._facets import SAME_ANGLE, SHARP, Solid
from .._geometry._overlaps import (
    CROSSING,
    FLUSH,
    NO_MEETINGS,
    TOUCHING,
    Meetings,
    meetings,
    rays_through,
)
from .._types import Bools, Floats, Ints
from ._extra import library_for_unions
from ._topology import Edges, Shells, consistent_windings

# The corners' weights in a point of a triangle that no regular grid lines up with.
_IN_GENERAL_POSITION = np.array([0.2917362, 0.3314159, 0.3768479])
# Triangles that a body cuts are halved so many times, or until there are so many, to trim them.
_HALVINGS, _MOST_CUT = 8, 50_000
# A surface with more bends than this, and few flat edges, has no room for long folding steps.
_FEW_BENDS = 512


class Assembly(NamedTuple):
    """Shells, as a `Solid`, and with the places where they meet. `labels` are the face numbers."""

    shells: Shells
    labels: Ints
    solid: Solid
    met: Meetings

    @classmethod
    def of(cls, shells: Shells, labels: Ints, near: float) -> "Assembly":
        solid = Solid(shells.points[shells.corners])
        met = meetings(solid.bvh, shells.points, shells.corners, shells.bodies, near)
        return cls(shells, labels, solid, met)

    @property
    def triangles(self) -> Floats:
        return self.shells.points[self.shells.corners]

    @property
    def between_bodies(self) -> Bools:
        """Which of the meetings are of two bodies."""
        return np.not_equal(*self.shells.bodies[self.met.pairs])


def assembled(shells: Shells) -> Solid:
    """Return the solid, whose faces keep the numbers of the triangles that they came from."""
    count, near = len(shells.corners), _rounding(shells)
    assembly = Assembly.of(_facing_outwards(shells, near), np.arange(count), near)
    containers = _containers(assembly)
    depths = _depths(containers, assembly.shells.bodies.max() + 1)
    if _needs_joining(assembly, near):
        assembly = _joined(assembly, containers, depths, near)
    else:
        assembly.solid.flip(depths[assembly.shells.bodies] % 2 == 1)
    solid, labels = assembly.solid, assembly.labels
    solid.set_length(assembly.shells.bodies)
    _find_creases(solid, assembly.shells.edges, assembly.shells.points)
    if (assembly.met.kinds > TOUCHING).any():
        solid, labels = _trimmed(assembly, near)
    solid.number_faces(labels, count)
    return solid


def _rounding(shells: Shells) -> float:
    """Return the gap that a file of single precision can leave between faces that touch."""
    some = shells.points[shells.corners[:: len(shells.corners) // 4096 + 1]]
    lengths = np.linalg.norm(some[:, 1] - some[:, 0], axis=1)
    typical = np.median(lengths[lengths > 0]) if lengths.any() else 0.0
    return float(min(5e-7 * np.abs(some).max(), 1e-4 * typical))


def _facing_outwards(shells: Shells, near: float) -> Shells:
    """Turn each shell so that its volume is positive. One that has none shrinks to points."""
    triangles, bodies = shells.points[shells.corners], shells.bodies
    anchors = triangles[np.unique(bodies, return_index=True)[1], 0]
    areas = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    volumes = np.bincount(bodies, np.einsum("ij,ij->i", triangles[:, 0] - anchors[bodies], areas))
    sizes = np.bincount(bodies, np.sqrt(np.einsum("ij,ij->i", areas, areas)))
    if (flat := np.abs(volumes) <= 1e-3 * near * sizes).all():
        raise ValueError("triangles must enclose a volume")
    corners = np.where((volumes < 0)[bodies, None], shells.corners[:, ::-1], shells.corners)
    return shells._replace(corners=np.where(flat[bodies, None], corners[:, :1], corners))


def _enclosing(assembly: Assembly, facets: Ints, lift: float) -> Ints:
    """Return pairs (2, k) of a place in `facets`, and another body that is round that triangle."""
    bodies, triangles, n_bodies = assembly.shells.bodies, assembly.triangles, len(assembly.labels)
    starts = _IN_GENERAL_POSITION @ triangles[facets] + lift * assembly.solid.normals[facets]
    found = [np.zeros(0, np.int64)]
    for rays, crossed, signs in rays_through(assembly.solid.bvh, triangles, starts):
        keys, places = np.unique(rays * n_bodies + bodies[crossed], return_inverse=True)
        found.append(keys[np.bincount(places, signs, len(keys)) > 0])
    places, others = np.divmod(np.concatenate(found), n_bodies)
    return np.array([places, others])[:, others != bodies[facets[places]]]


def _containers(assembly: Assembly) -> Ints:
    """Return pairs (2, k) of a body, and a body that holds it without touching it."""
    bodies, numbers = assembly.shells.bodies, assembly.solid.numbers
    real, first = np.unique(bodies[numbers], return_index=True)
    if len(real) == 1:
        return np.zeros((2, 0), np.int64)
    places, outer = _enclosing(assembly, numbers[first], 0.0)
    inner, (a, b), n = real[places], bodies[assembly.met.pairs], len(bodies)
    return np.array([inner, outer])[:, ~np.isin(inner * n + outer, np.r_[a * n + b, b * n + a])]


def _depths(containers: Ints, n_bodies: int) -> Ints:
    """Return for each body the length of the longest chain of bodies round it."""
    (inner, outer), depths = containers, np.zeros(n_bodies, np.int64)
    for _ in range(n_bodies):
        if (depths[inner] > depths[outer]).all():
            break
        np.maximum.at(depths, inner, depths[outer] + 1)
    return depths


def _needs_joining(assembly: Assembly, near: float) -> bool:
    """Bodies that meet only along edges or at points, from outside, are right as they are."""
    between, bodies = assembly.between_bodies, assembly.shells.bodies
    if (assembly.met.kinds[between] > TOUCHING).any() or not between.any():
        return bool(between.any())
    facets, neighbours = assembly.met.pairs[:, between], assembly.met.pairs[::-1, between]
    places, others = _enclosing(assembly, facets.ravel(), -near)
    return bool((others == bodies[neighbours.ravel()[places]]).any())


def _joined(assembly: Assembly, containers: Ints, depths: Ints, near: float) -> Assembly:
    first, second = assembly.met.pairs[:, assembly.between_bodies.argmax()]
    finding = f"the mesh has bodies that overlap or touch, as at triangles {first} and {second}"
    manifold = library_for_unions("manifold3d", finding)
    shells = assembly.shells
    cavities: dict[int, list[Any]] = defaultdict(list)
    # A gap left by rounding would be a wall, so then the bodies swell by a little more than that.
    swelling = 4 * assembly.met.gaps[assembly.met.kinds == FLUSH].max(initial=0.0)
    swelling += assembly.solid.rounding * (swelling > 0)
    real = np.flatnonzero(shells.corners[:, 0] != shells.corners[:, 1])
    real = real[np.argsort(shells.bodies[real], kind="stable")]
    parts = {
        shells.bodies[own[0]]: _as_manifold(manifold, assembly, own, swelling)
        for own in np.split(real, np.flatnonzero(np.diff(shells.bodies[real])) + 1)
    }
    for inner, outer in containers.T:
        cavities[outer] += [parts[inner]] * int(depths[inner] == depths[outer] + 1)
    combine, operation = manifold.Manifold.batch_boolean, manifold.OpType
    hollowed = [
        combine([part, *cavities[body]], operation.Subtract)
        for body, part in parts.items()
        if depths[body] % 2 == 0
    ]
    mesh = combine(hollowed, operation.Add).to_mesh64()
    points, corners = np.array(mesh.vert_properties[:, :3]), np.array(mesh.tri_verts, np.int64)
    edges = Edges(corners)
    joined = Shells(points, corners, edges, consistent_windings(edges, len(corners), points)[0])
    union = Assembly.of(joined, np.array(mesh.face_id, np.int64), near)
    # Only a body that cut itself can leave a flaw. Other meetings are of slivers that joining made.
    flawed = (assembly.met.kinds[~assembly.between_bodies] > TOUCHING).any()
    return union if flawed else union._replace(met=NO_MEETINGS)


def _as_manifold(manifold: Any, assembly: Assembly, own: Ints, swelling: float) -> Any:
    used, corners = np.unique(assembly.shells.corners[own], return_inverse=True)
    points, corners = assembly.shells.points[used], corners.reshape(-1, 3)
    if swelling:
        points = points + swelling * _vertex_normals(points, corners, assembly.solid.normals[own])
    mesh = manifold.Mesh64(points, corners.astype(np.uint64), face_id=own.astype(np.uint64))
    if (part := manifold.Manifold(mesh)).is_empty():
        raise ValueError(
            f"the body of triangle {own[0]} touches another along an edge, and its triangles do "
            "not show which side is whose; wind all triangles the same way, as seen from outside"
        )
    return part


def _vertex_normals(points: Floats, corners: Ints, normals: Floats) -> Floats:
    """Return for each vertex the least move that lifts all its triangles by about 1."""
    products, sums = np.zeros((len(points), 3, 3)), np.zeros((len(points), 3))
    np.add.at(products, corners, (normals[:, :, None] * normals[:, None])[:, None])
    np.add.at(sums, corners, normals[:, None])
    return np.linalg.solve(products + 1e-3 * np.eye(3), sums[..., None])[..., 0].astype(float)


def _trimmed(assembly: Assembly, near: float) -> tuple[Solid, Ints]:
    """Return the solid without its buried triangles, and the face numbers of those that are left.

    A triangle is on the boundary if the winding number is 0 just outside it. Those that are cut
    are first halved again and again, so what is left of them in the solid is a narrow fringe.
    """
    whole, triangles = assembly.solid, assembly.triangles
    turned = np.einsum("ij,ij->i", _area_vectors(triangles), whole.normals) < 0
    triangles[turned] = triangles[turned, ::-1]
    is_cut = np.isin(
        np.arange(len(triangles)), assembly.met.pairs[:, assembly.met.kinds > TOUCHING]
    )
    cut, labels = triangles[is_cut], assembly.labels[is_cut]
    pieces = [(triangles[~is_cut], assembly.labels[~is_cut])]
    for _ in range(_HALVINGS):
        if not 0 < 4 * len(cut) <= _MOST_CUT:
            break
        cut, labels = _quartered(cut), labels.repeat(4)
        still = _are_cut(cut, near)
        pieces.append((cut[~still], labels[~still]))
        cut, labels = cut[still], labels[still]
    settled, numbers = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    areas = _area_vectors(settled)
    outside = (
        _IN_GENERAL_POSITION @ settled + 2 * near * areas / np.linalg.norm(areas, axis=1)[:, None]
    )
    winding = np.zeros(len(settled))
    for rays, _, signs in rays_through(whole.bvh, triangles, outside):
        np.add.at(winding, rays, signs)
    solid = Solid(np.concatenate([settled[winding == 0], cut]), is_watertight=False)
    solid.length, solid.creases, solid.crease_signs = (
        whole.length,
        whole.creases,
        whole.crease_signs,
    )
    return solid, np.concatenate([numbers[winding == 0], labels])


def _are_cut(triangles: Floats, near: float) -> Bools:
    """Say which triangles cross another, or lie face to face on part of another."""
    corners, solid = np.arange(triangles.size // 3).reshape(-1, 3), Solid(triangles)
    met = meetings(solid.bvh, triangles.reshape(-1, 3), corners, corners[:, 0].copy(), near)
    counts = (met.kinds == CROSSING) | (met.kinds == FLUSH)
    return np.isin(np.arange(len(triangles)), met.pairs[:, counts])


def _quartered(triangles: Floats) -> Floats:
    middles = (triangles + np.roll(triangles, -1, axis=1)) / 2
    points = np.concatenate([triangles, middles], axis=1)
    return points[:, [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]]].reshape(-1, 3, 3)


def _area_vectors(triangles: Floats) -> Floats:
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def _find_creases(solid: Solid, edges: Edges, points: Floats) -> None:
    pairs = edges.pairs()
    first, second = pairs // 3
    has_size, apart = solid.sizes > 0, solid.normals[first] - solid.normals[second]
    angle = 2 * np.arcsin(np.minimum(np.sqrt(np.einsum("ij,ij->i", apart, apart)) / 2, 1))
    bent = angle > SAME_ANGLE
    is_plain = has_size.all() and 2 * len(first) == 3 * len(has_size)
    are_all = bool(is_plain and bent.sum() < max(_FEW_BENDS, len(bent) / 4))
    kept = has_size[first] & has_size[second] & (bent if are_all else angle > SHARP)
    first, second = first[kept], second[kept]
    rise = ((solid.middles[second] - solid.middles[first]) * solid.normals[first]).sum(axis=1)
    solid.set_bends(points[edges.ends(pairs[0, kept])], np.sign(rise) * angle[kept], are_all)
