"""The trial step that `_step_rule.py` judges, and what is made of its verdict.

Steps are given as H, the furthest ahead in time that they may evaluate f.

The *cap* is there because probes see only where they are. It is the lesser of two times:

- theta times the problem's duration, or far from the walls, times the longest step that they allow.
  That sets how narrow a feature in y can be and still be met.
- theta / 2 times the stretch from the start, or the last break, to the next date, since the rule
  counts on many steps adding up.

The *floor* is there for jumps and poles, and is applied by `_step_floor.py`.
"""

from collections.abc import Callable
from math import inf, sqrt
from typing import NamedTuple

from .._compilation._vectorise import each, where
from .._lanes._program import Program, lane_pass, lanes_to_search
from .._process._motion import HUGE
from .._types import Floats, Ints
from ._evaluator import Start
from ._probes import LEVER_SQUARED, Probes, Reach
from ._stages import Stages
from ._step_floor import FLOOR, Floor, Yardsticks, add_floor

# A step is this many times longer than the last at most, since one direction may miss a rate.
_GROWTH = 1.3
# Steps grow faster while the excess is under _IDLE.
_GROWTH_IF_IDLE, _IDLE = 4.0, 1e-3
# Probes with a larger excess than this say too little about the shorter step, and are made again.
_MOST_EXCESS = 4.0
# A step under this share of the cap is negligible. So a new path counts that as its longest step,
# and beside an absorbing wall the floor is raised to it.
_NEGLIGIBLE = 1e-3
# The lever of a step that lands is that of a Root step so many times as long: 3.5 deviations.
_LANDING_REACH = 5.0
# A stretch under this share of the cap lies within a jump, and takes one step.
_INSTANT = 1e-9


class Fineness(NamedTuple):
    theta: float  # for the trial
    share: float  # of the trial that is taken
    max_time: float  # H / eps**2


class Limits(NamedTuple):
    """What bounds a step, besides f and G.

    Attributes
    ----------
    duration, longest_duration
        The problem's time scale, and the most that it may be for a path that is far from the walls.
    date
        The time that a step must not pass.
    room, gap
        The largest eps that the walls allow, and the distance to the nearest that absorbs.
    floored
        Of shape (1,). It counts the trials that the floor kept longer than the rule asked.
    beside
        The gap within which a path is beside a wall.
    add_crowding
        Given lengths (d, k) and a factor, it adds passes that raise a row to the lengths' part
        across an absorbing wall, over that factor times the gap.
    """

    duration: float
    longest_duration: float
    date: Floats
    room: Floats
    gap: Floats
    floored: Ints
    beside: float = 0.0
    add_crowding: Callable[[Program, Floats, float, Floats], None] | None = None


class _Bounds(NamedTuple):
    theta: float
    share: float
    max_time: float  # H / eps**2
    usual: float  # the cap, unless the walls are far away
    most: float
    beside: float
    per_root_m: float


class _Lane(NamedTuple):
    """The first three are carried from step to step."""

    trial: Floats  # 0 before the first step
    longest: Floats  # the longest step
    began: Floats
    floor: Floor
    last_break: Floats
    date: Floats
    room: Floats
    gap: Floats


class TrialSteps:
    """Making one adds the passes that fill `reach`, and clear `excess`."""

    def __init__(self, stages: Stages, fineness: Fineness, limits: Limits) -> None:
        theta, share, max_time = fineness
        program, evaluator, lanes, law = stages.program, stages.evaluator, stages.lanes, stages.law
        self._stages, self.reach = stages, Reach(*lanes.rows(len(Reach._fields)))
        self.excess = lanes.rows()
        self._bounds = _Bounds(
            theta,
            share,
            max_time,
            theta * limits.duration,
            theta * limits.longest_duration,
            limits.beside,
            law.noise_dim**-0.5,
        )
        last_break = evaluator.breaks.earliest if evaluator.breaks else lanes.rows(fill=-inf)
        trial, longest, began, lift = lanes.carry_zeros(4)
        floor = Floor(lanes.rows(), lift, limits.floored)
        self._lane = _Lane(
            trial, longest, began, floor, last_break, limits.date, limits.room, limits.gap
        )
        noise = evaluator.noise_sizes(program)
        program.add(_first_trial, evaluator.start, noise, self._bounds, self._lane)
        program.add(_reach, lanes.t, self._bounds, self._lane, self.reach, self.excess)

    def add_verdict(self, probes: Probes, yardsticks: Yardsticks) -> Floats:
        """Return the row of eps."""
        program, lanes, time = self._stages.program, self._stages.lanes, self.reach.time
        add_floor(self._stages, probes, yardsticks, self._lane.floor, self.excess)
        program.add(
            _settle, lanes.t, time, self.excess, self._bounds, self._lane, eps := lanes.rows()
        )
        return eps


@lane_pass
def _first_trial(n: int, start: Start, noise: Floats, bounds: _Bounds, lane: _Lane) -> None:
    """A new path starts short, and moves no component by over a fifth of its distance from 0.

    Beyond 0, a function such as math.log would raise an error.
    """
    fresh = places = 0
    for k in each(n):
        fresh += lane.trial[k] == 0
        places += k * (lane.trial[k] == 0)
    for k in lanes_to_search(n, fresh, places):
        if lane.trial[k] == 0:
            lane.longest[k] = _NEGLIGIBLE * bounds.usual
            lane.began[k] = start.t[k]
            trial = bounds.usual / 16
            for i in range(len(noise)):
                move = abs(start.y[i, k]) / 5
                if move > 0:
                    by_noise = (move / noise[i, k]) ** 2 / LEVER_SQUARED
                    trial = min(trial, by_noise, move / abs(start.drift[i, k]))
            lane.trial[k] = max(FLOOR * lane.longest[k], trial)


@lane_pass
def _reach(n: int, t: Floats, bounds: _Bounds, lane: _Lane, reach: Reach, excess: Floats) -> None:
    """Cap the trial, and find the floor. H = the trial, cut to the room and the date.

    The lever is sqrt(LEVER_SQUARED H), cut to the room. A step that lands on a date is Gaussian and
    may go further, as far as the trial allows.
    """
    for k in each(n):
        room, date = lane.room[k], lane.date[k]
        by_room = bounds.max_time * room * room
        far_from_walls = where(by_room < HUGE, bounds.theta * by_room, 0.0)
        stretch = date - max(lane.began[k], lane.last_break[k])
        by_stretch = where(stretch > _INSTANT * bounds.usual, bounds.theta / 2 * stretch, inf)
        cap = min(max(bounds.usual, far_from_walls), bounds.most, by_stretch)

        is_waived = (lane.gap[k] < bounds.beside) & (by_room < _NEGLIGIBLE * bounds.usual)
        floor = FLOOR * min(lane.longest[k] * (1 + lane.floor.lift[k]), cap)
        floor = max(floor, where(is_waived, _NEGLIGIBLE * bounds.usual, 0.0))

        # A pulse may begin at a break, so the steps start afresh there.
        lane.trial[k] = trial = min(
            lane.trial[k], cap, where(t[k] <= lane.last_break[k], floor, inf)
        )
        time = max(min(trial, by_room, date - t[k]), 0.0)
        lane.floor.time[k] = floor
        reach.time[k] = time
        reach.lever[k] = min(
            sqrt(LEVER_SQUARED * min(trial, _LANDING_REACH * time)), room * bounds.per_root_m
        )
        reach.end[k] = min(t[k] + time, date)
        reach.midway[k] = t[k] + time / 2
        excess[k] = 0.0


@lane_pass
def _settle(
    n: int, t: Floats, time: Floats, excess: Floats, bounds: _Bounds, lane: _Lane, eps: Floats
) -> None:
    """The step is H / sqrt(excess) if that is less than H, and else the trial. Choose the next.

    A step that doubles cannot resolve is taken as it is, and will itself show what is wrong.
    """
    per_max_time = bounds.share / bounds.max_time
    for k in each(n):
        shortest = 1e-15 * abs(t[k]) + 1e-40 * bounds.usual
        worst = where(time[k] > 2 * shortest, min(excess[k], 1e4), 0.0)
        fitting = max(time[k] / sqrt(worst + 1e-300), shortest)
        step = where(worst > 1, fitting, lane.trial[k])
        is_taken = worst <= _MOST_EXCESS
        eps[k] = where(is_taken, sqrt(step * per_max_time), 0.0)
        lane.longest[k] = max(lane.longest[k], where(is_taken, min(step, time[k]), 0.0))

        grown = max(time[k] * where(worst < _IDLE, _GROWTH_IF_IDLE, _GROWTH), lane.floor.time[k])
        lane.trial[k] = max(step, min(fitting, grown))
