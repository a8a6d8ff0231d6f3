"""Looking in on a running block: for progress, for cancelling, and for walks that will not end."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._callbacks._mixing import check_is_due
from ..._lanes._paths import Lanes
from ..._lanes._program import Program, PythonCall, call_python, lane_pass
from ..._run._monitor import pulse
from ..._scales._problem import Scales
from ..._types import Ints, Values
from .._stepper import MOST_STEPS, Stepper

# The entries of the meter: waves until the next look, waves so far, and steps so far.
_COUNTDOWN, _WAVES, _WORK = range(3)
# Looks aim to come this often, which keeps Ctrl-C prompt at no cost that shows.
_SECONDS_BETWEEN_LOOKS, _MOST_WAVES_BETWEEN_LOOKS = 0.02, 1 << 14
# The waves before the first look, which spare a small call any.
_FIRST_LOOK = 256
# What a wave costs even with few lanes, in steps: compiled, and if it calls Python.
_WAVE_COST, _PYTHON_WAVE_COST = 30, 1000
# In steps: how long a walk without a horizon may go on with no exit, and may need for each.
_PATIENCE, _STEPS_PER_EXIT = 1e8, 1e6
# A path's pace is measured over this many waves.
_PACE_WAVES = 1024
# A walk that has not ended is blamed on short steps if it takes this many to cross the domain.
_TOO_MANY_TO_CROSS = 1e4
# A stiff equation is reported if a path needs the first number of steps, and all of them the second
# in values of the state, which takes half a minute or more.
_MANY_STEPS, _LONG_RUN = 1e5, 1e9


def never_ending(reason: str) -> ValueError:
    return ValueError(f"this walk may never end ({reason}); give a finite t_max")


class Watchdog:
    """`inspect` gets the number of live lanes, early on and then ever more rarely."""

    def __init__(
        self,
        lanes: Lanes,
        scales: Scales,
        steps: Stepper,
        inspect: Callable[[int], None] | None,
    ) -> None:
        self._lanes, self._scales, self._duration = lanes, scales, steps.duration
        self._steps = steps
        self._wave_cost, self._interval = (
            (_PYTHON_WAVE_COST, 1) if steps.calls_python else (_WAVE_COST, _FIRST_LOOK)
        )
        self._inspect, self._looks = inspect, 0
        self._interval = 1 if inspect else self._interval
        self._meter = np.array([self._interval, 0, 0])
        self._looked, self._exits, self._cost_by_last_exit = time.monotonic(), 0, 0
        self.queued = self._live = 0
        self._last_pace = 0.0
        self._paced: tuple[Any, ...] = 0, lanes.ids[:0], lanes.t[:0], lanes.steps[:0]

    def add_pass(self, program: Program) -> None:
        program.add(_count, self._meter, self._look)

    def fraction_done(self) -> float:
        lanes, n, t0 = self._lanes, self._live, self._scales.t0
        left = n - np.nan_to_num((lanes.t[:n] - t0) / (lanes.goal[:n] - t0)).clip(0, 1).sum()
        return 1 - (self.queued - lanes.started + left) / len(lanes.paths)

    def _look(self, n: int) -> None:
        self._live, now = n, time.monotonic()
        pulse(self.fraction_done)
        self._looks += 1
        if self._inspect and check_is_due(self._looks):
            self._inspect(n)
        factor = min(_SECONDS_BETWEEN_LOOKS / max(now - self._looked, 1e-9), 4)
        self._interval = int(min(max(self._interval * factor, 1), _MOST_WAVES_BETWEEN_LOOKS))
        self._meter[_COUNTDOWN], self._looked = self._interval, now
        if self._scales.t_max == np.inf:
            self._check_ending()
        if self._duration is not None and self._meter[_WAVES] >= self._paced[0] + _PACE_WAVES:
            self._check_pace(n, self._duration)

    def _check_ending(self) -> None:
        paths, cost = self._lanes.paths, self._meter[_WORK] + self._wave_cost * self._meter[_WAVES]
        if cost < _PATIENCE / 8:
            return
        self.check_times()
        exits = int(np.count_nonzero((paths.face >= 0) | (paths.t == np.inf)))
        if exits > self._exits:
            self._exits, self._cost_by_last_exit = exits, cost
        if (
            cost > max(_PATIENCE, _STEPS_PER_EXIT * exits)
            or cost > self._cost_by_last_exit + _PATIENCE
        ):
            raise self._why_so_long()

    def _why_so_long(self) -> ValueError:
        """Either paths cross the domain again and again and stay in it, or they barely move."""
        lanes, live, scales = self._lanes, slice(self._live), self._scales
        spent = f"hardly any path has exited after {self._meter[_WORK]:.1e} steps"
        step = np.median((lanes.t[live] - scales.t0) / np.maximum(lanes.steps[live], 1))
        crossing = self._duration or scales.span / 4
        if step * _TOO_MANY_TO_CROSS > crossing or not self._steps.remedy:
            return never_ending(spent)
        return ValueError(
            f"{spent}, because each lasts only about {step:.1e} and a path needs about "
            f"{crossing:.1e} to reach a wall; {self._steps.remedy}, or give a finite t_max to go "
            "on however long it takes"
        )

    def check_times(self) -> None:
        t = self._lanes.paths.t
        if t.max() >= self._scales.longest and (t == self._scales.longest).any():
            raise never_ending(f"some paths are still inside at t = {self._scales.longest:.3g}")

    def _check_pace(self, n: int, scale: Values) -> None:
        """Raise if some path has all but stopped moving through time."""
        lanes, (_, ids, before, steps) = self._lanes, self._paced
        _, old, new = np.intersect1d(ids, lanes.ids[:n], True, return_indices=True)
        self._paced = (
            self._meter[_WAVES],
            *(a[:n].copy() for a in (lanes.ids, lanes.t, lanes.steps)),
        )
        taken, now = lanes.steps[new] - steps[old], lanes.t[new]
        if self._scales.t_max == np.inf:  # then the duration is only a guess
            scale = np.minimum(scale, now - self._scales.t0)
        stuck = (taken >= _PACE_WAVES / 4) & (now - before[old] <= scale * taken / MOST_STEPS)
        pace = (now - before[old]) / np.maximum(taken, 1)
        if stuck.any():
            lane, cause = new[stuck.argmax()], "the solution blows up there, or eps is too small"
            if rate := self._steps.limiting_rate(lanes, lane, pace[stuck.argmax()]):
                cause = f"f has a rate of about {rate:.2g} there, so it is stiff or it blows up"
            raise ValueError(
                f"the steps have become too short to get past t = {lanes.t[lane]:.6g}, where "
                f"y = {lanes.x[:, lane]}: {cause}"
            )
        # If other paths have finished, these are only held up for a while, as beside a pole.
        if pace.size > 0.9 * lanes.started and not self._steps.has_warned:
            typical = pace.argsort()[pace.size // 2]
            self._warn_if_stiff(new[typical], pace[typical])

    def _warn_if_stiff(self, lane: int, pace: float) -> None:
        """Only a pace that has held for a while counts, since a fast start may soon be over."""
        lanes, scales, last_pace = self._lanes, self._scales, self._last_pace
        self._last_pace = pace
        count = min(scales.t_max - lanes.t[lane], scales.span) / max(pace, 1e-300)
        cost = count * (self._wave_cost + len(lanes.paths) * len(lanes.x))
        if count < _MANY_STEPS or cost < _LONG_RUN or not last_pace / 1.2 < pace < 1.2 * last_pace:
            return
        if rate := self._steps.limiting_rate(lanes, lane, pace):
            self._steps.has_warned = True
            warnings.warn(
                f"this run will be long: the equation is stiff, with a rate of about {rate:.2g} in "
                f"f, so each path needs about {count:.1e} steps; shorten the run, replace the "
                "fast components by their equilibrium, or if only the slow ones matter, give "
                "refine=0.3, which takes a tenth of the steps",
                RuntimeWarning,
                stacklevel=1,
            )


@lane_pass
def _count(n: int, meter: Ints, look: PythonCall) -> None:
    """Count the wave and its steps in `meter` (3,), and call `look` when that is due."""
    meter[_COUNTDOWN] -= 1
    meter[_WAVES] += 1
    meter[_WORK] += n
    if meter[_COUNTDOWN] <= 0:
        call_python(look, n)
