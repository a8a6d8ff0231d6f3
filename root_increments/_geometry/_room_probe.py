"""How large a step may be, from where the faces lie and how the process moves."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._jit import device
from .._compilation._vectorise import each, where
from .._lanes._program import lane_pass
from .._process._motion import HUGE, Bounds, Motion, Pace, closing_speed
from .._process._room import Room, offer
from .._types import Floats
from ._located import Located, Points
from ._probe import Probe, Slot

# A move of length L beside a curved wall has L**2 <= 1.25 noise**2 + 5 drift**2. These are halved.
_NOISE_SAGITTA, _DRIFT_SAGITTA = 0.625, 2.5


class AxisWall(NamedTuple):
    """The face sign * x[axis] < sign * level."""

    number: float
    axis: int
    sign: float
    level: Floats
    approach: Floats  # the fastest that it may close in
    margin: float  # how far `level` may be off


class _Towards(NamedTuple):
    """A step moves towards a wall by at most noise |w| + speed s."""

    noise: Floats
    speed: Floats


class _Curving(NamedTuple):
    """As in `Motion`: what makes a move other than straight in w and s."""

    spread: float
    pace: Pace


class RoomProbe(Probe[Room]):
    """Without a `motion`, only the distance and the face mean anything.

    With `runner_up`, the room also has bounds for all faces but the nearest. With `isotropic`, it
    holds for a step that a bounce may turn any way.
    """

    def __init__(
        self,
        points: Points,
        is_alone: bool,
        motion: Motion | None,
        runner_up: bool,
        isotropic: bool,
    ) -> None:
        self._runner_up, room = runner_up, Room.of(points.rows, runner_up)
        super().__init__(points, is_alone, room, room.face)
        self._motion = motion or Motion.of(points.rows, len(points.x))
        self.goes_by_axis = not isotropic
        self._goes_by_normal = not (isotropic or motion is None or motion.is_round)

    def blank(self) -> Room:
        return Room.of(self.points.rows, self._runner_up)

    def offer_everywhere(self, slot: Slot[Room]) -> None:
        everywhere = self.blank()
        everywhere.gap[:], everywhere.face[:] = np.inf, -1
        self.offer_group(everywhere, slot)

    def offer_group(self, group: Room, slot: Slot[Room]) -> None:
        self.points.program.add(_offer_group, group, slot.best, slot.how)

    def offer_face(
        self, located: Located, margin: float, is_oriented: bool, slot: Slot[Room]
    ) -> None:
        """A face `is_oriented` if a step that keeps off its tangent plane and sagitta is safe."""
        motion, program, (room, how, _, _) = self._motion, self.points.program, slot
        if is_oriented and self._goes_by_normal:
            along = motion.add_along(program, self.points.rows, located.normal).bounds
            curving = _Curving(motion.spread, motion.pace)
            program.add(_offer_oriented, located, along, motion.overall, curving, margin, room, how)
        else:
            program.add(_offer_round, located, motion.overall, motion.pace, margin, room, how)

    def offer_axis_wall(self, wall: AxisWall, slot: Slot[Room]) -> None:
        """A face across one axis costs the same in any dimension."""
        motion, (program, _, x, rows, *_) = self._motion, self.points
        velocity = motion.axes.up if wall.sign > 0 else motion.axes.down
        towards = _Towards(motion.axes.noise[wall.axis], velocity[wall.axis])
        if motion.spread > 1 or motion.restoring.size:
            curved, towards = towards, _Towards(rows(), rows())
            slack = motion.axes.slack[wall.axis]
            program.add(_straighten, wall, x, curved, slack, motion.restoring, towards)
        program.add(_offer_axis_wall, wall, x, towards, motion.pace, slot.best, slot.how)
        if self.points.need_normals:
            self._picks.add(_pick_axis_wall, self.best.face, wall, self.nearest)


@device
def _lifted(noise: float, slack: float, clear: float) -> float:
    """Return a noise that covers the slack too, for any step that fits."""
    return (noise + sqrt(noise * noise + 4 * slack * min(clear, HUGE))) / 2


@device
def _offer_room(
    room: Room, k: int, how: int, gap: float, face: float, clear: float, noise: float, speed: float
) -> None:
    """`clear` is the part of the gap that a step may use."""
    per_length = 1 / max(clear, 1e-150)
    bounds = where(clear > 0, noise * per_length, inf), speed * per_length
    offer(room, k, how, gap, face, bounds, (0.0, -inf))


@lane_pass
def _straighten(
    n: int,
    wall: AxisWall,
    x: Floats,
    curved: _Towards,
    slack: Floats,
    restoring: Floats,
    out: _Towards,
) -> None:
    """Bound a curved move towards a wall by a straight one. `x` is (d, k).

    With a restoring rate, speed -= restoring * gap. Otherwise the noise grows to cover the slack.
    """
    sign, level, here = wall.sign, wall.level, x[wall.axis]
    for k in each(n if restoring.size else 0):
        out.speed[k] = max(curved.speed[k] - restoring[k] * sign * (level[k] - here[k]), 0.0)
        out.noise[k] = curved.noise[k]
    for k in each(0 if restoring.size else n):
        out.speed[k] = curved.speed[k]
        out.noise[k] = _lifted(curved.noise[k], slack[k], sign * (level[k] - here[k]) - wall.margin)


@lane_pass
def _offer_axis_wall(
    n: int, wall: AxisWall, x: Floats, towards: _Towards, pace: Pace, room: Room, how: int
) -> None:
    """Offer noise / clear and (speed + the wall's) / clear, with clear = gap - margin."""
    here = x[wall.axis]
    for k in each(n):
        gap = wall.sign * (wall.level[k] - here[k])
        speed = towards.speed[k] + closing_speed(pace, wall.approach[k])
        _offer_room(room, k, how, gap, wall.number, gap - wall.margin, towards.noise[k], speed)


@lane_pass
def _offer_round(
    n: int, located: Located, overall: Bounds, pace: Pace, margin: float, room: Room, how: int
) -> None:
    """Offer the room in the ball of radius gap - margin, whichever way the step goes."""
    for k in each(n):
        gap = located.gap[k]
        noise = _lifted(overall.noise[k], overall.slack[k], gap - margin)
        speed = overall.speed[k] + pace.most * max(located.approach[k], 0.0)
        _offer_room(room, k, how, gap, located.face[k], gap - margin, noise, speed)


@lane_pass
def _offer_oriented(
    n: int,
    located: Located,
    along: Bounds,
    overall: Bounds,
    curving: _Curving,
    margin: float,
    room: Room,
    how: int,
) -> None:
    """Offer the better of two bounds: the move along the normal, or the move in any direction.

    In the first, a move of length L also comes nearer by the sagitta, curvature * L**2 / 2.
    """
    for k in each(n):
        gap, curvature = located.gap[k], max(located.curvature[k], 0.0)
        clear, wall = min(gap - margin, HUGE), closing_speed(curving.pace, located.approach[k])
        any_noise = _lifted(overall.noise[k], overall.slack[k], clear)
        any_speed = overall.speed[k] + max(wall, 0.0)
        slack = (
            along.slack[k] + _NOISE_SAGITTA * curvature * (curving.spread * overall.noise[k]) ** 2
        )
        noise, speed = _lifted(along.noise[k], slack, clear), along.speed[k] + wall
        if curvature > 0:
            speed = max(speed, 0.0) + any_speed * sqrt(_DRIFT_SAGITTA * clear * curvature)
        better = noise * noise + speed * clear <= any_noise * any_noise + any_speed * clear
        noise, speed = (noise, speed) if better else (any_noise, any_speed)
        _offer_room(room, k, how, gap, located.face[k], gap - margin, noise, speed)


@lane_pass
def _offer_group(n: int, group: Room, room: Room, how: int) -> None:
    """Offer the whole of a group's room, as if it were one face's."""
    has_others = group.other_noise_per_gap.size > 0
    other_noise = group.other_noise_per_gap if has_others else group.noise_per_gap
    other_speed = group.other_speed_per_gap if has_others else group.speed_per_gap
    for k in each(n):
        bounds = group.noise_per_gap[k], group.speed_per_gap[k]
        offer(room, k, how, group.gap[k], group.face[k], bounds, (other_noise[k], other_speed[k]))


@lane_pass
def _pick_axis_wall(n: int, face: Floats, wall: AxisWall, nearest: Located) -> None:
    """Fill in the normal and the approach, in the lanes whose best offer came from this wall."""
    normal = nearest.normal[wall.axis]
    for k in each(n):
        won = face[k] == wall.number
        normal[k] = where(won, wall.sign, normal[k])
        nearest.approach[k] = where(won, wall.approach[k], nearest.approach[k])
