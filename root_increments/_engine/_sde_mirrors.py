"""An SDE beside a reflecting wall.

Where the noise stays alive at the wall, a short step is taken and bounces. Where it dies out,
bouncing would add mass. There the distance y is locally the square-root process
``dy = (push - pull y) dt + sqrt(slope y) dW``, and is drawn from that process's own law.
"""

from math import exp, expm1, sqrt

import numpy as np

from .._curve._frame import ROUNDING, Frame
from .._draw._keyed import AT_WALL, normals, uniform
from .._geometry._probe import APPROACH, NORMAL, Probe
from .._geometry._regions import Group
from .._jit import device
from .._lanes._arithmetic import log
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass, run_passes
from .._process._motion import NOISE
from .._process._reach import FACE, GAP, TIGHT, URGENT, largest_eps
from .._scheme._stages import Stages
from .._types import Floats, Ints, Words
from .._vectorise import each
from ._bounce import default_layer, layer_bounds

# The share of the room that a step may use; the rest is for the scheme's higher terms.
SAFETY = 0.8
# The wall's own law takes over within this many steps of it.
_ZONE = 3.0
_ROOM, _DEPTH, _TAKEN, _SLOPE, _PUSH, _PULL = range(6)


class SdeMirror:
    """Adds a pass that lowers `gap` to the distance from this mirror."""

    def __init__(
        self,
        probe: Probe,
        mirrors: Group,
        frame: Frame,
        lanes: Lanes,
        max_time: float,
        ito: bool,
        gap: Floats,
    ) -> None:
        self._probe, self._lanes, self._ito = probe, lanes, ito
        self._scales = default_layer(mirrors, frame), frame.extent, max_time
        self._law, self._shared, self._point = (
            lanes.rows(6),
            lanes.rows(len(lanes.x)),
            lanes.rows(len(lanes.x)),
        )
        near = probe.nearest[NORMAL:], max_time, 1e-3 * frame.delta
        probe.program.add(_aim, probe.reach, *near, lanes.x, self._law, self._point, gap)

    def add_eps(self, step: Stages, wanted: Floats, eps: Floats) -> None:
        """Look at f and G at a second distance from the wall, in waves where a lane is near it."""
        probe, main, step.program = self._probe, step.program, Program()
        point = step.inside(self._point, step.t)
        there = step.drift_at(point, step.t, True), step.noise_at(point, step.t, True)
        looks, step.program = step.program, main
        mirror = (
            probe.reach[GAP],
            probe.nearest,
            probe.motion.overall[NOISE],
            self._scales,
            self._ito,
        )
        main.add(
            _plan,
            wanted,
            looks,
            *mirror,
            step.drift,
            step.noise,
            *there,
            self._law,
            self._shared,
            eps,
        )

    def add_law(self, step: Stages) -> None:
        lanes, probe = self._lanes, self._probe
        mirror = self._law, probe.reach, probe.nearest[NORMAL:], self._shared
        step.program.add(
            _follow_law, *mirror, lanes.seed, lanes.steps, step.dt, lanes.x, step.moved
        )


@device
def along_normal(normal: Floats, drift: Floats, noise: Floats, k: int) -> tuple[float, float]:
    """Return the drift away from the wall, and the variance across it."""
    inward = variance = 0.0
    for i in range(len(normal)):
        inward -= normal[i, k] * drift[i, k]
    for j in range(noise.shape[1]):
        across = 0.0
        for i in range(len(normal)):
            across += normal[i, k] * noise[i, j, k]
        variance += across * across
    return inward, variance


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
        law[_ROOM, k] = SAFETY * largest_eps(reach[TIGHT, k], reach[URGENT, k], max_time)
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
    wanted: Floats,
    looks: Ints,
    gap: Floats,
    nearest: Floats,
    any_noise: Floats,
    scales: tuple[float, float, float],
    ito: bool,
    drift: Floats,
    noise: Floats,
    other_drift: Floats,
    other_noise: Floats,
    law: Floats,
    shared: Floats,
    eps: Floats,
) -> None:
    near, normal, (layer, extent, max_time) = 0, nearest[NORMAL:], scales
    for k in each(n):
        law[_TAKEN, k] = 0.0
        near += law[_ROOM, k] < _ZONE * wanted[k]
    if near:
        run_passes(looks, n)
    for k in range(n if near else 0):
        if not law[_ROOM, k] < _ZONE * wanted[k]:
            continue
        inward, variance = along_normal(normal, drift, noise, k)
        other_inward, other_variance = along_normal(normal, other_drift, other_noise, k)
        deeper, apart = law[_DEPTH, k] > gap[k], gap[k] - law[_DEPTH, k]
        low, high = (variance, other_variance) if deeper else (other_variance, variance)
        if not low <= high / 2:
            speed = abs(inward) + abs(nearest[APPROACH, k])
            tight, urgent = layer_bounds(layer, extent, any_noise[k], sqrt(variance), speed)
            eps[k] = min(eps[k], max(law[_ROOM, k], largest_eps(tight, urgent, max_time)))
            continue
        slope = high / max(gap[k], law[_DEPTH, k])
        pull = 0.0 if deeper else (other_inward - inward) / apart
        push = inward + pull * gap[k] + (0.0 if ito else slope / 4)
        if push < 0:  # the drift does not lead off the wall, so it can only bring the path nearer
            push, pull = 0.0, (pull * gap[k] - push) / max(gap[k], 1e-100)
        law[_TAKEN, k], law[_SLOPE, k], law[_PUSH, k], law[_PULL, k] = 1.0, slope, push, pull
        _regress(normal, other_noise if deeper else noise, high, k, shared)


@device
def _regress(normal: Floats, noise: Floats, variance: float, k: int, shared: Floats) -> None:
    """Find how much of the noise across the wall each component shares."""
    for i in range(len(normal)):
        shared[i, k] = 0.0 if variance > 0 else normal[i, k]
    for j in range(noise.shape[1] if variance > 0 else 0):
        across = 0.0
        for i in range(len(normal)):
            across += normal[i, k] * noise[i, j, k]
        for i in range(len(normal)):
            shared[i, k] += noise[i, j, k] * across / variance
    for i in range(len(normal)):
        shared[i, k] = normal[i, k] if abs(normal[i, k]) == 1 else shared[i, k]


@device
def _chi_square(freedom: float, shift: float, seed: np.uint64, step: int, slot: int) -> float:
    """Draw from the noncentral law. Two more degrees of freedom stand for any Poisson count but 0.

    The central part is a gamma variable, by Marsaglia and Tsang's method.
    """
    total, shift = 0.0, shift + 2 * log(uniform(seed, step, slot))
    if shift > 0:
        first, second = normals(seed, step, slot + 1)
        total = (first + sqrt(shift)) ** 2 + second * second
    power = 2 * log(uniform(seed, step, slot + 3)) / freedom
    if not power > -700 or exp(power) < 1e-17 * total / (40 + freedom):
        return total
    mode, cube = freedom / 2 + 2 / 3, 1.0
    for own in range(slot + 4, slot + 64, 3):
        normal, u = normals(seed, step, own)[0], uniform(seed, step, own + 2)
        cube = max(1 + normal / sqrt(9 * mode), 1e-100) ** 3
        if u < 1 - 0.0331 * normal**4 or log(u) < normal**2 / 2 + mode * (1 - cube + log(cube)):
            break
    return total + 2 * mode * cube * exp(power)


@lane_pass
def _follow_law(
    n: int,
    law: Floats,
    reach: Floats,
    normal: Floats,
    shared: Floats,
    seed: Words,
    steps: Ints,
    dt: Floats,
    x: Floats,
    moved: Floats,
) -> None:
    for k in range(n):
        if not (law[_TAKEN, k] and dt[k] > 0):
            continue
        gap, decay = max(reach[GAP, k], 0.0), min(-law[_PULL, k] * dt[k], 50.0)
        change = expm1(decay)
        time, left = dt[k] * (change / decay if decay else 1.0), gap * (1 + change)
        scale, end = law[_SLOPE, k] * time / 4, left + law[_PUSH, k] * time
        if scale > 1e-20 * end:
            slot = AT_WALL + 64 * (1 + int(reach[FACE, k]) % 4096)
            freedom = 4 * law[_PUSH, k] / law[_SLOPE, k]
            end = scale * _chi_square(freedom, left / scale, seed[k], steps[k], slot)
        outward = 0.0
        for i in range(len(x)):
            outward += normal[i, k] * (moved[i, k] - x[i, k])
        for i in range(len(x)):
            # Measured from the wall, so that a tiny distance survives rounding.
            aside = moved[i, k] - x[i, k] - shared[i, k] * outward
            wall = x[i, k] + shared[i, k] * gap + (0.0 if abs(normal[i, k]) == 1 else aside)
            moved[i, k] = wall - shared[i, k] * end
