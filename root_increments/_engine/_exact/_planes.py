"""Steps to a plane: along the nearest face's normal the path runs until it hits, or time is up.

The step is drawn as a Gaussian one, and cut short where its bridge crosses the plane. Its time is
so short that no other face is met but for a chance of 1e-17.
"""

from math import inf, sqrt
from typing import NamedTuple

from ..._compilation._jit import device
from ..._compilation._vectorise import each
from ..._draw._increment import Increment, Size
from ..._draw._laws import GAUSSIAN
from ..._geometry._located import Points
from ..._geometry._regions import Face, Measured
from ..._lanes._arithmetic import log, on_circle
from ..._lanes._program import Program, lane_pass
from ..._process._dynamics import Window
from ..._process._model import Model
from ..._process._motion import HUGE, Along, Bounds, Motion, Pace, closing_speed
from ..._process._room import largest_eps
from ..._stream._splitmix import to_uniform
from ..._stream._steps import gaussian_ratio
from ..._types import Floats, Words

CROSSING_WORDS = 4
# From counting steps: how many times as long as the Root step it replaces such a step must last;
# and inside a curved face, the share of the gap to give up and the most time to take, over gap**2.
_WORTH, _SAGITTA, _PATIENCE = 1.5, 0.4, 12.0
# A plane that has been pulled in by more than this share of the gap gains nothing.
_MOST_PULL = 0.9


def plane_steps_pay(model: Model, walls: list[Face]) -> bool:
    """A step on a ball needs about d tries to halve the gap, and this step costs about two.

    So they never pay on a line. In the plane they do only if they can hit the wall itself, which
    they cannot where it curves round the path, or if drift or uneven noise makes balls a poor fit.
    """
    if not (walls and model.allows_plane_steps and all(wall.is_oriented for wall in walls)):
        return False
    curves_round = all(wall.is_convex and not wall.is_flat for wall in walls)
    balls_fit = model.has_round_noise and not model.has_drift
    return model.dim > 2 or (model.dim == 2 and not (curves_round and balls_fit))


class _Plane(NamedTuple):
    """In units of the noise along the normal."""

    level: Floats  # how far off it is, or 0 in a lane that takes another kind of step
    slope: Floats  # how fast it closes in


class _Facing(NamedTuple):
    """The motion, as the nearest face sees it."""

    along: Bounds
    overall: Bounds
    spread: float
    pace: Pace


class PlaneSteps:
    """Making one adds the passes that choose such steps, in place of those in `size`."""

    def __init__(
        self,
        points: Points,
        walls: Measured,
        motion: Motion,
        margin: float,
        window: Window,
        size: Size,
    ) -> None:
        program, self._rows = points.program, points.rows
        self._along = motion.add_along(program, points.rows, walls.nearest.normal)
        self._plane = _Plane(points.rows(), points.rows())
        facing = _Facing(self._along.bounds, motion.overall, motion.spread, motion.pace)
        program.add(_plan, walls, margin, facing, window, motion.noise_dim, size, self._plane)

    def add_crossing(self, program: Program, words: Words, increment: Increment) -> None:
        rows = self._rows
        program.add(
            _cross,
            self._along,
            self._plane,
            words,
            increment,
            towards=rows(),
            shrink=rows(),
            shift=rows(),
        )


@lane_pass
def _plan(
    n: int,
    walls: Measured,
    margin: float,
    facing: _Facing,
    window: Window,
    dim: int,
    size: Size,
    plane: _Plane,
) -> None:
    """Find the longest time in which a Gaussian step meets no face but the nearest.

    Its noise stays within sqrt(ratio * time). Inside a curved face, the plane is pulled in by the
    sagitta of that reach.
    """
    (room, nearest), (along, overall, spread, pace), ratio = walls, facing, gaussian_ratio(dim)
    for k in each(n):
        clear, per_noise = room.gap[k] - margin, 1 / along.noise[k]
        wall = closing_speed(pace, nearest.approach[k])
        others = room.other_noise_per_gap[k] * sqrt(ratio), room.other_speed_per_gap[k]
        time = largest_eps(others[0], others[1], 1.0) ** 2
        half_curvature = max(nearest.curvature[k], 0.0) / 2
        sideways = spread * overall.noise[k] * sqrt(ratio)
        speed = overall.speed[k] + max(wall, 0.0)
        pull_rate = along.slack[k] * ratio + half_curvature * sideways**2
        bent = min(_SAGITTA * clear / pull_rate, _PATIENCE * (clear * per_noise) ** 2)
        time = min(time, window.available[k], bent if pull_rate > 0 else inf)
        pull = time * (
            along.slack[k] * ratio + half_curvature * (sideways + speed * sqrt(time)) ** 2
        )
        level = (clear - pull) * per_noise
        taken = (
            (time * dim > _WORTH * size.eps_squared[k])
            & (pull < _MOST_PULL * clear)
            & (level < HUGE)
        )
        plane.level[k] = level if taken else 0.0
        plane.slope[k] = (along.speed[k] + wall) * per_noise
        size.law[k] = GAUSSIAN if taken else size.law[k]
        size.eps_squared[k] = time if taken else size.eps_squared[k]


@device
def bridge_hit(
    start: float, end: float, time: float, first: float, second: float, third: float
) -> float:
    """Return the share of its time at which a bridge, known to reach 0 from `start`, first does.

    The odds of that share are inverse Gaussian, drawn as Michael, Schucany and Haas do from three
    uniforms.
    """
    end = max(abs(end), 1e-100 * start)
    spread = -log(first) * on_circle(second)[0] ** 2 * time / (start * end)
    root = 1 + spread + sqrt(spread) * sqrt(spread + 2)
    early = third * (root + 1) < root
    return start / (start + end * root) if early else start * root / (start * root + end)


@lane_pass
def _cross(
    n: int,
    along: Along,
    plane: _Plane,
    words: Words,
    increment: Increment,
    towards: Floats,
    shrink: Floats,
    shift: Floats,
) -> None:
    """Cut the step short where its bridge meets the plane: the chance is exp(-2 start end / dt).

    At a hit after the share s of dt, dw becomes sqrt(s) dw + shift * direction, with the shift that
    puts it on the plane. `words` is (CROSSING_WORDS, k), and the last three rows are scratch.
    """
    (dt, dw), direction, length = increment, along.direction, along.length
    for k in each(n):
        towards[k] = 0.0
    for j in range(len(dw)):
        for k in each(n):
            towards[k] += direction[j, k] * dw[j, k]
    for k in each(n):
        start, slope, time, gained = plane.level[k], plane.slope[k], dt[k], towards[k] / length[k]
        end = start - slope * time - gained
        hits = (start > 0) & (2 * start * end < -log(to_uniform(words[0, k])) * time)
        first, second = to_uniform(words[1, k]), to_uniform(words[2, k])
        share = bridge_hit(start, end, time, first, second, to_uniform(words[3, k]))
        dt[k], shrink[k] = (share * time, sqrt(share)) if hits else (time, 1.0)
        change = start - slope * share * time - gained * sqrt(share)
        shift[k] = change / length[k] if hits else 0.0
    for j in range(len(dw)):
        for k in each(n):
            dw[j, k] = shrink[k] * dw[j, k] + shift[k] * direction[j, k]
