"""A domain made ready for one problem: its faces, and what any set of them can be asked."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from .._callbacks._per_path import PathIndex
from .._lanes._program import Program
from .._lanes._rows import Rows
from .._process._motion import Motion
from .._process._room import REPLACE, Room
from .._scales._problem import Scales
from .._types import Bools, Floats, Ints
from ._conditions import BoundaryCondition
from ._located import Located, Points
from ._parameter import Moving, Transform
from ._probe import Slot
from ._ray_probe import Hit, RayProbe
from ._room_probe import AxisWall, RoomProbe

# Says which boundary conditions are wanted. None stands for absorbing.
Keep: TypeAlias = Callable[[BoundaryCondition | None], bool]

# Ctrl-C is heard between chunks of points. One point may have to look at every primitive of a face.
_CHUNK, _PRIMITIVES_PER_CHUNK = 2048, 1 << 24


class Nearest(NamedTuple):
    """The signed distance (positive inside), the face that sets it, and its outward normal."""

    gap: Floats
    face: Ints
    normal: Floats


class Measured(NamedTuple):
    room: Room
    nearest: Located  # filled if the points need normals; the gap and the face are in `room`


class Region(ABC):
    @abstractmethod
    def offer_room(self, probe: RoomProbe, slot: Slot[Room]) -> None: ...

    @abstractmethod
    def offer_hit(self, probe: RayProbe, slot: Slot[Hit]) -> None: ...

    @abstractmethod
    def faces(self) -> Iterator["Face"]: ...

    @abstractmethod
    def mapped(self, change: Callable[["Face"], "Face"]) -> "Region": ...

    @abstractmethod
    def part(self, keep: Keep) -> "Region | None":
        """Return a region whose boundary is the part of this one's with the wanted conditions."""

    @property
    def has_union(self) -> bool:
        return False

    def add_creases(self, points: Points, distance: Floats) -> None:  # noqa: B027
        """Add passes that lower `distance` to that of the corners that jut into the region."""

    def add_room(
        self,
        points: Points,
        motion: Motion | None = None,
        runner_up: bool = False,
        isotropic: bool = False,
        picking: Program | None = None,
    ) -> Measured:
        """Add the passes that measure the region, with the options of a `RoomProbe`.

        Those that fill `nearest` go to `picking`, if they are not needed in every wave.
        """
        probe = RoomProbe(points, self._is_one_face, motion, runner_up, isotropic)
        self.offer_room(probe, Slot(probe.best, REPLACE, points))
        probe.add_picking(points.program if picking is None else picking)
        return Measured(probe.best, probe.nearest)

    def add_cast(self, points: Points, ray: Floats) -> tuple[Hit, Located]:
        """Add the passes that find where the segment `ray` from each point leaves the region."""
        probe = RayProbe(points, self._is_one_face, ray)
        self.offer_hit(probe, Slot(probe.best, REPLACE, probe.points))
        probe.add_picking(points.program)
        return probe.best, probe.nearest

    @property
    def _is_one_face(self) -> bool:
        return len(list(self.faces())) == 1 and not self.has_union

    def nearest(
        self,
        t: Floats,
        x: Floats,
        normals: bool = False,
        lenient: bool = False,
        path_index: PathIndex = None,
    ) -> Nearest:
        """With `lenient`, the distance is NaN at times where the boundary is undefined."""
        n, dim, program = max(len(t), x.shape[1]), len(x), Program()
        chunk = min(
            _PRIMITIVES_PER_CHUNK // sum((f.n_primitives for f in self.faces()), 1) + 1, _CHUNK
        )
        rows = Rows(-(-min(n, chunk) // 8) * 8 + 8)
        times, places, paths = rows(), rows(dim), None if path_index is None else rows.whole()
        points = Points(program, times, places, rows, rows(), paths, None, lenient, True, normals)
        room, located = self.add_room(points)
        found = Nearest(np.empty(n), np.empty(n, np.int64), np.empty((dim * normals, n)))
        for first in range(0, n, chunk):
            part, count = slice(first, first + chunk), min(n - first, chunk)
            times[:count] = t[part] if len(t) > 1 else t
            places[:, :count] = x[:, part] if x.shape[1] > 1 else x
            if paths is not None and path_index is not None:
                paths[:count] = path_index[part] if len(path_index) > 1 else path_index
            program.run(count)
            found.gap[part], found.face[part] = room.gap[:count], room.face[:count]
            if normals:
                found.normal[:, part] = located.normal[:, :count]
        return found


@dataclass(eq=False)
class Face(Region):
    """A piece of boundary, with the number `index`. `sign` is 1, or -1 if it is turned inside out.

    A new kind needs only `locate`. Each property below has a default that is safe, and a kind that
    declares more gets longer steps.
    """

    index: int
    sign: int
    condition: BoundaryCondition | None = field(default=None, kw_only=True)

    @abstractmethod
    def locate(self, points: Points, located: Located) -> None:
        """Add the passes that fill `located` to `points.program`."""

    @property
    def is_oriented(self) -> bool:
        """Whether steps may go by its orientation, and not only by its distance.

        That needs the tangent ball or half-space, which `normal` and `curvature` give, to lie
        wholly on the domain's side of it. If not, a bounce also feels its way to the face.
        """
        return False

    @property
    def is_flat(self) -> bool:
        return False

    @property
    def is_convex(self) -> bool:
        """Whether the domain's side of it is convex."""
        return self.is_flat

    @property
    def axis(self) -> int | None:
        """The axis that it lies across, if `axis_wall` and `with_level` describe it."""
        return None

    @property
    def size(self) -> float:
        """The length over which the face is far from flat. It sets the default layer and delta."""
        return np.inf

    @property
    def family(self) -> object:
        """Faces of one family are parallel."""
        return self

    @property
    def n_primitives(self) -> int:
        return 1

    @property
    def remembers_paths(self) -> bool:
        """Whether looking at it from the lanes changes what it keeps for their paths."""
        return False

    @property
    def _moving(self) -> list[Moving]:
        return [value for value in vars(self).values() if isinstance(value, Moving)]

    @property
    def moves(self) -> bool:
        return bool(self._moving)

    @property
    def declares_speed(self) -> bool:
        return any(parameter.max_speed for parameter in self._moving)

    @property
    def calls_python(self) -> bool:
        by_function = any(c and callable(c.reactivity) for c in self.conditions)
        return by_function or any(parameter.calls_python for parameter in self._moving)

    def bends(self) -> list[Region] | None:
        """Return where it is neither flat nor a right-angled corner, or None if that is unknown."""
        return None

    def margin(self, dim: int) -> float:
        """Return how far the face's tables may be off."""
        return sum(p.margin * (dim**0.5 if p.callback.shape else 1.0) for p in self._moving)

    def size_at(self, t: Floats, path_index: PathIndex) -> float:
        """Return the largest size that it has at these times."""
        return self.size

    def axis_wall(self, points: Points) -> AxisWall:
        """Add the passes that find its level, if it has an `axis`."""
        raise NotImplementedError

    def with_level(self, transform: Transform) -> Self:
        """Return it with another level, if it has an `axis`."""
        raise NotImplementedError

    def highest_level(self) -> float:
        """Return the highest that its level ever is, if that is known."""
        return np.inf

    def offer_room(self, probe: RoomProbe, slot: Slot[Room]) -> None:
        if self.axis is not None and probe.goes_by_axis:
            probe.offer_axis_wall(self.axis_wall(slot.points), slot)
        else:
            self.locate(slot.points, located := probe.located())
            probe.offer_face(located, self.margin(len(slot.points.x)), self.is_oriented, slot)

    def offer_hit(self, probe: RayProbe, slot: Slot[Hit]) -> None:
        self.locate(slot.points, located := probe.located())
        if self.is_oriented or self.is_flat:
            probe.offer_face(located, self.margin(len(slot.points.x)), slot)
        else:
            probe.offer_look(located, located.gap, self.size, slot)

    def faces(self) -> Iterator["Face"]:
        yield self

    def mapped(self, change: Callable[["Face"], "Face"]) -> "Face":
        return change(self)

    @property
    def conditions(self) -> dict[BoundaryCondition | None, Ints]:
        """The numbers of the faces with each condition."""
        return {self.condition: np.array([self.index])}

    def with_condition(self, condition: BoundaryCondition, chosen: Bools) -> Self:
        """Return a copy in which the faces `chosen` by number have this condition."""
        return replace(self, condition=condition) if chosen[self.index] else self

    def subset(self, keep: Keep) -> "Face | None":
        return self if keep(self.condition) else None

    def part(self, keep: Keep) -> Region | None:
        return self.subset(keep)

    def landmarks(self, t: Floats, dim: int) -> Floats:
        """Return points (n, d) that a picture should hold. NaN leaves a component free."""
        return self.project(t, np.zeros((dim, 1))).T

    def bind(self, scales: Scales) -> Self:
        """Return a copy that can tell how fast it moves."""
        bound = {name: v.bind(scales) for name, v in vars(self).items() if isinstance(v, Moving)}
        return replace(self, **bound) if bound else self  # type: ignore[arg-type]

    def owns(self, faces: Ints) -> Bools:
        return faces == self.index

    def project(self, t: Floats, x: Floats, path_index: PathIndex = None) -> Floats:
        """Return the nearest points of the face, or NaN where it is undefined."""
        gap, _, normal = self.nearest(t, x, normals=True, lenient=True, path_index=path_index)
        return x + gap * normal

    def check(self, scales: Scales, x: Floats) -> None:
        """Raise if the face is seen not to be what the user says, from the starts `x`."""

    def check_overrun(self, t: Floats, path_index: PathIndex) -> None:
        """Raise if only a false promise of the user's can have left paths outside at t."""
        for parameter in self._moving:
            parameter.check_overrun(t, path_index)
