"""Specular reflection: follow a step's straight segment, and mirror it in each face it meets."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ..._callbacks._per_path import PathIndex
from ..._compilation._jit import device
from ..._compilation._vectorise import each, where
from ..._geometry._conditions import reflects
from ..._geometry._groups import Group
from ..._geometry._located import Located, Points
from ..._geometry._ray_probe import Hit, along_ray
from ..._geometry._room_probe import AxisWall
from ..._lanes._paths import Lanes, paths_at
from ..._lanes._program import Program, PythonCall, call_python, lane_pass, run_passes
from ..._scales._problem import Scales
from ..._scales._rounding import ROUNDING
from ..._types import Floats, Ints
from ._robin import Contacts, Scoring, Segment, contact_passes

# A segment is given up after this many pieces for each dimension, and ends where it has got to.
_MOST_TURNS = 1000
# A segment counts as on a face within this share of delta, which is far too near to matter.
_NEAR = 1e-3
# Steps at the very edge of a patch are shorter than this share of the extent, and need not resolve
# it.
_UNRESOLVED = 1e-3


class _Pending(NamedTuple):
    """The segments that are still being followed, packed into the first columns."""

    lane: Ints
    t: Floats
    here: Floats  # (d, k)
    ray: Floats  # (d, k): from `here` to the end
    hit: Hit  # what the cast finds
    wall: Located
    depth: Floats  # the last gap, in units of nearness; negative outside
    square: Floats  # by lane: the squared length of the whole step
    near: float


class Bounce:
    """Keeps the ends of the lanes' steps inside a region."""

    def __init__(self, lanes: Lanes, region: Group, scales: Scales) -> None:
        dim, rows = len(lanes.x), lanes.rows
        self._lanes, self._region, self._cast = lanes, region, Program()
        lane, t, here, ray = rows.whole(), rows(), rows(dim), rows(dim)
        points = Points.loose(self._cast, t, here, paths_at(self._cast, lanes, lane))
        hit, wall = region.add_cast(points, ray)
        self._pending = _Pending(
            lane, t, here, ray, hit, wall, rows(), rows(), scales.delta * _NEAR
        )
        self.contacts = Contacts.of(rows, dim)

    def add(
        self, program: Program, step: Segment, must: bool = False, on_contact: Program | None = None
    ) -> None:
        """Change the step's end. With no room it stays put, unless it `must` move.

        The passes `on_contact` get the rows of `contacts`, and may end a lane's path.
        """

        def no_room(lane: int) -> None:
            if must:
                raise ValueError(
                    f"the domain leaves no room to reflect into at t = {step.t[lane]:.6g}; "
                    "end the run before its walls meet"
                )

        lanes, region, faces = self._lanes, self._region, list(self._region.faces())
        if all(face.is_convex for face in faces) and not region.has_union:
            # Then only a step that ends outside has met a face.
            at_end = region.add_room(Points.loose(program, step.t, step.end, lanes.path_index)).room
            step = step._replace(gap=lanes.rows())
            margin = max(face.margin(len(step.end)) for face in faces)
            program.add(_only_outside, at_end.gap, margin, step.gap)
        elif any(face.moves for face in faces):
            step = step._replace(gap=lanes.rows(fill=-np.inf))
        on_contact = Program() if on_contact is None else on_contact
        program.add(
            _bounce, step, self._pending, self._cast, self.contacts, on_contact, lanes.face, no_room
        )


def add_reflection(
    program: Program,
    lanes: Lanes,
    region: Group,
    scales: Scales,
    scoring: Scoring | None,
    step: Segment,
) -> None:
    """Bounce a whole step off the region's reflecting faces."""
    bounce = Bounce(lanes, region.part(reflects), scales)
    on_contact = scoring and contact_passes(
        lanes, region, bounce.contacts, scoring, step, _UNRESOLVED * scales.extent
    )
    bounce.add(program, step, True, on_contact)


def add_folds(box: Group, path_index: PathIndex, program: Program, t: Floats, y: Floats) -> None:
    """Bring the stages of a step into a box. Most lanes may need it, so all are done at once."""
    points = Points.loose(program, t, y, path_index)
    walls = [face.axis_wall(points) for face in box.faces()]
    for share in (1.0, 0.0)[: len(walls)]:  # a second round holds what the first threw too far
        for wall in walls:
            program.add(_fold, wall, share, y)


@lane_pass
def _fold(n: int, wall: AxisWall, share: float, y: Floats) -> None:
    """Put a y (d, k) that is beyond the wall this share of its overshoot inside."""
    x = y[wall.axis]
    for k in each(n):
        level = wall.level[k] - wall.sign * wall.margin
        x[k] = where(wall.sign * (x[k] - level) > 0, level - share * (x[k] - level), x[k])


@lane_pass
def _only_outside(n: int, end_gap: Floats, margin: float, gap: Floats) -> None:
    """gap = -inf where the step ends outside, so that it is followed, and inf elsewhere."""
    for k in each(n):
        gap[k] = where(end_gap[k] < margin, -np.inf, np.inf)


@device
def _list_those_in_reach(n: int, step: Segment, pending: _Pending) -> int:
    """Start following the steps that are longer than the gap at their start, and count them."""
    for k in each(n):
        pending.square[k] = 0.0
    for i in range(len(step.start)):
        for k in each(n):
            pending.square[k] += (step.end[i, k] - step.start[i, k]) ** 2
    count = 0
    for k in range(n):
        pending.lane[count] = k
        count += sqrt(pending.square[k]) + pending.near >= step.gap[k]
    for j in range(count):
        for i in range(len(step.start)):
            pending.here[i, j] = step.start[i, pending.lane[j]]
    return count


@device
def _note_contact(
    pending: _Pending, j: int, overshoot: float, turn: int, contacts: Contacts, at: int
) -> None:
    contacts.lane[at], contacts.face[at], contacts.turn[at] = (
        pending.lane[j],
        pending.wall.face[j],
        turn,
    )
    contacts.time[at], contacts.overshoot[at], contacts.gap[at] = (
        pending.t[j],
        overshoot,
        pending.wall.gap[j],
    )
    for i in range(len(pending.here)):
        contacts.point[i, at], contacts.normal[i, at] = (
            pending.here[i, j],
            pending.wall.normal[i, j],
        )


@lane_pass
def _bounce(
    n: int,
    step: Segment,
    pending: _Pending,
    cast: Program,
    contacts: Contacts,
    on_contact: Program,
    exit_face: Ints,
    no_room: PythonCall,
) -> None:
    """At each face that a segment meets, end -= 2 * overshoot * normal.

    In each turn, every pending segment is cast, and then either goes up to the face that it meets
    or, if it is there already, is mirrored in it.
    """
    here, ray, wall, dim, scores = (
        pending.here,
        pending.ray,
        pending.wall,
        len(step.start),
        len(on_contact) > 0,
    )
    count = _list_those_in_reach(n, step, pending)
    for turn in range(_MOST_TURNS * dim):
        if count == 0:
            return
        for j in range(count):
            pending.t[j] = step.t[pending.lane[j]]
            for i in range(dim):
                ray[i, j] = step.end[i, pending.lane[j]] - here[i, j]
        run_passes(cast, count)
        left = touching = 0
        for j in range(count):
            k, share, gap, size = pending.lane[j], pending.hit.share[j], wall.gap[j], 0.0
            if not share < 1 or (scores and exit_face[k] >= 0):
                continue
            outward, square = along_ray(wall.normal, ray, j)
            for i in range(dim):
                size = max(size, abs(here[i, j]))
            near, back, fold, ahead = max(pending.near, 4 * ROUNDING * size), 0.0, 0.0, 0.0
            if gap < 0:  # by rounding, or because the wall has moved
                back = gap - min(ROUNDING * (size - gap) * (1 + turn), near / 2)
            elif gap <= near and outward > gap:
                fold = 2 * (outward - gap)
                if scores:
                    _note_contact(pending, j, fold / 2, turn, contacts, touching)
                    touching += 1
            else:
                ahead = max(share - near / 4 / sqrt(square), share / 2)
            for i in range(dim):
                here[i, left] = here[i, j] + ahead * ray[i, j] + back * wall.normal[i, j]
                step.end[i, k] -= fold * wall.normal[i, j]
            pending.lane[left], pending.depth[left], left = k, gap / near, left + 1
        count = left
        if touching:
            run_passes(on_contact, touching)
    for j in range(count):  # it grazes a curved wall, or the walls have met
        k = pending.lane[j]
        if pending.depth[j] < -1:
            call_python(no_room, k)
        for i in range(dim):
            step.end[i, k] = step.start[i, k] if pending.depth[j] < 0 else here[i, j]
