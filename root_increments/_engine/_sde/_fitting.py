"""Fitting an SDE's step into the time that is left, and drawing it.

A scheme's weights belong to a law of step. So a step is either a whole Root step, or a Gaussian one
so brief that the bound eps on its noise will hardly ever cut it short.
"""

from math import sqrt
from typing import NamedTuple

from ..._compilation._vectorise import each, where
from ..._draw._increment import Increment, Size, WordSource, fill_normals
from ..._draw._landing import Wanted, add_bounded_draw
from ..._draw._laws import GAUSSIAN
from ..._lanes._program import lane_pass
from ..._scheme._second_order import stage_time
from ..._scheme._stages import Stages, Trial
from ..._scheme._step_law import StepLaw, gaussian_steps
from ..._types import Floats

# A step lands once the time left is under eps**2 / (this (m + 2)). Under one in a hundred are then
# cut short. A larger number would cost more steps before each date.
_LANDING = 4.0


class StepTimes(NamedTuple):
    """In units of eps**2."""

    longest: float  # that a uniform step lasts
    stage: float  # how far ahead it evaluates f
    rim_stage: float  # the same for a rim step, or 0 if there are none
    landing: float  # the longest Gaussian step that may land

    @classmethod
    def of(cls, law: StepLaw, is_second_order: bool) -> "StepTimes":
        stages = stage_time(law) if is_second_order else (law.max_time, law.rim_time)
        landing = max(1 / (_LANDING * (law.noise_dim + 2)), gaussian_steps(law.noise_dim).max_time)
        return cls(law.max_time, *stages, landing)


def add_fitted_draw(
    stages: Stages, times: StepTimes, wanted: Wanted, words: WordSource | None
) -> None:
    """Fill in the step's dt, dw and end. A lane whose eps is 0 gets a step of nothing."""
    program, lanes, size, step = stages.program, stages.lanes, stages.size, stages.step
    increment = Increment(step.dt, step.dw)
    if stages.law.is_root:
        program.add(_fit, wanted, lanes.t, times, eps := lanes.rows())
        add_bounded_draw(program, lanes, wanted._replace(eps=eps), size, increment, words)
    else:
        program.add(fill_normals, lanes.state, lanes.rows(), step.dw)
        program.add(_gaussian_step, wanted, times, lanes.t, size, increment)
    program.add(_later, lanes.t, wanted.limit, step)


@lane_pass
def _fit(n: int, wanted: Wanted, t: Floats, times: StepTimes, eps: Floats) -> None:
    """Shorten a step whose stage could pass the limit, unless it is near enough to land."""
    per_stage = (1 - 1e-12) / times.stage
    for k in each(n):
        left, usual = wanted.limit[k] - t[k], wanted.eps[k]
        shorter = min(usual, sqrt(max(left, 0.0) * per_stage))
        eps[k] = where(left <= times.landing * usual * usual, usual, shorter)


@lane_pass
def _gaussian_step(
    n: int, wanted: Wanted, times: StepTimes, t: Floats, size: Size, increment: Increment
) -> None:
    """dt = the longest time for eps, or the time left; the normals dw (m, k) *= sqrt(dt)."""
    dt, dw = increment
    for k in each(n):
        dt[k] = max(min(times.longest * wanted.eps[k] ** 2, wanted.limit[k] - t[k]), 0.0)
        size.law[k], size.eps_squared[k] = GAUSSIAN, dt[k]
    for j in range(len(dw)):
        for k in each(n):
            dw[j, k] *= sqrt(dt[k])


@lane_pass
def _later(n: int, t: Floats, limit: Floats, step: Trial) -> None:
    """later = t + dt, or exactly the limit for a step that lands."""
    for k in each(n):
        step.later[k] = (
            limit[k] if step.dt[k] >= limit[k] - t[k] else min(t[k] + step.dt[k], limit[k])
        )
