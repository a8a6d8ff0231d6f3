"""An SDE beside absorbing walls: closing in on them, and deciding whether a path has exited."""

from math import nan
from typing import NamedTuple

import numpy as np

from ..._compilation._vectorise import each, where
from ..._draw._keyed import AT_WALL, uniform
from ..._draw._landing import Wanted
from ..._draw._laws import RIM, UNIFORM
from ..._geometry._groups import Group
from ..._geometry._located import Points
from ..._lanes._paths import GOING, Lanes, PathState
from ..._lanes._program import Program, lane_pass, lanes_to_search, run_passes
from ..._process._motion import Motion
from ..._process._room import Room, largest_eps
from ..._scales._problem import Scales
from ..._scales._rounding import ROUNDING
from ..._scheme._evaluator import Start
from ..._scheme._stages import Stages, Trial
from ..._types import Floats
from ._frozen_motion import SAFETY, Across, add_across

# A path within delta is at the wall only if that holds its step to this share of the wanted eps.
# Otherwise its noise has died out, as a price's does near 0, and it may never get there.
_AT_WALL = 0.01
# A path that the wall repels is put this many times as far from it, or else exits.
_SETBACK = 4.0
# Powers closer than this to 0 or to 1 count as those.
_NEGLIGIBLE = 1e-3
# Rim steps close in on a wall in half as many steps, but last longer. They are taken where the
# noise changes by under this share as the gap doubles, and drift covers under this share of it.
_STEADY_NOISE, _SLIGHT_DRIFT = 0.02, 0.025
# The scheme's higher terms are then so small that a step may use this share of the room.
_RIM_SAFETY = 0.97


class _Close(NamedTuple):
    """What decides the fate of a path beside a wall."""

    delta: Floats
    across: Across
    setback: Floats  # how much further from the wall to put it


class _RimTimes(NamedTuple):
    """The longest that each kind of step lasts at eps 1, and what each path saw a step ago."""

    uniform: float
    rim: float
    rim_stage: float  # how far ahead a rim step evaluates f
    last_noise: Floats
    last_gap: Floats


class _Landing(NamedTuple):
    """The walls, as seen from both ends of a step."""

    gap_before: Floats
    after: Room
    margin: float
    stop: Floats  # when a wall may jump
    always_look: bool
    length: Floats  # scratch


class AbsorbingWalls:
    """Making one adds the passes that fill `largest_eps`, and `gap` with the walls' distance.

    A step evaluates f up to `stage_time` eps**2 ahead.
    """

    def __init__(
        self,
        walls: Group,
        scales: Scales,
        lanes: Lanes,
        points: Points,
        motion: Motion,
        gap: Floats,
        stage_time: float,
    ) -> None:
        self._walls, self._scales, self._lanes, self._stop = walls, scales, lanes, points.stop
        self._picking = Program()
        self._room, nearest = walls.add_room(
            points._replace(need_normals=True), motion, picking=self._picking
        )
        self._normal, self._setback, self.largest_eps = nearest.normal, lanes.rows(), lanes.rows()
        self.exist, self.gap = bool(walls.members), self._room.gap
        points.program.add(_largest_eps, self._room, stage_time, self.largest_eps, gap)

    def add_crowding(self, program: Program, lengths: Floats, factor: float, most: Floats) -> None:
        """Raise `most` to the part of the `lengths` (d, k) across a wall, over factor * gap."""
        lanes, look = self._lanes, Program()
        motion = Motion.of(lanes.rows, len(lengths))
        motion = motion._replace(axes=motion.axes._replace(noise=lengths, scale=lengths))
        if any(face.axis is None for face in self._walls.faces()):
            motion.add_summary(look, bounces=False)
        room = self._walls.add_room(Points.of_lanes(look, lanes), motion).room
        look.add(_raise_to_share, room, factor, most)
        always = any(face.remembers_paths for face in self._walls.faces())
        program.add(_if_crowded, lengths, factor, self.gap, always, lanes.rows(), look)

    def add_approach(
        self,
        stages: Stages,
        wanted: Wanted,
        delta_growth: float,
        rim_stage_time: float,
    ) -> Wanted:
        """Return the step that fits. Its eps is 0 in a lane whose path exits.

        With a `rim_stage_time` of 0 there are no rim steps.
        """
        program, start, law = stages.program, stages.evaluator.start, stages.law
        lanes, scales, rows = self._lanes, self._scales, self._lanes.rows
        fitting, delta, look = wanted._replace(eps=rows()), rows(fill=scales.delta), Program()
        if delta_growth > 1:
            delta = lanes.carry(np.full(len(lanes.paths), scales.delta))
            program.add(
                _grow_delta,
                self._room,
                scales.delta / scales.extent,
                scales.delta * delta_growth,
                delta,
            )
        look.extend(self._picking)
        across = add_across(look, self._normal, start.drift, stages.evaluator.noise)
        close = _Close(delta, across, self._setback)
        program.add(
            _at_wall,
            wanted.eps,
            self.largest_eps,
            self._room,
            close,
            look,
            lanes.state,
            fitting.eps,
        )
        if rim_stage_time:
            last_noise, last_gap = lanes.carry_zeros(2)
            times = _RimTimes(law.max_time, law.rim_time, rim_stage_time, last_noise, last_gap)
            program.add(
                _prefer_rim_steps, self._room, start, wanted.eps, self.largest_eps, times, fitting
            )
        return fitting

    def add_setback(self, program: Program, step: Trial) -> None:
        if self._walls.members:
            program.add(_set_back, self._setback, self._normal, self._lanes.x, step.moved)

    def add_stopping(self, program: Program, step: Trial, eps: Floats) -> None:
        """Mark the lanes whose step has ended outside."""
        lanes, faces, look = self._lanes, list(self._walls.faces()), Program()
        if not faces:
            return
        ends = Points.of_lanes(look, lanes)._replace(
            t=step.later, x=step.moved, may_be_outside=True
        )
        margin = max(face.margin(len(lanes.x)) for face in faces)
        # A look that changes what a face remembers must not hang on the other lanes.
        always = any(face.moves or face.remembers_paths for face in faces)
        landing = _Landing(
            self._room.gap,
            self._walls.add_room(ends).room,
            margin,
            self._stop,
            always,
            lanes.rows(),
        )
        program.add(_stop_outside, landing, look, eps, step, lanes.state)


@lane_pass
def _largest_eps(n: int, room: Room, max_time: float, eps: Floats, gap: Floats) -> None:
    """eps = SAFETY times the largest uniform step that fits the room."""
    for k in each(n):
        eps[k] = SAFETY * largest_eps(room.noise_per_gap[k], room.speed_per_gap[k], max_time)
        gap[k] = room.gap[k]


@lane_pass
def _if_crowded(
    n: int, lengths: Floats, factor: float, gap: Floats, always: bool, total: Floats, look: Program
) -> None:
    """Run `look` if in some lane the sum of the lengths (d, k) is over factor * gap."""
    count = 0
    for i in range(len(lengths)):
        for k in each(n):
            total[k] = where(i > 0, total[k], 0.0) + lengths[i, k]
    for k in each(n):
        count += total[k] > factor * gap[k]
    if count or always:
        run_passes(look, n)


@lane_pass
def _raise_to_share(n: int, room: Room, factor: float, most: Floats) -> None:
    """most = max(most, noise_per_gap / factor) where that is over 1, as if no other lane looked."""
    for k in each(n):
        share = room.noise_per_gap[k] / factor
        most[k] = max(most[k], where(share > 1, share, 0.0))


@lane_pass
def _grow_delta(n: int, room: Room, share: float, most: float, delta: Floats) -> None:
    """delta = the share of the largest gap that the path has had, up to `most`."""
    for k in each(n):
        delta[k] = max(delta[k], min(share * room.gap[k], most))


@lane_pass
def _at_wall(
    n: int,
    wanted: Floats,
    largest: Floats,
    room: Room,
    close: _Close,
    look: Program,
    paths: PathState,
    eps: Floats,
) -> None:
    """eps = min(wanted, largest). Paths at the wall exit, or are set back from it.

    There the chance of getting from a distance d to K d before the wall is K**-power, in next to no
    time, with power = 1 - 2 inward d / variance. That is 1 for an ordinary wall, and 0 or less if
    the wall is out of reach.
    """
    count = places = 0
    for k in each(n):
        eps[k], close.setback[k] = min(wanted[k], largest[k]), 0.0
        is_there = (room.gap[k] <= close.delta[k]) & (largest[k] < _AT_WALL * wanted[k])
        count += is_there
        places += k * is_there
    if count:
        run_passes(look, n)
    for k in lanes_to_search(n, count, places):
        gap = room.gap[k]
        if gap <= close.delta[k] and largest[k] < _AT_WALL * wanted[k]:
            power = 1 - 2 * close.across.inward[k] * gap / max(close.across.variance[k], 1e-300)
            power = 0.0 if abs(power) < _NEGLIGIBLE else power
            repels = power < 1 - _NEGLIGIBLE and eps[k] > 0
            if repels and uniform(paths.seed[k], paths.steps[k], AT_WALL) < _SETBACK**-power:
                close.setback[k] = (_SETBACK - 1) * gap
            else:
                paths.face[k], paths.exit_gap[k], eps[k] = room.face[k], gap, 0.0


@lane_pass
def _prefer_rim_steps(
    n: int,
    room: Room,
    start: Start,
    wanted: Floats,
    largest: Floats,
    times: _RimTimes,
    step: Wanted,
) -> None:
    """Take a rim step up to the wall, if it lasts no longer than the wanted uniform step would."""
    law, eps = step.law, step.eps
    for k in each(n):
        gap, noise = room.gap[k], room.noise_per_gap[k] * room.gap[k]
        steady = abs(noise - times.last_noise[k]) * gap < _STEADY_NOISE * noise * abs(
            gap - times.last_gap[k]
        )
        times.last_noise[k], times.last_gap[k] = noise, gap
        left = (step.limit[k] - start.t[k]) * (times.rim / times.rim_stage)
        allowed_time = min(times.uniform * wanted[k] ** 2, left)
        per_time = room.noise_per_gap[k] ** 2 * (1 / times.rim)
        fits = (per_time * allowed_time >= 1) & (room.speed_per_gap[k] < _SLIGHT_DRIFT * per_time)
        law[k] = RIM if steady & fits & (eps[k] > 0) else UNIFORM
    for i in range(len(start.drift)):
        for k in each(n):
            slight = (
                times.rim * abs(start.drift[i, k])
                < _SLIGHT_DRIFT * room.gap[k] * room.noise_per_gap[k] ** 2
            )
            law[k] = max(law[k] * slight, UNIFORM)
    for k in each(n):
        eps[k] = where(law[k] == RIM, _RIM_SAFETY / SAFETY * largest[k], eps[k])


@lane_pass
def _set_back(n: int, setback: Floats, normal: Floats, x: Floats, moved: Floats) -> None:
    """Replace the move along the normal by -setback, where that is positive. Points are (d, k)."""
    count = 0
    for k in each(n):
        count += setback[k] > 0
    for k in range(n if count else 0):
        if setback[k] > 0:
            outward = setback[k]
            for i in range(len(x)):
                outward += normal[i, k] * (moved[i, k] - x[i, k])
            for i in range(len(x)):
                moved[i, k] -= outward * normal[i, k]


@lane_pass
def _stop_outside(
    n: int, landing: _Landing, look: Program, eps: Floats, step: Trial, paths: PathState
) -> None:
    """A path exits if its step ends beyond a wall. Only a step longer than its gap can."""
    x, moved, length, count = paths.x, step.moved, landing.length, 0
    for k in each(n):
        length[k] = 0.0
    for i in range(len(x)):
        for k in each(n):
            length[k] += abs(moved[i, k] - x[i, k])
    for k in each(n):
        count += length[k] >= landing.gap_before[k]
    if not (count or landing.always_look):
        return
    run_passes(look, n)
    for k in range(n):
        if landing.after.gap[k] <= landing.margin and paths.face[k] == GOING and eps[k] != 0:
            size, jumped = 0.0, step.later[k] >= landing.stop[k]
            for i in range(len(x)):
                size = max(size, abs(x[i, k]))
            # A path that only creeps up on the wall can be put on it by rounding alone.
            if 0 < landing.gap_before[k] <= 2 * ROUNDING * size and not jumped:
                for i in range(len(x)):
                    moved[i, k] = x[i, k]
            else:
                paths.face[k], paths.exit_gap[k] = (
                    landing.after.face[k],
                    landing.after.gap[k] if jumped else nan,
                )
