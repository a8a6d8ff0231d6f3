"""An SDE beside a reflecting wall.

Where the noise stays alive at the wall, a short step is taken and bounces. Where it dies out,
bouncing would add mass. There the distance y is locally the square-root process
``dy = (push - pull y) dt + sqrt(slope y) dW``, and is drawn from that process's own law.
"""

from math import inf, sqrt

from ..._compilation._vectorise import each, where
from ..._draw._chi_square import SLOTS, fill_chi_square
from ..._draw._keyed import AT_WALL
from ..._geometry._probe import APPROACH, NORMAL, Probe, fill_outward
from ..._lanes._arithmetic import expm1
from ..._lanes._paths import Lanes
from ..._lanes._program import Program, lane_pass, run_passes
from ..._process._motion import NOISE
from ..._process._room import GAP, NOISE_PER_GAP, SPEED_PER_GAP, largest_eps
from ..._scales._problem import Scales
from ..._scales._rounding import ROUNDING
from ..._scheme._schemes import fill_euler
from ..._scheme._stages import Stages
from ..._types import Floats, Ints, Words
from .._boundary._layer import ReflectingPart, layer_bounds

# The share of the room that a step may use; the rest is for the scheme's higher terms.
SAFETY = 0.8
# The wall's own law takes over within this many steps of it.
_ZONE = 3.0
# TAKEN is 1 where the wall's law is used, and 2 where it is seen to hold for the whole step.
_ROOM, _DEPTH, _TAKEN, _SLOPE, _PUSH, _PULL = range(6)
INWARD, VARIANCE, _COLUMN, _SHARED = range(4)


class SdeMirror:
    """Adds a pass that lowers `gap` to the distance from this mirror."""

    def __init__(
        self,
        probe: Probe,
        part: ReflectingPart,
        scales: Scales,
        lanes: Lanes,
        max_time: float,
        gap: Floats,
    ) -> None:
        self._probe, self._lanes, self._normal = probe, lanes, probe.nearest[NORMAL:]
        self._lengths, across = (scales.breadth, scales.thickness, max_time), lanes.rows()
        if part.condition.reactivity:
            across = probe.motion.add_along(probe.program, self._normal)[0][NOISE]
        self._length = part.add_length(lanes, probe, across, scales.delta)
        self._law, self._point = lanes.rows(6), lanes.rows(len(lanes.x))
        self._across = lanes.rows(2, _SHARED + len(lanes.x))
        near = self._normal, max_time, 1e-3 * scales.delta
        probe.program.add(_aim, probe.reach, *near, lanes.x, self._law, self._point, gap)

    def add_plan(self, step: Stages, ito: bool, largest: Floats) -> Floats:
        """Return a cap on eps. Where a lane is near, look at f and G at a second depth."""
        probe, main, step.program = self._probe, step.program, Program()
        point = step.inside(self._point, step.t)
        there = step.drift_at(point, step.t, True), step.noise_at(point, step.t, True)
        looks, step.program = step.program, main
        for values, out in zip(((step.drift, step.noise), there), self._across, strict=True):
            looks.add(across_wall, self._normal, *values, out)
        mirror = probe.reach[GAP], probe.nearest, probe.motion.overall[NOISE], self._length
        cap = self._lanes.rows()
        main.add(_plan, largest, looks, *mirror, self._lengths, ito, self._across, self._law, cap)
        return cap

    def add_freezing(self, program: Program, y: Floats) -> None:
        """Where the wall's law holds, a move across the wall is no reason to shorten the step."""
        program.add(_freeze, self._law[_TAKEN], self._normal, self._lanes.x, y, self._lanes.rows())

    def add_plain_move(self, step: Stages, eps: Floats) -> None:
        """A scheme's differences of G mean nothing across a root, so Euler's step serves there."""
        if len(step.y) > 1:
            known = step.y, step.drift, step.noise, step.dt, step.dw
            step.program.add(
                _take_euler, self._law, eps, *known, step.rows(len(step.y)), step.moved
            )

    def add_law(self, step: Stages, number: int) -> None:
        lanes, shared = self._lanes, self._across[0, _SHARED:]
        mirror = (
            self._law,
            self._probe.reach[GAP],
            self._normal,
            shared,
            AT_WALL + SLOTS * (1 + number),
        )
        step.program.add(
            _follow_law,
            *mirror,
            lanes.seed,
            lanes.steps,
            step.dt,
            lanes.rows(5),
            lanes.x,
            step.moved,
        )


@lane_pass
def across_wall(n: int, normal: Floats, drift: Floats, noise: Floats, out: Floats) -> None:
    """Find the drift off the wall, the variance across it, and each axis's covariance with that."""
    for row in range(len(out)):
        for k in each(n):
            out[row, k] = 0.0
    for i in range(len(normal)):
        for k in each(n):
            out[INWARD, k] -= normal[i, k] * drift[i, k]
    for j in range(noise.shape[1]):
        for i in range(len(normal)):
            for k in each(n):
                out[_COLUMN, k] = where(i > 0, out[_COLUMN, k], 0.0) + normal[i, k] * noise[i, j, k]
        for k in each(n):
            out[VARIANCE, k] += out[_COLUMN, k] ** 2
        for i in range(len(out) - _SHARED):
            for k in each(n):
                out[_SHARED + i, k] += noise[i, j, k] * out[_COLUMN, k]


@lane_pass
def _aim(
    n: int,
    reach: Floats,
    normal: Floats,
    max_time: float,
    shallowest: float,
    x: Floats,
    law: Floats,
    point: Floats,
    gap: Floats,
) -> None:
    """Choose a point a hundred times nearer to the wall or, for a lane on it, further off."""
    depth = law[_DEPTH]
    for k in each(n):
        law[_ROOM, k] = SAFETY * largest_eps(
            reach[NOISE_PER_GAP, k], reach[SPEED_PER_GAP, k], max_time
        )
        depth[k], gap[k] = shallowest, min(gap[k], reach[GAP, k])
    for i in range(len(x)):
        for k in each(n):
            depth[k] += 128 * ROUNDING * abs(normal[i, k] * x[i, k])
    for k in each(n):
        depth[k] = reach[GAP, k] / 100 if reach[GAP, k] > depth[k] else 100 * depth[k]
    for i in range(len(x)):
        for k in each(n):
            shift = reach[GAP, k] - depth[k] if reach[GAP, k] < 1e100 else 0.0
            point[i, k] = x[i, k] + shift * normal[i, k]


@lane_pass
def _plan(
    n: int,
    largest: Floats,
    looks: Ints,
    gap: Floats,
    nearest: Floats,
    any_noise: Floats,
    layer: Floats,
    scales: tuple[float, float, float],
    ito: bool,
    across: Floats,
    law: Floats,
    cap: Floats,
) -> None:
    near, here, there, (breadth, thickness, max_time) = 0, across[0], across[1], scales
    for k in each(n):
        law[_TAKEN, k], cap[k] = 0.0, inf
        near += law[_ROOM, k] < _ZONE * largest[k]
    if not near:
        return
    run_passes(looks, n)
    for k in each(n):
        depth, inward, variance = law[_DEPTH, k], here[INWARD, k], here[VARIANCE, k]
        deeper, is_near = depth > gap[k], law[_ROOM, k] < _ZONE * largest[k]
        low = where(deeper, variance, there[VARIANCE, k])
        high = where(deeper, there[VARIANCE, k], variance)
        slope, dies = high / max(gap[k], depth), is_near & (low <= high / 2)
        pull = where(deeper, 0.0, (there[INWARD, k] - inward) / (gap[k] - depth))
        push = inward + pull * gap[k] + where(ito, 0.0, slope / 4)
        # A drift that does not lead off the wall can only bring the path nearer.
        law[_PULL, k] = where(push < 0, (pull * gap[k] - push) / max(gap[k], 1e-100), pull)
        law[_SLOPE, k], law[_PUSH, k], here[_COLUMN, k] = slope, max(push, 0.0), high
        straight = abs(low - slope * min(gap[k], depth)) <= 0.2 * low + where(
            deeper, high / 50, 0.0
        )
        law[_TAKEN, k] = where(dies, where(straight, 2.0, 1.0), 0.0)
        speed = abs(inward) + abs(nearest[APPROACH, k])
        noise_per_gap, speed_per_gap = layer_bounds(
            layer[k], breadth, any_noise[k], sqrt(variance), speed
        )
        bouncing = max(law[_ROOM, k], largest_eps(noise_per_gap, speed_per_gap, max_time))
        cap[k] = where(dies, sqrt(0.05 * thickness / slope), where(is_near, bouncing, inf))
    for i in range(len(here) - _SHARED):
        for k in each(n):
            normal, high = nearest[NORMAL + i, k], here[_COLUMN, k]
            own = where(law[_DEPTH, k] > gap[k], there[_SHARED + i, k], here[_SHARED + i, k])
            here[_SHARED + i, k] = where((high > 0) & (abs(normal) < 1), own / high, normal)


@lane_pass
def _freeze(n: int, taken: Floats, normal: Floats, x: Floats, y: Floats, outward: Floats) -> None:
    fill_outward(n, normal, x, y, outward)
    for i in range(len(x)):
        for k in each(n):
            frozen = where(abs(normal[i, k]) == 1, x[i, k], y[i, k] - outward[k] * normal[i, k])
            y[i, k] = where(taken[k] == 2, frozen, y[i, k])


@lane_pass
def _take_euler(
    n: int,
    law: Floats,
    eps: Floats,
    y: Floats,
    drift: Floats,
    noise: Floats,
    dt: Floats,
    dw: Floats,
    euler: Floats,
    moved: Floats,
) -> None:
    fill_euler(n, y, drift, noise, dt, dw, euler)
    for i in range(len(y)):
        for k in each(n):
            close = (law[_TAKEN, k] > 0) & (law[_ROOM, k] < eps[k])
            moved[i, k] = where(close, euler[i, k], moved[i, k])


@lane_pass
def _follow_law(
    n: int,
    law: Floats,
    gap: Floats,
    normal: Floats,
    shared: Floats,
    slot: int,
    seed: Words,
    steps: Ints,
    dt: Floats,
    scratch: Floats,
    x: Floats,
    moved: Floats,
) -> None:
    """Replace the move across the wall. The other components get their share of the change."""
    taken, freedom, shift, scale, mean = 0, scratch[0], scratch[1], scratch[2], scratch[3]
    drawn = scratch[4]
    for k in each(n):
        taken += law[_TAKEN, k] > 0
    if not taken:
        return
    for k in each(n):
        decay = max(-700.0, min(50.0, -law[_PULL, k] * dt[k]))
        change = expm1(decay)
        time, left = dt[k] * where(decay != 0, change / decay, 1.0), max(gap[k], 0.0) * (1 + change)
        scale[k], mean[k] = law[_SLOPE, k] * time / 4, left + law[_PUSH, k] * time
        noisy = (law[_TAKEN, k] > 0) & (scale[k] > 1e-20 * mean[k])
        freedom[k] = where(noisy, 4 * law[_PUSH, k] / law[_SLOPE, k], 1.0)
        shift[k] = where(noisy, left / scale[k], -1.0)
    fill_chi_square(n, freedom, shift, seed, steps, slot, drawn)
    fill_outward(n, normal, x, moved, freedom)
    for i in range(len(x)):
        for k in each(n):
            end = where(shift[k] >= 0, scale[k] * drawn[k], mean[k])
            # Measured from the wall, so that a tiny distance survives rounding.
            aside = moved[i, k] - x[i, k] - shared[i, k] * freedom[k]
            wall = x[i, k] + shared[i, k] * gap[k] + where(abs(normal[i, k]) == 1, 0.0, aside)
            moved[i, k] = where(
                (law[_TAKEN, k] > 0) & (dt[k] > 0), wall - shared[i, k] * end, moved[i, k]
            )
