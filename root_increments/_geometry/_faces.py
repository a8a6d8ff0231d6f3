"""Faces that one formula describes: sides of boxes, planes and spheres."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import Self

import numpy as np

from .._callbacks._per_path import FIRST_PATH, PathIndex
from .._compilation._vectorise import each
from .._curve._cells import Reading
from .._lanes._program import lane_pass
from .._scales._problem import Scales
from .._types import Floats
from ._located import Located, Points
from ._parameter import Constant, Parameter, Transform
from ._regions import Face
from ._room_probe import AxisWall


@dataclass(eq=False)
class Side(Face):
    """sign * x[across] < sign * level."""

    across: int
    level: Parameter

    is_flat = is_oriented = True

    @property
    def axis(self) -> int:
        return self.across

    @property
    def family(self) -> object:
        return self.across

    def axis_wall(self, points: Points) -> AxisWall:
        level = self.level.add_reading(points)
        approach = level.fall if self.sign > 0 else level.rise
        return AxisWall(
            float(self.index),
            self.across,
            float(self.sign),
            level.value[0],
            approach[0],
            self.level.margin,
        )

    def with_level(self, transform: Transform) -> Self:
        return replace(self, level=self.level.transformed(transform))

    def highest_level(self) -> float:
        return self.level.value.max() if isinstance(self.level, Constant) else np.inf

    def locate(self, points: Points, located: Located) -> None:
        direction = np.zeros((len(points.x), 1))
        direction[self.across] = 1.0
        Plane(self.index, self.sign, Constant(direction), self.level).locate(points, located)

    def project(self, t: Floats, x: Floats, path_index: PathIndex = None) -> Floats:
        projected = x.copy()
        projected[self.across] = self.level.peek(t, path_index)[0]
        return projected

    def landmarks(self, t: Floats, dim: int) -> Floats:
        return self.project(t, np.full((dim, 1), np.nan)).T


@dataclass(eq=False)
class Plane(Face):
    """sign * direction . x < sign * offset, for a unit direction."""

    direction: Parameter
    offset: Parameter

    is_flat = True

    @property
    def is_oriented(self) -> bool:
        return isinstance(self.direction, Constant)

    @property
    def family(self) -> object:
        if not isinstance(self.direction, Constant):
            return self
        direction = self.direction.value[:, 0].round(12)
        axes = np.flatnonzero(direction)
        return int(axes[0]) if len(axes) == 1 else tuple(direction * np.sign(direction[axes[0]]))

    def locate(self, points: Points, located: Located) -> None:
        direction, offset = self.direction.add_reading(points), self.offset.add_reading(points)
        turns = not self.is_oriented
        points.program.add(
            _locate_plane, self.index, self.sign, points.x, direction, offset, turns, located
        )


@dataclass(eq=False)
class Sphere(Face):
    """sign * |x - center| < sign * radius."""

    center: Parameter
    radius: Parameter
    first_radius: float = np.inf

    is_oriented = True

    @property
    def is_convex(self) -> bool:
        return self.sign > 0

    @property
    def size(self) -> float:
        return self.radius.value.item() if isinstance(self.radius, Constant) else self.first_radius

    @property
    def family(self) -> object:
        return self.center.value.tobytes() if isinstance(self.center, Constant) else self

    def size_at(self, t: Floats, path_index: PathIndex) -> float:
        return self.radius.exact(t, path_index).max()

    def bind(self, scales: Scales) -> Self:
        radius = self.radius.peek(np.array([scales.t0]), FIRST_PATH).item()
        return replace(super().bind(scales), first_radius=radius if radius > 0 else scales.extent)

    def landmarks(self, t: Floats, dim: int) -> Floats:
        return self.center.exact(t).T + np.array([[-1], [1]]) * self.radius.exact(t)

    def locate(self, points: Points, located: Located) -> None:
        center, radius = self.center.add_reading(points), self.radius.add_reading(points)
        points.program.add(
            _locate_sphere, self.index, self.sign, points.x, center, radius, self.moves, located
        )


@lane_pass
def _locate_plane(
    n: int,
    face: int,
    sign: int,
    x: Floats,
    direction: Reading,
    offset: Reading,
    turns: bool,
    located: Located,
) -> None:
    """gap = sign (offset - direction . x), and normal = sign direction. `x` is (d, k)."""
    gap, approach = located.gap, offset.fall[0] if sign > 0 else offset.rise[0]
    for k in each(n):
        gap[k], located.face[k] = sign * offset.value[0, k], face
        located.approach[k], located.curvature[k] = approach[k], 0.0
    for i in range(len(x)):
        for k in each(n):
            located.normal[i, k] = outward = sign * direction.value[i, k]
            gap[k] -= outward * x[i, k]
    # A turning plane sweeps faster the further out a step may go.
    for k in range(n if turns else 0):
        turning = arm = 0.0
        for i in range(len(x)):
            turning += max(direction.fall[i, k], direction.rise[i, k]) ** 2
            arm += x[i, k] ** 2
        located.approach[k] += sqrt(turning) * (sqrt(arm) + min(abs(gap[k]), 1e50))


@lane_pass
def _locate_sphere(
    n: int,
    face: int,
    sign: int,
    x: Floats,
    center: Reading,
    radius: Reading,
    moves: bool,
    located: Located,
) -> None:
    """With r = |x - center|: gap = sign (radius - r), and normal = sign (x - center) / r.

    `x` is (d, k). The approach is the centre's speed plus that of the radius.
    """
    gap, _, approach, curvature, normal = located
    for k in each(n):
        # The nudge gives the very centre a normal.
        normal[0, k] = offset = (x[0, k] - center.value[0, k]) + 1e-100
        gap[k], approach[k] = offset * offset, 0.0
    for i in range(1, len(x)):
        for k in each(n):
            normal[i, k] = offset = x[i, k] - center.value[i, k]
            gap[k] += offset * offset
    for k in each(n):
        length = sqrt(gap[k])
        gap[k], curvature[k] = sign * (radius.value[0, k] - length), sign / length
        located.face[k] = face
    for i in range(len(x)):
        for k in each(n):
            normal[i, k] *= curvature[k]
        for k in each(n if moves else 0):
            approach[k] += max(center.fall[i, k], center.rise[i, k]) ** 2
    shrinking = radius.fall[0] if sign > 0 else radius.rise[0]
    for k in each(n if moves else 0):
        approach[k] = sqrt(approach[k]) + max(shrinking[k], 0.0)
