"""Measuring a region at the points of some lanes: the passes that every kind of face shares.

A face *locates* itself, by filling rows with its distance and its outward normal. The probe turns
those into room for a step, or into how far a straight segment gets, and keeps the best offer.
"""

from math import inf, sqrt

from .._callbacks._per_path import PathIndex
from .._compilation._jit import device
from .._compilation._vectorise import each, where
from .._lanes._paths import Lanes
from .._lanes._program import Program, copy_rows, lane_pass
from .._lanes._rows import Rows
from .._process._motion import AXIS_NOISE, AXIS_SLACK, DOWN, NOISE, SLACK, SPEED, UP, Motion
from .._process._room import (
    FACE,
    GAP,
    NOISE_PER_GAP,
    OTHER_NOISE_PER_GAP,
    OTHER_SPEED_PER_GAP,
    SPEED_PER_GAP,
    offer,
)
from .._types import Floats

# After GAP and FACE: how fast the face may close in, its curvature (negative where it bends away
# from the domain), and the components of its normal.
APPROACH, BEND, NORMAL = 2, 3, 4


class Probe:
    """Its passes go into `program`, and read the points from the rows `t` and `x`.

    Parameters
    ----------
    motion
        The step to find room for. Without it only the distance means anything.
    ray
        Rows of a segment from each point. GAP is then the share of it that is free, or negative
        if the point is outside.
    normals
        Whether to fill `nearest` with the rows of the nearest face.
    runner_up
        Whether the reach has rows for all faces but the nearest.
    lanes
        The lanes that the points belong to, if faces may remember things about their paths.
    doubts
        Whether the points may lie outside. If not, a face need not find out which side they are on.
    who
        The row of each point's path, if not that of the lanes.
    """

    def __init__(
        self,
        program: Program,
        t: Floats,
        x: Floats,
        *,
        stop: Floats | None = None,
        motion: Motion | None = None,
        ray: Floats | None = None,
        normals: bool = False,
        runner_up: bool = False,
        isotropic: bool = False,
        lenient: bool = False,
        lanes: Lanes | None = None,
        may_be_outside: bool = False,
        path_index: PathIndex = None,
    ) -> None:
        self.may_be_outside, self.path_index = (
            may_be_outside,
            lanes.path_index if lanes else path_index,
        )
        self.program, self.t, self.x, self.ray = program, t, x, ray
        self.rows = lanes.rows if lanes else Rows(len(t))
        self.stop = self.rows() if stop is None else stop
        self.motion = motion or Motion(len(x), self.rows)
        self.lenient, self.lanes, self.normals = lenient, lanes, normals or ray is not None
        self._isotropic = isotropic or motion is None or motion.is_round
        self._by_axis = not isotropic
        self.reach = self.rows(OTHER_SPEED_PER_GAP + 1 if runner_up else OTHER_NOISE_PER_GAP)
        self.nearest = self.rows(NORMAL + len(x))
        self._picks = Program()
        self.is_alone = False  # whether there is only one face to measure
        self._spares: dict[int, Floats] = {}

    def spare_reach(self, depth: int) -> Floats:
        if depth not in self._spares:
            self._spares[depth] = self.rows(len(self.reach))
        return self._spares[depth]

    def located(self) -> Floats:
        """Return rows for a face to fill. They are its own if its normal is wanted later."""
        if not self.normals or self.is_alone:
            return self.nearest
        located = self.rows(len(self.nearest))
        self._picks.add(_pick, self.reach[FACE], located, self.nearest)
        return located

    def offer(
        self, located: Floats, margin: float, is_oriented: bool, reach: Floats, how: int
    ) -> None:
        """A face `is_oriented` if a step that keeps off its tangent plane and bend is safe."""
        motion, add = self.motion, self.program.add
        if self.ray is not None:
            add(_offer_share, located, self.ray, margin, reach, how)
        elif self._isotropic or not is_oriented:
            add(_offer_round, located, motion.overall, motion.pace[1], margin, reach, how)
        else:
            along = motion.add_along(self.program, located[NORMAL:])[0]
            bounds = along, motion.overall, motion.spread, motion.pace
            add(_offer_oriented, located, *bounds, margin, reach, how)

    @property
    def takes_sides(self) -> bool:
        return self.ray is None and self._by_axis

    def offer_side(
        self, face: int, axis: int, sign: int, level: Floats, margin: float, reach: Floats, how: int
    ) -> None:
        """A face across one axis costs the same in any dimension."""
        motion, approach = self.motion, level[1 if sign > 0 else 2, 0]
        axes, side = motion.axes[:, axis], (float(sign), self.x[axis], level[0, 0], margin)
        bounds = axes[AXIS_NOISE], axes[UP if sign > 0 else DOWN]
        if motion.spread > 1 or motion.restoring.size:
            curved = *bounds, axes[AXIS_SLACK], motion.restoring
            self.program.add(_bound_curved, *side, *curved, *(bounds := tuple(self.rows(2))))
        self.program.add(
            _offer_side, float(face), *side, *bounds, approach, motion.pace, reach, how
        )
        if self.normals:
            self._picks.add(
                _pick_side, self.reach, float(face), axis, float(sign), approach, self.nearest
            )

    def offer_group(self, group: Floats, reach: Floats, how: int) -> None:
        self.program.add(_offer_group, group, reach, how)

    def finish(self, picking: Program | None = None) -> "Probe":
        """Add the passes that fill `nearest`; to `picking`, if that is not done in every wave."""
        if self._picks.addresses.size:
            (picking or self.program).add(copy_rows, self.rows(len(self.nearest)), self.nearest)
            (picking or self.program).extend(self._picks)
        return self


@device
def _lifted(noise: float, slack: float, clear: float) -> float:
    """Return a noise that covers the slack too, for any step that fits."""
    return (noise + sqrt(noise * noise + 4 * slack * min(clear, 1e100))) / 2


@device
def _offer_room(
    reach: Floats,
    k: int,
    how: int,
    gap: float,
    face: float,
    clear: float,
    noise: float,
    speed: float,
) -> None:
    per_length = 1 / max(clear, 1e-150)
    offer(reach, k, how, gap, face, where(clear > 0, noise * per_length, inf), speed * per_length)


@lane_pass
def _bound_curved(
    n: int,
    sign: float,
    x: Floats,
    level: Floats,
    margin: float,
    noise: Floats,
    velocity: Floats,
    slack: Floats,
    restoring: Floats,
    size: Floats,
    speed: Floats,
) -> None:
    """Bound a curved move towards a side by a straight one."""
    for k in each(n if restoring.size else 0):
        speed[k] = max(velocity[k] - restoring[k] * sign * (level[k] - x[k]), 0.0)
        size[k] = noise[k]
    for k in each(0 if restoring.size else n):
        speed[k] = velocity[k]
        size[k] = _lifted(noise[k], slack[k], sign * (level[k] - x[k]) - margin)


@lane_pass
def _offer_side(
    n: int,
    face: float,
    sign: float,
    x: Floats,
    level: Floats,
    margin: float,
    noise: Floats,
    velocity: Floats,
    approach: Floats,
    pace: tuple[float, float],
    reach: Floats,
    how: int,
) -> None:
    for k in each(n):
        gap = sign * (level[k] - x[k])
        speed = velocity[k] + max(pace[0] * approach[k], pace[1] * approach[k])
        _offer_room(reach, k, how, gap, face, gap - margin, noise[k], speed)


@lane_pass
def _offer_round(
    n: int, located: Floats, overall: Floats, pace: float, margin: float, reach: Floats, how: int
) -> None:
    for k in each(n):
        gap = located[GAP, k]
        noise = _lifted(overall[NOISE, k], overall[SLACK, k], gap - margin)
        speed = overall[SPEED, k] + pace * max(located[APPROACH, k], 0.0)
        _offer_room(reach, k, how, gap, located[FACE, k], gap - margin, noise, speed)


@lane_pass
def _offer_oriented(
    n: int,
    located: Floats,
    along: Floats,
    overall: Floats,
    spread: float,
    pace: tuple[float, float],
    margin: float,
    reach: Floats,
    how: int,
) -> None:
    """Offer the better of two bounds: the move along the normal, or the move in any direction.

    A move of length L also comes bend * L**2 / 2 nearer, where L**2 <= 1.25 noise**2 + 5 drift**2.
    """
    for k in each(n):
        gap, bend, approach = located[GAP, k], max(located[BEND, k], 0.0), located[APPROACH, k]
        clear, wall = min(gap - margin, 1e100), max(pace[0] * approach, pace[1] * approach)
        any_noise = _lifted(overall[NOISE, k], overall[SLACK, k], clear)
        any_speed = overall[SPEED, k] + max(wall, 0.0)
        slack = along[SLACK, k] + 0.625 * bend * (spread * overall[NOISE, k]) ** 2
        noise, speed = _lifted(along[NOISE, k], slack, clear), along[SPEED, k] + wall
        speed = max(speed, 0.0) + any_speed * sqrt(2.5 * clear * bend) if bend > 0 else speed
        better = noise * noise + speed * clear <= any_noise * any_noise + any_speed * clear
        noise, speed = (noise, speed) if better else (any_noise, any_speed)
        _offer_room(reach, k, how, gap, located[FACE, k], gap - margin, noise, speed)


@device
def fill_outward(n: int, normal: Floats, start: Floats, end: Floats, out: Floats) -> None:
    for i in range(len(start)):
        for k in each(n):
            out[k] = where(i > 0, out[k], 0.0) + normal[i, k] * (end[i, k] - start[i, k])


@device
def along_ray(located: Floats, ray: Floats, k: int) -> tuple[float, float]:
    """Return the segment's part along the normal, and its squared length."""
    outward = square = 0.0
    for i in range(len(ray)):
        outward, square = outward + located[NORMAL + i, k] * ray[i, k], square + ray[i, k] ** 2
    return outward, square


@device
def free_share(gap: float, bend: float, outward: float, square: float) -> float:
    """Return when a segment leaves by a sphere or plane, from its outward part and its square."""
    a, c = bend * square / 2, gap * (1 + bend * gap / 2)
    root = sqrt(outward * outward + 4 * a * c)
    share = (
        2 * c / (outward + root) if outward > 0 else (root - outward) / (2 * a) if a > 0 else inf
    )
    return gap if gap < 0 else share if share >= 0 else inf


@lane_pass
def _offer_share(
    n: int, located: Floats, ray: Floats, margin: float, reach: Floats, how: int
) -> None:
    for k in range(n):
        outward, square = along_ray(located, ray, k)
        located[GAP, k] = gap = located[GAP, k] - margin
        share = free_share(gap, located[BEND, k], outward, square)
        offer(reach, k, how, share, located[FACE, k], 0.0, 0.0)


@lane_pass
def _offer_group(n: int, group: Floats, reach: Floats, how: int) -> None:
    other = len(group) - 2
    for k in each(n):
        gap, face, noise_per_gap, speed_per_gap = (
            group[GAP, k],
            group[FACE, k],
            group[NOISE_PER_GAP, k],
            group[SPEED_PER_GAP, k],
        )
        offer(
            reach,
            k,
            how,
            gap,
            face,
            noise_per_gap,
            speed_per_gap,
            group[other, k],
            group[other + 1, k],
        )


@lane_pass
def _pick(n: int, face: Floats, located: Floats, nearest: Floats) -> None:
    for row in range(len(nearest)):
        for k in each(n):
            nearest[row, k] = where(located[FACE, k] == face[k], located[row, k], nearest[row, k])


@lane_pass
def _pick_side(
    n: int, reach: Floats, face: float, axis: int, sign: float, approach: Floats, nearest: Floats
) -> None:
    normal = nearest[NORMAL + axis]
    for k in each(n):
        chosen = reach[FACE, k] == face
        normal[k] = where(chosen, sign, normal[k])
        nearest[APPROACH, k] = where(chosen, approach[k], nearest[APPROACH, k])
