"""Faces that one formula describes: sides of boxes, planes and spheres."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import Self

import numpy as np

from .._callbacks._per_path import FIRST_PATH, PathIndex
from .._compilation._vectorise import each
from .._lanes._program import lane_pass
from .._process._room import FACE, GAP
from .._scales._problem import Scales
from .._types import Floats
from ._parameter import Constant, Parameter
from ._probe import APPROACH, BEND, NORMAL, Probe
from ._regions import Face

_VALUE, _FALL, _RISE = range(3)


@dataclass(eq=False)
class Side(Face):
    """sign * x[axis] < sign * level."""

    axis: int
    level: Parameter
    is_flat = True

    @property
    def family(self) -> object:
        return self.axis

    def offer(self, probe: Probe, reach: Floats, how: int, depth: int = 0) -> None:
        if not probe.takes_sides:
            return super().offer(probe, reach, how)
        level, margin = self.level.rows(probe), self.level.margin
        return probe.offer_side(self.index, self.axis, self.sign, level, margin, reach, how)

    def locate(self, probe: Probe, located: Floats) -> None:
        direction = np.zeros((len(probe.x), 1))
        direction[self.axis] = 1.0
        Plane(self.index, self.sign, Constant(direction), self.level).locate(probe, located)

    def project(self, t: Floats, x: Floats, path_index: PathIndex = None) -> Floats:
        projected = x.copy()
        projected[self.axis] = self.level.peek(t, path_index)[0]
        return projected

    def landmarks(self, t: Floats, dim: int) -> Floats:
        return self.project(t, np.full((dim, 1), np.nan)).T


@dataclass(eq=False)
class Plane(Face):
    """sign * direction . x < sign * offset, for a unit direction."""

    direction: Parameter
    offset: Parameter
    is_flat = True

    def __post_init__(self) -> None:
        self.is_oriented = isinstance(self.direction, Constant)

    @property
    def family(self) -> object:
        if not isinstance(self.direction, Constant):
            return self
        direction = self.direction.value[:, 0].round(12)
        axes = np.flatnonzero(direction)
        return int(axes[0]) if len(axes) == 1 else tuple(direction * np.sign(direction[axes[0]]))

    def locate(self, probe: Probe, located: Floats) -> None:
        rows, turns = (self.direction.rows(probe), self.offset.rows(probe)), not self.is_oriented
        probe.program.add(_locate_plane, self.index, self.sign, probe.x, *rows, turns, located)


@dataclass(eq=False)
class Sphere(Face):
    center: Parameter
    radius: Parameter
    first_radius: float = np.inf

    def bind(self, scales: Scales) -> Self:
        radius = self.radius.peek(np.array([scales.t0]), FIRST_PATH).item()
        return replace(super().bind(scales), first_radius=radius if radius > 0 else scales.extent)

    @property
    def size(self) -> float:
        return self.radius.value.item() if isinstance(self.radius, Constant) else self.first_radius

    @property
    def family(self) -> object:
        return self.center.value.tobytes() if isinstance(self.center, Constant) else self

    def landmarks(self, t: Floats, dim: int) -> Floats:
        return self.center.exact(t).T + np.array([[-1], [1]]) * self.radius.exact(t)

    def locate(self, probe: Probe, located: Floats) -> None:
        rows, moves = (self.center.rows(probe), self.radius.rows(probe)), self.moves
        probe.program.add(_locate_sphere, self.index, self.sign, probe.x, *rows, moves, located)


@lane_pass
def _locate_plane(
    n: int,
    face: int,
    sign: int,
    x: Floats,
    direction: Floats,
    offset: Floats,
    turns: bool,
    located: Floats,
) -> None:
    gap, approach = located[GAP], offset[_FALL if sign > 0 else _RISE, 0]
    for k in each(n):
        gap[k], located[FACE, k] = sign * offset[_VALUE, 0, k], face
        located[APPROACH, k], located[BEND, k] = approach[k], 0.0
    for i in range(len(x)):
        for k in each(n):
            located[NORMAL + i, k] = outward = sign * direction[_VALUE, i, k]
            gap[k] -= outward * x[i, k]
    # A turning plane sweeps faster the further out a step may go.
    for k in range(n if turns else 0):
        turning = arm = 0.0
        for i in range(len(x)):
            turning += max(direction[_FALL, i, k], direction[_RISE, i, k]) ** 2
            arm += x[i, k] ** 2
        located[APPROACH, k] += sqrt(turning) * (sqrt(arm) + min(abs(gap[k]), 1e50))


@lane_pass
def _locate_sphere(
    n: int,
    face: int,
    sign: int,
    x: Floats,
    center: Floats,
    radius: Floats,
    moves: bool,
    located: Floats,
) -> None:
    gap, bend, approach = located[GAP], located[BEND], located[APPROACH]
    for k in each(n):
        # The nudge gives the very centre a normal.
        located[NORMAL, k] = offset = (x[0, k] - center[_VALUE, 0, k]) + 1e-100
        gap[k], approach[k] = offset * offset, 0.0
    for i in range(1, len(x)):
        for k in each(n):
            located[NORMAL + i, k] = offset = x[i, k] - center[_VALUE, i, k]
            gap[k] += offset * offset
    for k in each(n):
        length = sqrt(gap[k])
        gap[k], bend[k] = sign * (radius[_VALUE, 0, k] - length), sign / length
        located[FACE, k] = face
    for i in range(len(x)):
        for k in each(n):
            located[NORMAL + i, k] *= bend[k]
        for k in each(n if moves else 0):
            approach[k] += max(center[_FALL, i, k], center[_RISE, i, k]) ** 2
    shrinking = radius[_FALL if sign > 0 else _RISE, 0]
    for k in each(n if moves else 0):
        approach[k] = sqrt(approach[k]) + max(shrinking[k], 0.0)
