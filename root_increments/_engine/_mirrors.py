"""An exact process beside reflecting walls.

A step either keeps off the mirrors; or is short, and bounces; or, at a flat and fixed mirror, is
Gaussian and is pushed back by as much as its bridge went through, which is Skorokhod's rule.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import exp, inf, sqrt

import numpy as np

from .._curve._frame import Frame
from .._draw._increment import Increment
from .._draw._keyed import PUSHING, uniform
from .._draw._shapes import GAUSSIAN
from .._geometry._faces import Side
from .._geometry._parameter import Constant
from .._geometry._probe import APPROACH, NORMAL, Probe
from .._geometry._regions import Face, Group
from .._jit import device
from .._lanes._arithmetic import log
from .._lanes._paths import Lanes
from .._lanes._program import Program, copy_rows, lane_pass, run_passes
from .._process._dynamics import AVAILABLE, LIMIT, Arithmetic, Geometric, Step
from .._process._model import Model
from .._process._motion import NOISE, SPEED
from .._process._reach import GAP, OTHER_TIGHT, OTHER_URGENT, TIGHT, URGENT, largest_eps
from .._stream._steps import gaussian_ratio
from .._types import Floats, Ints, Words
from .._vectorise import each
from ._bounce import Bounce, default_layer, layer_bounds

# Where bouncing is exact, a step may cross the domain this many times.
_PUSHINGS = 32
# Where a mirror that the Brownian motion sees as curved is compared with its chord.
_CHORD_SHARES = (0.38, 0.79, 1.0)


@dataclass(frozen=True)
class Reflection:
    """`layer` is the length of a step that may bounce, or 0 if none does."""

    region: Group
    layer: float
    pushes: bool

    @classmethod
    def of(cls, region: Group, model: Model, frame: Frame) -> "Reflection":
        faces = list(region.faces())
        flat = not region.has_union and all(face.is_flat and not face.moves for face in faces)
        sides = flat and all(type(face) is Side for face in faces)
        by_axis = sides and "matrix" not in model.parameters
        has_images = by_axis or (model.has_round_noise and (sides or (flat and len(faces) == 1)))
        if has_images and not model.has_drift:
            return cls(region, _PUSHINGS * _narrowest(faces), False)
        pushes = sides if model.kind is Geometric else flat
        has_corners = len(faces) > 1 and len({getattr(face, "axis", face) for face in faces}) > 1
        if pushes and not has_corners:
            return cls(region, 0.0, True)
        return cls(region, default_layer(region, frame), pushes)


def _narrowest(faces: list[Face]) -> float:
    levels: dict[int, list[float]] = {}
    for face in faces:
        if isinstance(face, Side) and isinstance(face.level, Constant):
            inner = levels.setdefault(face.axis, [inf, inf])
            inner[face.sign > 0] = min(inner[face.sign > 0], face.sign * face.level.value.item())
    return min(map(sum, levels.values()), default=inf)


class Mirrors:
    """The passes for one block, which go before the step is sized, before its draw and after it."""

    def __init__(
        self, reflection: Reflection, frame: Frame, lanes: Lanes, walls: Probe, dynamics: Arithmetic
    ) -> None:
        self._reflection, self._frame, self._lanes, self._dynamics = (
            reflection,
            frame,
            lanes,
            dynamics,
        )
        beside = partial(Probe, walls.program, lanes.t, lanes.x, stop=walls.stop, lanes=lanes)
        probe = beside(motion=walls.motion, normals=True, runner_up=True)
        self._probe = reflection.region.measure(probe)
        self._along = walls.motion.add_along(walls.program, probe.nearest[NORMAL:])[0]
        self._before, self._others = lanes.rows(len(lanes.x)), np.zeros_like(walls.reach)
        self._window, self._time = lanes.rows(2), lanes.rows()

    def add_room(self, program: Program, step: Step, reach: Floats) -> None:
        """Narrow `reach`, which so far is that of the absorbing walls."""
        probe, layer = self._probe, self._reflection.layer
        bounds = probe.motion.overall, self._along, probe.nearest[APPROACH]
        program.add(_narrow, probe.reach, *bounds, layer, self._frame.extent, reach, self._others)
        program.add(copy_rows, step.x, self._before)
        if not self._reflection.pushes:
            return
        own, dim = replace(step, window=self._window), probe.motion.noise_dim
        program.add(copy_rows, step.window, self._window)
        self._dynamics.add_clock(program, own, self._others)
        # The pushed path stays within its range, and not merely within its reach.
        ratio = gaussian_ratio.py_func(dim) + (5 if dim == 1 else 80)
        program.add(_push_time, self._others, self._window[AVAILABLE], ratio, self._time)
        if not self._dynamics.sees_straight_walls:
            self._add_straightening(program, own)

    def _add_straightening(self, program: Program, step: Step) -> None:
        lanes, trials = self._lanes, Program()
        seen = lanes.rows(len(_CHORD_SHARES))
        for share, row in zip(_CHORD_SHARES, seen, strict=True):
            t, clock, gain = lanes.rows(), lanes.rows(), np.ones(lanes.stride)
            trial = Step(t, lanes.rows(len(step.x)), step.window, clock, 0 * step.dw, gain)
            trials.add(_start_trial, step.t, step.x, self._time, share, t, trial.x, clock)
            self._dynamics.add_move(trials, trial)
            trials.add(_gap_after, *self._mirror, step.x, trial.x, gain, row)
        program.add(
            _straighten, trials, self._probe.reach[GAP], seen, self._frame.delta, self._time
        )

    @property
    def _mirror(self) -> tuple[Floats, Floats]:
        return self._probe.reach[GAP], self._probe.nearest[NORMAL:]

    def add_choice(self, program: Program, step: Step, increment: Increment) -> None:
        if self._reflection.pushes:
            own = self._time, self._window
            program.add(
                _prefer_push, *own, increment.dim, step.window, increment.shape, increment.square
            )

    def add_return(self, program: Program, step: Step) -> None:
        lanes, (gap, normal) = self._lanes, self._mirror
        if self._reflection.pushes:
            end, drawn = lanes.rows(), (lanes.seed, lanes.steps, self._time, self._along[NOISE])
            program.add(_gap_after, gap, normal, self._before, step.x, step.gain, end)
            in_logs = isinstance(self._dynamics, Geometric)
            program.add(_push, *drawn, gap, end, normal, step.gain, in_logs, self._before, step.x)
        if self._reflection.layer:
            bounce = Bounce(lanes, self._reflection.region, self._frame)
            bounce.add(program, step.t, self._before, gap, step.x, must=True)


@lane_pass
def _narrow(
    n: int,
    mirrors: Floats,
    overall: Floats,
    along: Floats,
    approach: Floats,
    layer: float,
    extent: float,
    reach: Floats,
    others: Floats,
) -> None:
    """Give `reach` the mirrors or the layer, and `others` all but the nearest mirror."""
    for k in each(n):
        others[TIGHT, k] = max(reach[TIGHT, k], mirrors[OTHER_TIGHT, k])
        others[URGENT, k] = max(reach[URGENT, k], mirrors[OTHER_URGENT, k])
    for k in each(n):
        tight, urgent, speed = (
            mirrors[TIGHT, k],
            mirrors[URGENT, k],
            along[SPEED, k] + abs(approach[k]),
        )
        short = layer_bounds(layer, extent, overall[NOISE, k], along[NOISE, k], speed)
        short = short[0], max(short[1], overall[SPEED, k] / layer)
        bounces = (layer > 0) & (
            largest_eps(short[0], short[1], 1.0) > largest_eps(tight, urgent, 1.0)
        )
        reach[TIGHT, k] = max(reach[TIGHT, k], short[0] if bounces else tight)
        reach[URGENT, k] = max(reach[URGENT, k], short[1] if bounces else urgent)


@lane_pass
def _push_time(n: int, others: Floats, available: Floats, ratio: float, time: Floats) -> None:
    for k in each(n):
        longest = largest_eps(others[TIGHT, k] * sqrt(ratio), others[URGENT, k], 1.0) ** 2
        time[k] = min(available[k], longest)


@lane_pass
def _start_trial(
    n: int,
    t: Floats,
    x: Floats,
    time: Floats,
    share: float,
    own_t: Floats,
    own_x: Floats,
    clock: Floats,
) -> None:
    for k in each(n):
        own_t[k], clock[k] = t[k], share * time[k]
    for i in range(len(x)):
        for k in each(n):
            own_x[i, k] = x[i, k]


@lane_pass
def _gap_after(
    n: int, gap: Floats, normal: Floats, before: Floats, x: Floats, gain: Floats, end: Floats
) -> None:
    """Find the distance to the mirror's plane after a move, as the Brownian motion sees it."""
    for k in each(n):
        end[k] = gap[k]
    for i in range(len(x)):
        for k in each(n):
            end[k] -= normal[i, k] * (x[i, k] - before[i, k])
    for k in each(n):
        end[k] /= gain[k]


@lane_pass
def _straighten(
    n: int, trials: Ints, gap: Floats, seen: Floats, delta: float, time: Floats
) -> None:
    """Shorten the step until the mirror is within delta of its chord."""
    for _ in range(30):
        run_passes(trials, n)
        shortened = 0
        for k in each(n):
            rise = seen[2, k] - gap[k]
            early, late = (
                seen[0, k] - _CHORD_SHARES[0] * rise,
                seen[1, k] - _CHORD_SHARES[1] * rise,
            )
            bulge = max(abs(early - gap[k]), abs(late - gap[k]))
            time[k] *= 0.9 * sqrt(delta / bulge) if bulge > delta else 1.0
            shortened += bulge > delta
        if not shortened:
            break


@lane_pass
def _prefer_push(
    n: int, time: Floats, own: Floats, dim: int, window: Floats, shape: Ints, square: Floats
) -> None:
    """Take the pushed step where it outlasts the other. `time` is left at 0 where it does not."""
    for k in each(n):
        pushed = (time[k] * (dim + 2) >= square[k]) & (
            (time[k] > 0) | (own[LIMIT, k] > window[LIMIT, k])
        )
        shape[k], square[k] = (GAUSSIAN, time[k]) if pushed else (shape[k], square[k])
        window[LIMIT, k] = own[LIMIT, k] if pushed else window[LIMIT, k]
        window[AVAILABLE, k] = own[AVAILABLE, k] if pushed else window[AVAILABLE, k]
        time[k] = max(time[k], 1e-300) if pushed else 0.0


@device
def _depth(start: float, end: float, variance: float, u: float) -> float:
    """Return how far below 0 a bridge goes."""
    return max(sqrt((start - end) ** 2 - 2 * variance * log(u)) - start - end, 0.0) / 2


@lane_pass
def _push(
    n: int,
    seed: Words,
    steps: Ints,
    time: Floats,
    noise: Floats,
    gap: Floats,
    end: Floats,
    normal: Floats,
    gain: Floats,
    in_logs: bool,
    before: Floats,
    x: Floats,
) -> None:
    for k in each(n):
        depth = _depth(gap[k], end[k], noise[k] ** 2 * time[k], uniform(seed[k], steps[k], PUSHING))
        end[k] = depth * gain[k] if time[k] > 0 else 0.0
    for i in range(len(x)):
        for k in each(0 if in_logs else n):
            x[i, k] -= end[k] * normal[i, k]
        for k in range(n if in_logs else 0):
            side, start = normal[i, k], before[i, k]
            level = start + side * gap[k]
            if side != 0 and time[k] > 0 and level > 0:
                ends = side * log(level / start), side * log(level / x[i, k])
                u, variance = (
                    uniform(seed[k], steps[k], PUSHING),
                    (noise[k] / start) ** 2 * time[k],
                )
                x[i, k] *= exp(-side * _depth(ends[0], ends[1], variance, u))
