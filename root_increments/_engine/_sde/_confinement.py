"""Keeping an SDE's steps and stages inside a domain."""

from dataclasses import replace
from functools import partial
from math import inf, nan, sqrt

import numpy as np

from ..._callbacks._callback import Callback
from ..._compilation._vectorise import each, where
from ..._draw._keyed import AT_WALL, uniform
from ..._draw._laws import RIM, UNIFORM
from ..._geometry._conditions import absorbs
from ..._geometry._faces import Side
from ..._geometry._primitives import Primitives
from ..._geometry._probe import NORMAL, Probe
from ..._geometry._regions import Group
from ..._lanes._paths import GOING, Lanes
from ..._lanes._program import Program, lane_pass, least_of, run_passes
from ..._process._motion import AXIS_NOISE, DOWN, SCALE, UP, Motion
from ..._process._room import FACE, GAP, NOISE_PER_GAP, SPEED_PER_GAP, largest_eps
from ..._scales._problem import Scales
from ..._scales._rounding import ROUNDING
from ..._scheme._stages import Stages
from ..._types import Floats, Ints, Words
from .._boundary._layer import reflecting_parts, scores_at
from .._boundary._robin import LANE, POINT, TIME, Scoring, paths_at, variance_across
from .._boundary._specular import Bounce, add_folds, add_reflection
from ._reflection import INWARD, SAFETY, VARIANCE, SdeMirror, across_wall

_SETBACK = 4.0
_NEGLIGIBLE = 1e-3


class Confinement:
    """Adds the passes that find `room`, the largest eps that keeps off the absorbing walls.

    With `checked`, even stages that a scheme of ours would keep inside are looked at.
    """

    def __init__(
        self,
        region: Group,
        scales: Scales,
        lanes: Lanes,
        step: Stages,
        max_time: float,
        checked: bool,
        flux: float | Callback,
    ) -> None:
        self._scales, self._lanes, self._step, program = scales, lanes, step, step.program
        self._region, self._walls, self._flux = region, region.part(absorbs), flux
        parts = reflecting_parts(region, scales, bool(flux))
        self._scores = scores_at(parts, bool(flux))
        motion = Motion(len(lanes.x), lanes.rows, step.noise)
        # A stage may take any share of the step's time, so nothing that recedes counts as such.
        motion.axes[SCALE], motion.pace = 1.0, (0.0, 1.0)
        self.stop, self.room, self._gap = lanes.rows(3)
        program.add(_motion, step.drift, step.noise, motion.axes, self.stop)
        sides_only = all(type(face) is Side for face in region.faces())
        plain = sides_only and not parts
        if not plain:
            motion.largest = lanes.rows()
            program.add(_largest_gain, step.noise, lanes.rows(3), motion.largest)
            motion.add_summary(program, bounces=False)
        probe = partial(
            Probe, program, lanes.t, lanes.x, stop=self.stop, motion=motion, lanes=lanes
        )
        self._picking, self.shape = Program(), np.full(lanes.stride, UNIFORM)
        walls = self._walls.measure(probe(normals=True), self._picking)
        self._reach, self._normal = walls.reach, walls.nearest[NORMAL:]
        program.add(_room, self._reach, max_time, self.room, self._gap)
        # Noise may die out at several sides of a box at once.
        self._beside = []
        for part in parts:
            sides = [Group((m,)) for m in part.region.members if type(m) is Side]
            for group in (
                *sides,
                Group(tuple(m for m in part.region.members if type(m) is not Side)),
            ):
                if group.members:
                    measured = group.measure(probe(normals=True))
                    own = replace(part, region=group)
                    self._beside.append(
                        SdeMirror(measured, own, scales, lanes, max_time, self._gap)
                    )
        moves = any(face.moves for face in region.faces())
        if sides_only and not region.has_union and (checked or parts or moves):
            step.confine = partial(add_folds, region, lanes.path_index)
        elif not plain or checked or moves:
            step.confine = partial(_confine, Bounce(lanes, region, scales), lanes.x, self._gap)

    def add_plans(self, ito: bool, largest: Floats) -> None:
        """Decide how each mirror treats a step of up to this eps."""
        self._ito = ito
        self._caps = [mirror.add_plan(self._step, ito, largest) for mirror in self._beside]
        for mirror in self._beside:
            self._step.before_trial.append(mirror.add_freezing)

    def add_eps(self, wanted: Floats, limit: Floats, times: Floats, delta_growth: float) -> Floats:
        """Return the row of eps, and fill `shape`. `times` holds the longest time of each shape."""
        lanes, step, eps = self._lanes, self._step, self._lanes.rows()
        self._setback = lanes.rows()
        self._picking.add(
            across_wall, self._normal, step.drift, step.noise, across := lanes.rows(3)
        )
        scales, delta = self._scales, lanes.rows(fill=self._scales.delta)
        if delta_growth > 1:
            delta = lanes.carry(np.full(len(lanes.paths), scales.delta))
            bounds = scales.delta / scales.extent, scales.delta * delta_growth
            step.program.add(_grow_delta, self._reach[GAP], *bounds, delta)
        close = self._reach, delta, self._picking, across
        state = lanes.seed, lanes.steps, lanes.face, lanes.gap
        step.program.add(_at_wall, wanted, self.room, *close, *state, self._setback, eps)
        if not self._beside and len(times) > RIM:
            before = lanes.carry(np.zeros((2, len(lanes.paths))))
            sizes = times[UNIFORM], times[RIM], limit, lanes.t
            step.program.add(
                _hasten, self._reach, step.drift, wanted, self.room, before, *sizes, self.shape, eps
            )
        return least_of(step.program, eps, *self._caps)

    def add_enforcement(self, eps: Floats, scores: Floats | None) -> None:
        """Make `moved` the step's true end, and mark the lanes that it has carried out."""
        lanes, step, program = self._lanes, self._step, self._step.program
        for mirror in self._beside if self._ito else ():
            mirror.add_plain_move(step, eps)
        if self._walls.members:
            program.add(_set_back, self._setback, self._normal, lanes.x, step.moved)
        for number, mirror in enumerate(self._beside):
            mirror.add_law(step, number)
        if self._beside:
            own = Scoring(self._add_variance, self._flux, scores, lanes.t)
            scoring, move = own if self._scores else None, (lanes.x, self._gap, step.later)
            add_reflection(program, lanes, self._region, self._scales, scoring, *move, step.moved)
        if self._walls.members:
            looks, faces = Program(), list(self._walls.faces())
            after = self._walls.measure(
                Probe(looks, step.later, step.moved, lanes=lanes, may_be_outside=True)
            )
            margin = max(face.margin(len(lanes.x)) for face in faces)
            # A look that changes what a face remembers must not hang on the other lanes.
            always = any(face.moves or isinstance(face, Primitives) for face in faces)
            walls = self._reach[GAP], looks, always, after.reach, margin
            ends = step.later, self.stop, lanes.x, step.moved, lanes.rows()
            program.add(_stop_outside, *walls, eps, *ends, lanes.face, lanes.gap)

    def _add_variance(self, program: Program, contacts: Floats, out: Floats) -> None:
        """G counts at the wall itself; where the step began it may differ a little."""
        noise, ones = np.zeros_like(self._step.noise), np.ones_like(self._lanes.x)
        self._step.system.add_noise(
            program,
            contacts[POINT : POINT + len(ones)],
            contacts[TIME],
            noise,
            paths_at(program, self._lanes, contacts[LANE]),
        )
        program.add(variance_across, contacts, False, ones, noise, ones[0], ones[:0], out)


def _confine(
    bounce: Bounce, start: Floats, gap: Floats, program: Program, t: Floats, y: Floats
) -> None:
    bounce.add(program, t, start, gap, y)


@lane_pass
def _motion(n: int, drift: Floats, noise: Floats, axes: Floats, stop: Floats) -> None:
    for i in range(len(drift)):
        size = axes[AXIS_NOISE, i]
        for k in each(n):
            axes[DOWN, i, k], axes[UP, i, k] = max(-drift[i, k], 0.0), max(drift[i, k], 0.0)
            size[k], stop[k] = abs(noise[i, 0, k]), inf
        for j in range(1, noise.shape[1]):
            for k in each(n):
                size[k] = sqrt(size[k] ** 2 + noise[i, j, k] ** 2)


@lane_pass
def _largest_gain(n: int, noise: Floats, sums: Floats, largest: Floats) -> None:
    """Bound the matrix's norm by its entries' squares, or by the sums of its rows and columns."""
    for k in each(n):
        largest[k] = sums[0, k] = sums[1, k] = 0.0
    for side in range(2):
        for a in range(noise.shape[side]):
            for b in range(noise.shape[1 - side]):
                entry = noise[b, a] if side else noise[a, b]
                for k in each(n):
                    sums[2, k] = where(b > 0, sums[2, k], 0.0) + abs(entry[k])
                    largest[k] += entry[k] ** 2 / 2
            for k in each(n):
                sums[side, k] = max(sums[side, k], sums[2, k])
    for k in each(n):
        largest[k] = sqrt(min(largest[k], sums[0, k] * sums[1, k]))


@lane_pass
def _room(n: int, reach: Floats, max_time: float, room: Floats, gap: Floats) -> None:
    for k in each(n):
        room[k] = SAFETY * largest_eps(reach[NOISE_PER_GAP, k], reach[SPEED_PER_GAP, k], max_time)
        gap[k] = reach[GAP, k]


@lane_pass
def _grow_delta(n: int, gap: Floats, share: float, most: float, delta: Floats) -> None:
    for k in each(n):
        delta[k] = max(delta[k], min(share * gap[k], most))


@lane_pass
def _at_wall(
    n: int,
    wanted: Floats,
    room: Floats,
    reach: Floats,
    delta: Floats,
    find_normals: Ints,
    across: Floats,
    seed: Words,
    steps: Ints,
    face: Ints,
    exit_gap: Floats,
    setback: Floats,
    eps: Floats,
) -> None:
    """Decide for paths within delta of the wall: they exit, or are set back from it.

    Here the chance of getting from a distance d to K d before the wall is K**-power, in next to no
    time. The power is 1 for an ordinary wall, and 0 or less if the wall is out of reach.
    """
    close = 0
    for k in each(n):
        at_wall = (reach[GAP, k] <= delta[k]) & (room[k] < 0.01 * wanted[k])
        eps[k], setback[k], close = min(wanted[k], room[k]), where(at_wall, -1, 0), close + at_wall
    if close:
        run_passes(find_normals, n)
    for k in range(n if close else 0):
        if setback[k]:
            gap, setback[k] = reach[GAP, k], 0.0
            power = 1 - 2 * across[INWARD, k] * gap / max(across[VARIANCE, k], 1e-300)
            power = 0.0 if abs(power) < _NEGLIGIBLE else power
            repels = power < 1 - _NEGLIGIBLE and eps[k] > 0
            if repels and uniform(seed[k], steps[k], AT_WALL) < _SETBACK**-power:
                setback[k] = (_SETBACK - 1) * gap
            else:
                face[k], exit_gap[k], eps[k] = reach[FACE, k], gap, 0.0


@lane_pass
def _hasten(
    n: int,
    reach: Floats,
    drift: Floats,
    wanted: Floats,
    room: Floats,
    before: Floats,
    uniform_time: float,
    rim_time: float,
    limit: Floats,
    t: Floats,
    shape: Ints,
    eps: Floats,
) -> None:
    """Close in on a wall by rim steps, where drift is slight and the noise is steady."""
    for k in each(n):
        gap, noise = reach[GAP, k], reach[NOISE_PER_GAP, k] * reach[GAP, k]
        steady = abs(noise - before[0, k]) * gap < 0.02 * noise * abs(gap - before[1, k])
        before[0, k], before[1, k] = noise, gap
        time = min(uniform_time * wanted[k] ** 2, limit[k] - t[k])
        rate = reach[NOISE_PER_GAP, k] ** 2 * (1 / rim_time)
        fits = (rate * time >= 1) & (reach[SPEED_PER_GAP, k] < 0.025 * rate)
        shape[k] = RIM if steady & fits & (eps[k] > 0) else UNIFORM
    for i in range(len(drift)):
        for k in each(n):
            slight = (
                rim_time * abs(drift[i, k]) < 0.025 * reach[GAP, k] * reach[NOISE_PER_GAP, k] ** 2
            )
            shape[k] = max(shape[k] * slight, UNIFORM)
    for k in each(n):
        eps[k] = where(shape[k] == RIM, 0.97 / SAFETY * room[k], eps[k])


@lane_pass
def _set_back(n: int, setback: Floats, normal: Floats, x: Floats, moved: Floats) -> None:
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
    n: int,
    before: Floats,
    look: Ints,
    always: bool,
    after: Floats,
    margin: float,
    eps: Floats,
    later: Floats,
    stop: Floats,
    x: Floats,
    moved: Floats,
    length: Floats,
    face: Ints,
    exit_gap: Floats,
) -> None:
    for k in each(n):
        length[k] = 0.0
    for i in range(len(x)):
        for k in each(n):
            length[k] += abs(moved[i, k] - x[i, k])
    count = 0
    for k in each(n):
        count += length[k] >= before[k]
    if not (count or always):
        return
    run_passes(look, n)
    for k in range(n):
        if after[GAP, k] <= margin and face[k] == GOING and eps[k] != 0:
            size, jumped = 0.0, later[k] >= stop[k]
            for i in range(len(x)):
                size = max(size, abs(x[i, k]))
            # A path that only creeps up on the wall can be put on it by rounding alone.
            if 0 < before[k] <= 2 * ROUNDING * size and not jumped:
                for i in range(len(x)):
                    moved[i, k] = x[i, k]
            else:
                face[k], exit_gap[k] = after[FACE, k], after[GAP, k] if jumped else nan
