"""Telling stiffness from a jump, where the step rule asks for a step below its floor.

A jump may be stepped over, but feedback that damps would make such a step unstable. The feedback is
found by itself from a nudge of each outer probe, which is too small to meet a jump.
"""

from typing import NamedTuple

from .._compilation._vectorise import each, where
from .._lanes._program import lane_pass
from .._types import Floats
from ._probes import Pair, Probes
from ._stages import Stages

# The nudge, as a share of the step's changes. A smaller one would feel more of the rounding.
_NUDGE = 1 / 32
# Feedback does not count if it is under the noise of a step that lasts this share of the floor.
# That lets a path touch a pole of f, beside which the rate has no bound.
_POLE = 1e-5


class Yardsticks(NamedTuple):
    """What the rule has found for the step."""

    floor: Floats
    theta: float
    shift: Floats  # (d, k): the step's changes are theta**2 times this
    noise: Floats  # (d, k)
    allowed: Floats  # (d, k)


def add_damping(stages: Stages, probes: Probes, yardsticks: Yardsticks) -> Floats:
    """Return a row with the largest excess of feedback that opposes its cause."""
    program, evaluator, end = stages.program, stages.evaluator, probes.reach.end
    damping, drifts = evaluator.rows(), probes.coefficients[0].outer
    for i, (point, drift) in enumerate(zip(probes.outer, drifts, strict=True)):
        program.add(_nudge, point, yardsticks, nudged := evaluator.rows(len(point)))
        there = evaluator.add_drift(program, stages.inside(nudged, end, may_be_far=True), end)
        points, values = Pair(nudged, point), Pair(there, drift)
        program.add(
            _measure_damping, points, values, probes.reach.time, yardsticks, i == 0, damping
        )
    return damping


@lane_pass
def _nudge(n: int, y: Floats, yardsticks: Yardsticks, nudged: Floats) -> None:
    """nudged = y + _NUDGE theta**2 shift, all (d, k)."""
    factor = _NUDGE * yardsticks.theta**2
    for i in range(len(y)):
        for k in each(n):
            nudged[i, k] = y[i, k] + factor * yardsticks.shift[i, k]


@lane_pass
def _measure_damping(
    n: int,
    points: Pair,
    drifts: Pair,
    time: Floats,
    yardsticks: Yardsticks,
    is_first: bool,
    damping: Floats,
) -> None:
    """feedback = time (the difference of the drifts) / _NUDGE. Raise `damping` to its excess."""
    for i in range(len(points.plus)):
        for k in each(n):
            nudge = points.plus[i, k] - points.minus[i, k]
            feedback = time[k] * (drifts.plus[i, k] - drifts.minus[i, k]) * (1 / _NUDGE)
            opposes = ((nudge > 0) & (feedback < 0)) | ((nudge < 0) & (feedback > 0))
            counts = feedback**2 >= _POLE * yardsticks.floor[k] * yardsticks.noise[i, k] ** 2
            excess = where(opposes & counts, abs(feedback) / yardsticks.allowed[i, k], 0.0)
            damping[k] = max(where(is_first & (i == 0), 0.0, damping[k]), excess)
