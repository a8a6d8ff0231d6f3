"""Skorokhod's rule at a flat, fixed wall.

The step is Gaussian, and its end is pushed back by as much as its bridge went through the wall.
That is exact for any length of step, as long as no other face is in reach, and the wall is a
straight line in the coordinates of the Brownian motion.
"""

from math import exp, sqrt
from typing import NamedTuple

from ..._compilation._jit import device
from ..._compilation._vectorise import each
from ..._draw._increment import Increment, Size
from ..._draw._keyed import PUSHING, uniform
from ..._draw._laws import GAUSSIAN
from ..._geometry._located import fill_outward
from ..._lanes._arithmetic import log
from ..._lanes._paths import Lanes, PathState
from ..._lanes._program import Program, lane_pass, run_passes
from ..._process._dynamics import Dynamics, Step, Window
from ..._process._room import Room, largest_eps
from ..._stream._steps import gaussian_ratio
from ..._types import Floats

# A pushed path can get as far from its start as the free path's range, not just its reach. This is
# added to the ratio of room**2 to time that makes a Gaussian step safe, on a line and otherwise.
_FOR_RANGE_ON_A_LINE, _FOR_RANGE = 5, 80
# The shares of a step at which a wall that is not straight is compared with its chord. They are
# uneven, so that a bend in the shape of an S shows too.
_CHORD_SHARES = (0.38, 0.79, 1.0)
# A step whose wall bulges is cut to this share of what should just fit, up to so many times.
_SAFETY, _MOST_CUTS = 0.9, 30


class FlatWall(NamedTuple):
    """The nearest reflecting wall, from the start of each lane's step."""

    gap: Floats
    normal: Floats  # (d, k)
    noise: Floats  # along the normal
    start: Floats  # (d, k)


class SkorokhodPush:
    """With `is_multiplicative`, the bridge is that of the logarithm."""

    def __init__(
        self, lanes: Lanes, dynamics: Dynamics, wall: FlatWall, is_multiplicative: bool
    ) -> None:
        self._lanes, self._dynamics, self._wall = lanes, dynamics, wall
        self._is_multiplicative = is_multiplicative
        # The clock time of each lane's pushed step; once chosen, 0 if it takes another kind.
        self._time, self._window = lanes.rows(), Window.of(lanes.rows)

    def add_plan(
        self, program: Program, step: Step, absorbing: Room, reflecting: Room, delta: float
    ) -> None:
        """Find how long a pushed step could be."""
        others, dim = Room.of(self._lanes.rows), self._dynamics.motion.noise_dim
        program.add(_all_but_nearest, absorbing, reflecting, others, step.window, self._window)
        step = step._replace(window=self._window)
        self._dynamics.add_clock(program, step, others)
        ratio = gaussian_ratio.py_func(dim) + (_FOR_RANGE_ON_A_LINE if dim == 1 else _FOR_RANGE)
        program.add(_longest_safe_time, others, self._window, ratio, self._time)
        if not self._dynamics.sees_straight_walls:
            self._add_straightening(program, step, delta)

    def _add_straightening(self, program: Program, step: Step, delta: float) -> None:
        """Steps without noise trace the wall as the Brownian motion sees it."""
        rows, trials = self._lanes.rows, Program()
        gaps = rows(len(_CHORD_SHARES))
        for share, gap in zip(_CHORD_SHARES, gaps, strict=True):
            still = Increment.of(rows, len(step.increment.dw))
            trial = Step(rows(), rows(len(step.x)), step.window, still, rows(fill=1))
            trials.add(_start_trial, step, self._time, share, trial)
            self._dynamics.add_move(trials, trial)
            trials.add(_gap_after, self._wall, trial, gap)
        program.add(_straighten, trials, self._wall, gaps, delta, self._time)

    def add_choice(self, program: Program, step: Step, size: Size) -> None:
        program.add(
            _prefer_push, self._time, self._window, len(step.increment.dw), step.window, size
        )

    def add_push(self, program: Program, step: Step) -> None:
        paths, rows = self._lanes.state, self._lanes.rows
        if self._is_multiplicative:
            program.add(_push_logarithm, paths, self._time, self._wall)
        else:
            program.add(_gap_after, self._wall, step, end := rows())
            program.add(_push, paths, self._time, self._wall, end=end, gain=step.gain, depth=rows())


@lane_pass
def _all_but_nearest(
    n: int, absorbing: Room, reflecting: Room, others: Room, window: Window, copy: Window
) -> None:
    """others = the room among all faces but the nearest reflecting one; copy = window."""
    for k in each(n):
        others.noise_per_gap[k] = max(absorbing.noise_per_gap[k], reflecting.other_noise_per_gap[k])
        others.speed_per_gap[k] = max(absorbing.speed_per_gap[k], reflecting.other_speed_per_gap[k])
        copy.limit[k], copy.available[k] = window.limit[k], window.available[k]


@lane_pass
def _longest_safe_time(n: int, others: Room, window: Window, ratio: float, time: Floats) -> None:
    """Solve sqrt(ratio * time) noise_per_gap + time * speed_per_gap = 1, within the window."""
    for k in each(n):
        root = largest_eps(others.noise_per_gap[k] * sqrt(ratio), others.speed_per_gap[k], 1.0)
        time[k] = min(window.available[k], root**2)


@lane_pass
def _start_trial(n: int, step: Step, time: Floats, share: float, trial: Step) -> None:
    """Start the trial where the step starts, with the clock time share * time."""
    for k in each(n):
        trial.t[k], trial.increment.dt[k] = step.t[k], share * time[k]
    for i in range(len(step.x)):
        for k in each(n):
            trial.x[i, k] = step.x[i, k]


@lane_pass
def _gap_after(n: int, wall: FlatWall, step: Step, end: Floats) -> None:
    """end = (gap - normal . (x - start)) / gain: the gap after a move, before the noise shrank."""
    fill_outward(n, wall.normal, wall.start, step.x, end)
    for k in each(n):
        end[k] = (wall.gap[k] - end[k]) / step.gain[k]


@lane_pass
def _straighten(
    n: int, trials: Program, wall: FlatWall, gaps: Floats, delta: float, time: Floats
) -> None:
    """Shorten the step until the wall is within delta of its chord. The bulge goes as time**2.

    The trials fill `gaps` (3, k) with the wall's distance at the shares _CHORD_SHARES of the step.
    """
    for _ in range(_MOST_CUTS):
        run_passes(trials, n)
        shortened = 0
        for k in each(n):
            rise = gaps[2, k] - wall.gap[k]
            early, late = gaps[0, k] - _CHORD_SHARES[0] * rise, gaps[1, k] - _CHORD_SHARES[1] * rise
            bulge = max(abs(early - wall.gap[k]), abs(late - wall.gap[k]))
            time[k] *= _SAFETY * sqrt(delta / bulge) if bulge > delta else 1.0
            shortened += bulge > delta
        if not shortened:
            break


@lane_pass
def _prefer_push(
    n: int, time: Floats, pushed: Window, dim: int, window: Window, size: Size
) -> None:
    """Take the pushed step where it outlasts the other's mean time, eps**2 / (dim + 2)."""
    law, square = size
    for k in each(n):
        gets_further = (time[k] > 0) | (pushed.limit[k] > window.limit[k])
        taken = (time[k] * (dim + 2) >= square[k]) & gets_further
        law[k], square[k] = (GAUSSIAN, time[k]) if taken else (law[k], square[k])
        window.limit[k] = pushed.limit[k] if taken else window.limit[k]
        window.available[k] = pushed.available[k] if taken else window.available[k]
        time[k] = max(time[k], 1e-300) if taken else 0.0


@device
def _depth(start: float, end: float, variance: float, u: float) -> float:
    """Return how far below 0 a bridge goes, from a uniform draw."""
    return max(sqrt((start - end) ** 2 - 2 * variance * log(u)) - start - end, 0.0) / 2


@lane_pass
def _push(
    n: int, paths: PathState, time: Floats, wall: FlatWall, end: Floats, gain: Floats, depth: Floats
) -> None:
    """x -= gain * depth * normal, for the depth of the bridge from the first gap to `end`."""
    for k in each(n):
        u = uniform(paths.seed[k], paths.steps[k], PUSHING)
        through = _depth(wall.gap[k], end[k], wall.noise[k] ** 2 * time[k], u)
        depth[k] = through * gain[k] if time[k] > 0 else 0.0
    for i in range(len(paths.x)):
        for k in each(n):
            paths.x[i, k] -= depth[k] * wall.normal[i, k]


@lane_pass
def _push_logarithm(n: int, paths: PathState, time: Floats, wall: FlatWall) -> None:
    """As `_push`, for log x and a wall across one axis."""
    for i in range(len(paths.x)):
        for k in range(n):
            side, start = wall.normal[i, k], wall.start[i, k]
            level = start + side * wall.gap[k]
            if side != 0 and time[k] > 0 and level > 0:
                first, last = side * log(level / start), side * log(level / paths.x[i, k])
                u, variance = (
                    uniform(paths.seed[k], paths.steps[k], PUSHING),
                    (wall.noise[k] / start) ** 2 * time[k],
                )
                paths.x[i, k] *= exp(-side * _depth(first, last, variance, u))
