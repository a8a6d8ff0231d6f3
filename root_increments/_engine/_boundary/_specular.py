"""Reflection: follow a step's straight segment, and mirror it in each face that it meets."""

from math import sqrt

import numpy as np

from ..._callbacks._per_path import PathIndex
from ..._compilation._vectorise import each, where
from ..._geometry._conditions import reflects
from ..._geometry._faces import Side, Sphere
from ..._geometry._probe import NORMAL, Probe, along_ray
from ..._geometry._regions import Group
from ..._lanes._abi import call_python
from ..._lanes._paths import Lanes
from ..._lanes._program import Program, lane_pass, run_passes
from ..._process._room import FACE, GAP
from ..._scales._problem import Scales
from ..._scales._rounding import ROUNDING
from ..._types import Floats, Ints
from ._robin import (
    LANE,
    MET,
    OVERSHOOT,
    POINT,
    SHORT,
    TIME,
    TURN,
    Scoring,
    contact_passes,
    paths_at,
)

_MOST_TURNS = 1000


class Bounce:
    """Keeps the ends of the lanes' steps inside a region."""

    def __init__(self, lanes: Lanes, region: Group, scales: Scales) -> None:
        dim = len(lanes.x)
        self._t, self._points, self._cast = lanes.rows(), lanes.rows(3, dim), Program()
        self._lanes, self._path_index = lanes.rows().view(np.int64), lanes.path_index
        path_index = paths_at(self._cast, lanes, self._lanes)
        probe = Probe(
            self._cast, self._t, self._points[0], ray=self._points[1], path_index=path_index
        )
        self._found = region.measure(probe).reach[GAP], probe.nearest
        bulge = (
            face.is_flat or (type(face) is Sphere and face.sign > 0) for face in region.faces()
        )
        self._region, self._is_convex = region, all(bulge) and not region.has_union
        self.contacts, self._face = lanes.rows(POINT + 2 * dim), lanes.face
        self._moves, self._near = any(face.moves for face in region.faces()), scales.delta / 1000

    def add(
        self,
        program: Program,
        t: Floats,
        start: Floats,
        gap: Floats,
        end: Floats,
        must: bool = False,
        on_contact: Program | None = None,
    ) -> None:
        """Change `end`, at the times t. With no room it stays put, unless it `must` move.

        The passes `on_contact` get the rows of `contacts`, and may end a lane's path.
        """

        def no_room(lane: int) -> None:
            raise ValueError(
                f"the domain leaves no room to reflect into at t = {t[lane]:.6g}; "
                "end the run before its walls meet"
            )

        if self._is_convex:  # then only a step that ends outside has met a face
            reach = self._region.measure(Probe(program, t, end, path_index=self._path_index)).reach
            gap = np.empty_like(gap)
            margin = max(face.margin(len(end)) for face in self._region.faces())
            program.add(_only_outside, reach[GAP], margin, gap)
        elif self._moves:
            gap = np.full_like(gap, -np.inf)
        scratch = self._t, self._points, self._lanes, self._cast, *self._found
        touch = self.contacts, on_contact or Program(), self._face
        program.add(
            _bounce, t, start, gap, end, *scratch, *touch, self._near, no_room if must else 0
        )


def add_reflection(
    program: Program,
    lanes: Lanes,
    region: Group,
    scales: Scales,
    scoring: Scoring | None,
    start: Floats,
    gap: Floats,
    t: Floats,
    end: Floats,
) -> None:
    """Bounce a whole step, which ends at the times t, off the region's reflecting faces."""
    bounce = Bounce(lanes, region.part(reflects), scales)
    on_contact = scoring and contact_passes(lanes, region, bounce.contacts, scoring, t, end)
    bounce.add(program, t, start, gap, end, True, on_contact)


def add_folds(box: Group, path_index: PathIndex, program: Program, t: Floats, y: Floats) -> None:
    """Bring the stages of a step into a box. Most lanes may need it, so all are done at once."""
    probe = Probe(program, t, y, path_index=path_index)
    levels = [
        (side, side.level.rows(probe)[0, 0]) for side in box.faces() if isinstance(side, Side)
    ]
    for share in (1.0, 0.0)[: len(levels)]:  # a second round holds what the first threw too far
        for side, level in levels:
            program.add(_fold, level, float(side.sign), side.level.margin, share, y[side.axis])


@lane_pass
def _fold(n: int, level: Floats, sign: float, margin: float, share: float, x: Floats) -> None:
    for k in each(n):
        wall = level[k] - sign * margin
        x[k] = where(sign * (x[k] - wall) > 0, wall - share * (x[k] - wall), x[k])


@lane_pass
def _only_outside(n: int, end_gap: Floats, margin: float, gap: Floats) -> None:
    for k in each(n):
        gap[k] = where(end_gap[k] < margin, -np.inf, np.inf)


@lane_pass
def _bounce(
    n: int,
    t: Floats,
    start: Floats,
    gap: Floats,
    end: Floats,
    times: Floats,
    points: Floats,
    lanes: Ints,
    cast: Ints,
    share: Floats,
    face: Floats,
    contacts: Floats,
    on_contact: Ints,
    exit_face: Ints,
    near: float,
    no_room: int,
) -> None:
    here, ray, lengths, dim = points[0], points[1], points[2, 0], len(start)
    for k in each(n):
        lengths[k] = 0.0
    for i in range(dim):
        for k in each(n):
            lengths[k] += (end[i, k] - start[i, k]) ** 2
    count = 0
    for k in range(n):
        lanes[count] = k
        count += sqrt(lengths[k]) + near >= gap[k]
    for j in range(count):
        for i in range(dim):
            here[i, j] = start[i, lanes[j]]
    for turn in range(_MOST_TURNS * dim):
        if count == 0:
            return
        for j in range(count):
            times[j] = t[lanes[j]]
            for i in range(dim):
                ray[i, j] = end[i, lanes[j]] - here[i, j]
        run_passes(cast, count)
        left = touching = 0
        for j in range(count):
            if not share[j] < 1 or (on_contact.size and exit_face[lanes[j]] >= 0):
                continue
            k, to_wall, size = lanes[j], face[GAP, j], 0.0
            outward, square = along_ray(face, ray, j)
            for i in range(dim):
                size = max(size, abs(here[i, j]))
            close, back, fold, ahead = max(near, 4 * ROUNDING * size), 0.0, 0.0, 0.0
            if to_wall < 0:  # by rounding, or because the wall has moved
                back = to_wall - min(ROUNDING * (size - to_wall) * (1 + turn), close / 2)
            elif to_wall <= close and outward > to_wall:
                fold = 2 * (outward - to_wall)
                if on_contact.size:
                    own, touching = contacts[:, touching], touching + 1
                    own[TIME], own[LANE], own[MET] = times[j], k, face[FACE, j]
                    own[OVERSHOOT], own[TURN], own[SHORT] = fold / 2, turn, to_wall
                    for i in range(dim):
                        own[POINT + i], own[POINT + dim + i] = here[i, j], face[NORMAL + i, j]
            else:
                ahead = max(share[j] - close / 4 / sqrt(square), share[j] / 2)
            for i in range(dim):
                here[i, left] = here[i, j] + ahead * ray[i, j] + back * face[NORMAL + i, j]
                end[i, k] -= fold * face[NORMAL + i, j]
            lanes[left], lengths[left], left = k, to_wall / close, left + 1
        count = left
        if touching:
            run_passes(on_contact, touching)
    for j in range(count):  # it grazes a curved wall, or the walls have met
        if lengths[j] < -1 and no_room:
            call_python(no_room, lanes[j])  # type: ignore[call-arg]
        for i in range(dim):
            end[i, lanes[j]] = start[i, lanes[j]] if lengths[j] < 0 else here[i, j]
