"""An SDE beside a reflecting wall.

Where the noise stays alive at the wall, a short step is taken and bounces. Where it dies out,
bouncing would add mass. There the distance y is locally the Cox-Ingersoll-Ross (CIR) process
``dy = (push - pull y) dt + sqrt(slope y) dW``, and is drawn from that process's own law.
"""

from math import inf, sqrt
from typing import NamedTuple

from ..._compilation._vectorise import each, where
from ..._draw._chi_square import SLOTS, fill_chi_square
from ..._draw._keyed import AT_WALL
from ..._geometry._located import Points, fill_outward
from ..._geometry._regions import Measured
from ..._lanes._arithmetic import expm1
from ..._lanes._paths import Lanes, PathState
from ..._lanes._program import Program, if_any, lane_pass, run_passes
from ..._process._motion import HUGE, Motion
from ..._process._room import largest_eps
from ..._scales._problem import Scales
from ..._scales._rounding import ROUNDING
from ..._scheme._evaluator import Start
from ..._scheme._schemes import add_euler_move
from ..._scheme._stages import Stages, Trial
from ..._types import Floats
from .._boundary._layer import DriftLength, ReflectingPart, layer_bounds
from ._frozen_motion import SAFETY, Across, add_across

# The wall is looked at closely from within this many steps of it.
_ZONE = 3.0
# f and G are compared with their values this many times nearer to the wall.
_NEARER = 100
# A lane within this share of delta, or this many roundings, is on the wall, and looks further off.
_ON_WALL, _ROUNDINGS = 1e-3, 128
# The variance counts as proportional to the distance if it is so to within this share, or from a
# lane on the wall, to within the second share of its value further off.
_PROPORTIONAL, _PROPORTIONAL_ON_WALL = 0.2, 1 / 50
# The CIR law leaves out the bend of the variance, which costs a bias in proportion to its step. So
# slope * eps**2 is at most this share of the domain's thickness.
_SPREAD = 0.005
# How a lane moves across the wall: by the scheme; by the CIR law; or by that law, which is seen to
# hold all the way to the wall.
_BY_SCHEME, _BY_LAW, _BY_EXACT_LAW = 0.0, 1.0, 2.0


class _Look(NamedTuple):
    """A second point on each lane's normal."""

    point: Floats  # (d, k)
    depth: Floats  # its distance from the wall
    clear_eps: Floats  # the largest eps that keeps off the wall


class _Seen(NamedTuple):
    """The motion across the wall, at the lane and at its second point."""

    look: _Look
    here: Across
    there: Across


class _Cir(NamedTuple):
    """The law of the distance from the wall."""

    use: Floats
    slope: Floats
    push: Floats
    pull: Floats
    shares: Floats  # (d, k): how much each component moves along with the outward move


class _Lengths(NamedTuple):
    layer: Floats
    any_noise: Floats
    by_drift: DriftLength
    spread: float  # the most that slope * eps**2 may be
    max_time: float


class _ChiSquare(NamedTuple):
    """The distance after the step is `end`: scale * drawn, or `mean` where there is no noise."""

    freedom: Floats
    shift: Floats  # the noncentrality; negative where nothing is drawn
    scale: Floats
    mean: Floats
    drawn: Floats
    end: Floats


class ReflectingWall:
    """Making one adds the passes that measure it, and that lower `gap` to its distance."""

    def __init__(
        self,
        part: ReflectingPart,
        scales: Scales,
        lanes: Lanes,
        points: Points,
        motion: Motion,
        gap: Floats,
        max_time: float,
    ) -> None:
        program, rows, dim = points.program, lanes.rows, len(lanes.x)
        self._lanes, self._wall = (
            lanes,
            part.region.add_room(points._replace(need_normals=True), motion),
        )
        noise = rows()
        if part.condition.reactivity:
            noise = motion.add_along(program, rows, self._wall.nearest.normal).bounds.noise
        layer = part.add_length(points, self._wall, noise, motion.rate, scales.delta)
        self._lengths = _Lengths(
            layer,
            motion.overall.noise,
            part.by_drift,
            _SPREAD * part.factor**2 * scales.thickness,
            max_time,
        )
        self._look = _Look(rows(dim), rows(), rows())
        self._law = _Cir(rows(), rows(), rows(), rows(), rows(dim))
        program.add(_aim, self._wall, max_time, _ON_WALL * scales.delta, lanes.x, self._look, gap)

    def add_plan(self, stages: Stages, ito: bool, largest: Floats) -> Floats:
        """Return a cap on eps. Where a lane is near, look at f and G at a second depth."""
        look, normal, start = self._look, self._wall.nearest.normal, stages.evaluator.start
        looking = stages._replace(program=Program())
        drift = looking.drift_at(look.point, start.t)
        noise = stages.evaluator.add_noise(looking.program, look.point, start.t)
        seen = _Seen(
            look,
            add_across(looking.program, normal, start.drift, stages.evaluator.noise, True),
            add_across(looking.program, normal, drift, noise, True),
        )
        cap = self._lanes.rows()
        stages.program.add(
            _plan, largest, looking.program, self._wall, seen, self._lengths, ito, self._law, cap
        )
        return cap

    def add_freezing(self, program: Program, y: Floats) -> None:
        """Where the wall's law holds, a move across the wall is no reason to shorten the step."""
        program.add(
            _freeze, self._law, self._wall.nearest.normal, self._lanes.x, y, self._lanes.rows()
        )

    def add_plain_move(self, stages: Stages, eps: Floats, frozen: bool) -> None:
        """A scheme's differences of G mean nothing across a root, so Euler's step serves there.

        If its stages were `frozen` wherever the law is exact, it took no such differences there.
        """
        if len(moved := stages.step.moved) > 1:
            taking = stages._replace(program=Program())
            add_euler_move(taking, euler := self._lanes.rows(len(moved)))
            taking.program.add(_take_euler, self._law, self._look, eps, frozen, euler, moved)
            stages.program.add(if_any, self._law.use, taking.program)

    def add_law(self, stages: Stages, number: int, frozen: bool) -> None:
        """`number` tells the walls of one problem apart, so that each has draws of its own."""
        (rows, paths), start, step = (
            (self._lanes.rows, self._lanes.state),
            stages.evaluator.start,
            stages.step,
        )
        chi, slot, drawing = _ChiSquare(*rows(6)), AT_WALL + SLOTS * (1 + number), Program()
        drawing.add(_draw_distance, self._law, self._wall, slot, paths, step.dt, chi)
        if frozen and len(start.y) > 1:
            drawing.add(
                _midway, self._law, self._wall, start.y, chi.end, point := rows(len(start.y))
            )
            drift = stages._replace(program=drawing).drift_at(point, start.t)
            kick = stages.evaluator.add_noise(drawing, point, start.t).times(drawing, step.dw)
            first_kick = stages.evaluator.noise.times(drawing, step.dw)
            drawing.add(_use_midway, self._law, start, first_kick, drift, kick, step)
        drawing.add(_replace_move, self._law, self._wall, chi.end, start.y, rows(), step)
        stages.program.add(if_any, self._law.use, drawing)


@lane_pass
def _aim(
    n: int, wall: Measured, max_time: float, shallowest: float, x: Floats, look: _Look, gap: Floats
) -> None:
    """Choose a point _NEARER times nearer to the wall or, for a lane on it, that much further."""
    room, normal, depth = wall.room, wall.nearest.normal, look.depth
    for k in each(n):
        look.clear_eps[k] = SAFETY * largest_eps(
            room.noise_per_gap[k], room.speed_per_gap[k], max_time
        )
        depth[k], gap[k] = shallowest, min(gap[k], room.gap[k])
    for i in range(len(x)):
        for k in each(n):
            depth[k] += _ROUNDINGS * ROUNDING * abs(normal[i, k] * x[i, k])
    for k in each(n):
        depth[k] = room.gap[k] / _NEARER if room.gap[k] > depth[k] else _NEARER * depth[k]
    for i in range(len(x)):
        for k in each(n):
            shift = room.gap[k] - depth[k] if room.gap[k] < HUGE else 0.0
            look.point[i, k] = x[i, k] + shift * normal[i, k]


@lane_pass
def _plan(
    n: int,
    largest: Floats,
    looking: Program,
    wall: Measured,
    seen: _Seen,
    lengths: _Lengths,
    ito: bool,
    law: _Cir,
    cap: Floats,
) -> None:
    """The noise dies out if the variance at the nearer point is under half that at the further.

    Then slope = variance / distance, and the inward drift is push - pull * distance through both
    points. Otherwise `cap` keeps a step that may bounce within the layer.
    """
    (look, here, there), gap, near = seen, wall.room.gap, 0
    for k in each(n):
        law.use[k], cap[k] = _BY_SCHEME, inf
        near += look.clear_eps[k] < _ZONE * largest[k]
    if not near:
        return
    run_passes(looking, n)
    for k in each(n):
        depth, inward, variance = look.depth[k], here.inward[k], here.variance[k]
        on_wall, is_near = depth > gap[k], look.clear_eps[k] < _ZONE * largest[k]
        low, high = (
            where(on_wall, variance, there.variance[k]),
            where(on_wall, there.variance[k], variance),
        )
        slope = high / max(gap[k], depth)
        law_eps = sqrt(lengths.spread / slope)
        dies = is_near & (low <= high / 2) & ~(look.clear_eps[k] > _ZONE * law_eps)
        pull = where(on_wall, 0.0, (there.inward[k] - inward) / (gap[k] - depth))
        push = inward + pull * gap[k] + where(ito, 0.0, slope / 4)
        # A drift that does not lead off the wall can only bring the path nearer.
        law.pull[k] = where(push < 0, (pull * gap[k] - push) / max(gap[k], 1e-100), pull)
        law.slope[k], law.push[k] = slope, max(push, 0.0)
        allowed = _PROPORTIONAL * low + where(on_wall, high * _PROPORTIONAL_ON_WALL, 0.0)
        is_proportional = abs(low - slope * min(gap[k], depth)) <= allowed
        law.use[k] = where(dies, where(is_proportional, _BY_EXACT_LAW, _BY_LAW), _BY_SCHEME)
        closing = abs(inward) + abs(wall.nearest.approach[k])
        noise, speed = layer_bounds(
            lengths.layer[k], lengths.by_drift, lengths.any_noise[k], sqrt(variance), closing
        )
        bouncing = max(look.clear_eps[k], largest_eps(noise, speed, lengths.max_time))
        cap[k] = where(dies, law_eps, where(is_near, bouncing, inf))
    for i in range(len(law.shares)):
        for k in each(n):
            normal, on_wall = wall.nearest.normal[i, k], look.depth[k] > gap[k]
            high = where(on_wall, there.variance[k], here.variance[k])
            covariance = where(on_wall, there.covariance[i, k], here.covariance[i, k])
            law.shares[i, k] = where((high > 0) & (abs(normal) < 1), covariance / high, normal)


@lane_pass
def _freeze(n: int, law: _Cir, normal: Floats, x: Floats, y: Floats, outward: Floats) -> None:
    """Take the part along the normal out of y - x, where the law is exact. Points are (d, k)."""
    fill_outward(n, normal, x, y, outward)
    for i in range(len(x)):
        for k in each(n):
            frozen = where(abs(normal[i, k]) == 1, x[i, k], y[i, k] - outward[k] * normal[i, k])
            y[i, k] = where(law.use[k] == _BY_EXACT_LAW, frozen, y[i, k])


@lane_pass
def _take_euler(
    n: int, law: _Cir, look: _Look, eps: Floats, frozen: bool, euler: Floats, moved: Floats
) -> None:
    """moved = euler, both (d, k), where the law is used and the step could reach the wall."""
    for i in range(len(euler)):
        for k in each(n):
            is_rough = (law.use[k] == _BY_LAW) | ((law.use[k] == _BY_EXACT_LAW) & (not frozen))
            close = is_rough & (look.clear_eps[k] < eps[k])
            moved[i, k] = where(close, euler[i, k], moved[i, k])


@lane_pass
def _draw_distance(
    n: int, law: _Cir, wall: Measured, slot: int, paths: PathState, dt: Floats, chi: _ChiSquare
) -> None:
    """With h = (1 - exp(-pull dt)) / pull, the new distance is slope h / 4 times a chi-square.

    That has 4 push / slope degrees of freedom, and the noncentrality 4 gap exp(-pull dt) / (slope
    h).
    """
    for k in each(n):
        decay = max(-700.0, min(50.0, -law.pull[k] * dt[k]))
        change = expm1(decay)
        time, left = (
            dt[k] * where(decay != 0, change / decay, 1.0),
            max(wall.room.gap[k], 0.0) * (1 + change),
        )
        chi.scale[k], chi.mean[k] = law.slope[k] * time / 4, left + law.push[k] * time
        noisy = (law.use[k] != _BY_SCHEME) & (chi.scale[k] > 1e-20 * chi.mean[k])
        chi.freedom[k] = where(noisy, 4 * law.push[k] / law.slope[k], 1.0)
        chi.shift[k] = where(noisy, left / chi.scale[k], -1.0)
    fill_chi_square(n, chi.freedom, chi.shift, paths.seed, paths.steps, slot, chi.drawn)
    for k in each(n):
        chi.end[k] = where(chi.shift[k] >= 0, chi.scale[k] * chi.drawn[k], chi.mean[k])


@lane_pass
def _midway(n: int, law: _Cir, wall: Measured, x: Floats, end: Floats, point: Floats) -> None:
    """point (d, k) = x, moved along the normal to the mean of the first and the last distance."""
    for i in range(len(x)):
        for k in each(n):
            shift = (wall.room.gap[k] - end[k]) / 2 * wall.nearest.normal[i, k]
            point[i, k] = x[i, k] + where(law.use[k] == _BY_EXACT_LAW, shift, 0.0)


@lane_pass
def _use_midway(
    n: int, law: _Cir, start: Start, first_kick: Floats, drift: Floats, kick: Floats, step: Trial
) -> None:
    """moved += (drift - first f) dt + kick - first_kick, with f and G dw (d, k) from midway.

    That is the trapezoid rule for what the distance does to the other components, such as the
    variance that a price gathers under Heston's model.
    """
    for i in range(len(start.y)):
        for k in each(n):
            change = (drift[i, k] - start.drift[i, k]) * step.dt[k] + kick[i, k] - first_kick[i, k]
            step.moved[i, k] += where(law.use[k] == _BY_EXACT_LAW, change, 0.0)


@lane_pass
def _replace_move(
    n: int, law: _Cir, wall: Measured, end: Floats, x: Floats, outward: Floats, step: Trial
) -> None:
    """End at the distance `end`. The other components get their share of that change."""
    normal, moved = wall.nearest.normal, step.moved
    fill_outward(n, normal, x, moved, outward)
    for i in range(len(x)):
        for k in each(n):
            # Measured from the wall, so that a tiny distance survives rounding.
            share = law.shares[i, k]
            aside = moved[i, k] - x[i, k] - share * outward[k]
            on_wall = x[i, k] + share * wall.room.gap[k] + where(abs(normal[i, k]) == 1, 0.0, aside)
            moved[i, k] = where(
                (law.use[k] != _BY_SCHEME) & (step.dt[k] > 0), on_wall - share * end[k], moved[i, k]
            )
