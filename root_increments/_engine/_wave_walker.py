"""The general way through a domain: the stepping loop, then projection onto the boundary."""

from itertools import combinations

import numpy as np
from numpy.random import Generator

from .._domain._regions import Intersection, Region, Union, project, split_by_reflection
from .._process._motion import dot
from .._types import Floats
from ._loop import INSIDE, Itinerary, Mover, Paths, advance


class WaveWalker:
    """With `relative`, the face of an exit is the nearest as a share of each component."""

    def __init__(self, mover: Mover, region: Region, relative: bool = False) -> None:
        self._mover, self._relative = mover, relative
        self._absorbing = split_by_reflection(region)[0]

    def advance(
        self, paths: Paths, until: Floats, rng: Generator, itinerary: Itinerary | None = None
    ) -> None:
        advance(self._mover, paths, until, rng, itinerary)

    def finish(self, paths: Paths) -> None:
        """Number the faces of the exits, and put those that no jump overtook on the boundary."""
        exits = np.flatnonzero(paths.face != INSIDE)
        if not exits.size:
            return
        region, t, x = self._absorbing, paths.t[exits], paths.x.take(exits, axis=1)
        near = 4 * self._mover.frame.delta + 2.0**-46 * np.abs(x).max(axis=0)
        distance, face = region.nearest(t, x)
        overtaken = distance < -near
        for candidate in region.faces():
            if (overrun := overtaken & (face == candidate.index)).any():
                candidate.check_overrun(t[overrun])
        _check_seams(region, t, x, near)
        if self._relative:
            face = region.nearest(t, x, units=x).face
        paths.face[exits] = face
        # At a corner, the projection onto one face can end up just outside another.
        todo = np.flatnonzero(~overtaken)
        for _ in range(4):
            projected = project(region, t[todo], x[:, todo], face[todo])
            x[:, todo] = np.where(np.isfinite(projected), projected, x[:, todo])
            distance, face[todo] = region.nearest(t[todo], x[:, todo])
            todo = todo[distance < -1e-6 * near[todo]]
            if not todo.size:
                break
        paths.x[:, exits] = x


def _check_seams(region: Region, t: Floats, x: Floats, near: Floats) -> None:
    """Refuse exits on a wall that two parts of a union share: the user sees no wall there."""
    if not isinstance(region, Intersection):
        return
    for member in region.members:
        _check_seams(member, t, x, near)
    if not isinstance(region, Union):
        return
    on_boundary = np.abs(region.distance(t, x)) <= near
    touching = [
        (face, on_boundary & (np.abs(face.distance(t, x)) <= near)) for face in region.faces()
    ]
    for (first, on_first), (second, on_second) in combinations(touching, 2):
        if not (both := np.flatnonzero(on_first & on_second)).size:
            continue
        times, points, reach = t[both], x[:, both], 2 * near[both]
        normal = first.normal(times, points)
        seam = dot(normal, second.normal(times, points)) < -1 + 1e-9
        for side in (-1, 1):
            seam = seam & (region.distance(times, points + side * reach * normal) > 0)
        if seam.any():
            raise ValueError(
                f"two parts of the domain only touch, near {points[:, seam.argmax()]}, which "
                "leaves a wall between them; make the parts joined by | overlap"
            )
