"""An exact process beside reflecting walls.

A step either keeps off the mirrors; or is short, and bounces; or, at a flat and fixed mirror, is
Gaussian and is pushed back by as much as its bridge went through, which is Skorokhod's rule.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import exp, sqrt

import numpy as np

from ..._callbacks._callback import Callback
from ..._compilation._jit import device
from ..._compilation._vectorise import each, where
from ..._draw._increment import Increment
from ..._draw._keyed import PUSHING, uniform
from ..._draw._laws import GAUSSIAN
from ..._geometry._conditions import NEUMANN, reflects
from ..._geometry._faces import Side
from ..._geometry._probe import APPROACH, NORMAL, Probe, fill_outward
from ..._geometry._regions import Group
from ..._lanes._arithmetic import log
from ..._lanes._paths import Lanes
from ..._lanes._program import Program, copy_rows, lane_pass, least_of, run_passes
from ..._process._dynamics import AVAILABLE, LIMIT, Arithmetic, Geometric, Step
from ..._process._model import Model
from ..._process._motion import NOISE, SCALE, SPEED
from ..._process._room import (
    GAP,
    NOISE_PER_GAP,
    OTHER_NOISE_PER_GAP,
    OTHER_SPEED_PER_GAP,
    SPEED_PER_GAP,
    largest_eps,
)
from ..._scales._problem import Scales
from ..._stream._steps import gaussian_ratio
from ..._types import Floats, Ints, Words
from .._boundary._layer import ReflectingPart, layer_bounds, reflecting_parts, scores_at
from .._boundary._robin import Scoring, variance_across
from .._boundary._specular import add_reflection

# Where bouncing is exact, a step may cross the domain this many times.
_CROSSINGS = 32
# Where a mirror that the Brownian motion sees as curved is compared with its chord.
_CHORD_SHARES = (0.38, 0.79, 1.0)


@dataclass(frozen=True)
class Reflection:
    """A coat whose layer is 0 has no step that may bounce."""

    region: Group
    parts: list[ReflectingPart]
    flux: float | Callback
    pushes: bool = False

    @classmethod
    def of(
        cls, region: Group, model: Model, scales: Scales, flux: float | Callback
    ) -> "Reflection":
        mirrors, parts = region.part(reflects), reflecting_parts(region, scales, bool(flux))
        general, faces = cls(region, parts, flux), list(mirrors.faces())
        flat = not mirrors.has_union and all(face.is_flat and not face.moves for face in faces)
        if general.scores or not flat:
            return general
        sides = all(type(face) is Side for face in faces)
        is_round = model.has_round_noise and (sides or len(faces) == 1)
        if not model.has_drift and (is_round or (sides and "matrix" not in model.parameters)):
            return cls(
                region, [ReflectingPart(mirrors, NEUMANN, _CROSSINGS * scales.thickness)], flux
            )
        if model.kind is Geometric and not sides:
            return general
        has_corners = len({getattr(face, "axis", face) for face in faces}) > 1
        layer = min(part.layer for part in parts) if has_corners else 0.0
        return cls(region, [ReflectingPart(mirrors, NEUMANN, layer)], flux, pushes=True)

    @property
    def scores(self) -> bool:
        return scores_at(self.parts, bool(self.flux))


class Mirrors:
    """The passes for one block, which go before the step is sized, before its draw and after it."""

    def __init__(
        self,
        reflection: Reflection,
        scales: Scales,
        lanes: Lanes,
        walls: Probe,
        dynamics: Arithmetic,
    ) -> None:
        self._reflection, self._scales = reflection, scales
        self._lanes, self._dynamics = lanes, dynamics
        beside = partial(Probe, walls.program, lanes.t, lanes.x, stop=walls.stop, lanes=lanes)
        # A bounce off one coat may turn a step any way towards another.
        options = {
            "isotropic": len(reflection.parts) > 1 and not walls.takes_sides,
            "runner_up": reflection.pushes,
        }
        self._measured = []
        for part in reflection.parts:
            self._probe = part.region.measure(beside(motion=walls.motion, normals=True, **options))  # type: ignore[arg-type]
            self._along = walls.motion.add_along(walls.program, self._probe.nearest[NORMAL:])[0]
            length = part.add_length(lanes, self._probe, self._along[NOISE], scales.delta)
            self._measured.append((self._probe, self._along, length))
        self._before, self._others = lanes.rows(len(lanes.x)), np.zeros_like(walls.reach)
        self._window, self._time, self._began = lanes.rows(2), lanes.rows(), lanes.rows(1)

    def add_room(self, program: Program, step: Step, reach: Floats) -> None:
        """Narrow `reach`, which so far is that of the absorbing walls."""
        program.add(copy_rows, step.x, self._before)
        if self._reflection.scores:
            program.add(copy_rows, step.t[None], self._began)
        if self._reflection.pushes:
            program.add(_all_but_nearest, reach, self._probe.reach, self._others)
        for probe, along, length in self._measured:
            bounds = probe.motion.overall, along, probe.nearest[APPROACH]
            program.add(_narrow, probe.reach, *bounds, length, self._scales.breadth, reach)
        if not self._reflection.pushes:
            return
        own, dim = replace(step, window=self._window), self._dynamics.motion.noise_dim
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
            t, clock, gain = lanes.rows(), lanes.rows(), lanes.rows(fill=1)
            trial = Step(t, lanes.rows(len(step.x)), step.window, clock, 0 * step.dw, gain)
            trials.add(_start_trial, step.t, step.x, self._time, share, t, trial.x, clock)
            self._dynamics.add_move(trials, trial)
            trials.add(_gap_after, *self._mirror, step.x, trial.x, gain, row)
        program.add(
            _straighten, trials, self._probe.reach[GAP], seen, self._scales.delta, self._time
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

    def add_return(self, program: Program, step: Step, scores: Floats | None) -> None:
        lanes, (gap, normal) = self._lanes, self._mirror
        if self._reflection.pushes:
            end, drawn = lanes.rows(), (lanes.seed, lanes.steps, self._time, self._along[NOISE])
            program.add(_gap_after, gap, normal, self._before, step.x, step.gain, end)
            in_logs = isinstance(self._dynamics, Geometric)
            program.add(_push, *drawn, gap, end, normal, step.gain, in_logs, self._before, step.x)
        reflection = self._reflection
        if not reflection.parts[0].layer:
            return
        gap = least_of(program, *(probe.reach[GAP] for probe, _, _ in self._measured))
        own = Scoring(self._add_variance, reflection.flux, scores, self._began[0])
        scoring, ends = own if reflection.scores else None, (self._before, gap, step.t, step.x)
        add_reflection(program, lanes, reflection.region, self._scales, scoring, *ends)

    def _add_variance(self, program: Program, contacts: Floats, out: Floats) -> None:
        motion = self._dynamics.motion
        start = self._before[: None if isinstance(self._dynamics, Geometric) else 0]
        program.add(
            variance_across,
            contacts,
            True,
            motion.axes[SCALE],
            motion.matrix,
            motion.rate,
            start,
            out,
        )


@lane_pass
def _all_but_nearest(n: int, walls: Floats, mirrors: Floats, others: Floats) -> None:
    for k in each(n):
        others[NOISE_PER_GAP, k] = max(walls[NOISE_PER_GAP, k], mirrors[OTHER_NOISE_PER_GAP, k])
        others[SPEED_PER_GAP, k] = max(walls[SPEED_PER_GAP, k], mirrors[OTHER_SPEED_PER_GAP, k])


@lane_pass
def _narrow(
    n: int,
    mirrors: Floats,
    overall: Floats,
    along: Floats,
    approach: Floats,
    length: Floats,
    breadth: float,
    reach: Floats,
) -> None:
    """Keep off the mirrors or within the layer, whichever leaves more room."""
    for k in each(n):
        noise_per_gap, speed_per_gap, layer = (
            mirrors[NOISE_PER_GAP, k],
            mirrors[SPEED_PER_GAP, k],
            length[k],
        )
        speed = along[SPEED, k] + abs(approach[k])
        short, brief = layer_bounds(layer, breadth, overall[NOISE, k], along[NOISE, k], speed)
        brief = max(brief, overall[SPEED, k] / layer)
        bounces = (layer > 0) & (
            largest_eps(short, brief, 1.0) > largest_eps(noise_per_gap, speed_per_gap, 1.0)
        )
        reach[NOISE_PER_GAP, k] = max(reach[NOISE_PER_GAP, k], where(bounces, short, noise_per_gap))
        reach[SPEED_PER_GAP, k] = max(reach[SPEED_PER_GAP, k], where(bounces, brief, speed_per_gap))


@lane_pass
def _push_time(n: int, others: Floats, available: Floats, ratio: float, time: Floats) -> None:
    for k in each(n):
        longest = (
            largest_eps(others[NOISE_PER_GAP, k] * sqrt(ratio), others[SPEED_PER_GAP, k], 1.0) ** 2
        )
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
    fill_outward(n, normal, before, x, end)
    for k in each(n):
        end[k] = (gap[k] - end[k]) / gain[k]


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
            early, late = seen[0, k] - _CHORD_SHARES[0] * rise, seen[1, k] - _CHORD_SHARES[1] * rise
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
                u, variance = uniform(seed[k], steps[k], PUSHING), (noise[k] / start) ** 2 * time[k]
                x[i, k] *= exp(-side * _depth(ends[0], ends[1], variance, u))
