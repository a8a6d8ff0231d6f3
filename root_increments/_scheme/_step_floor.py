"""Stepping over jumps and poles, where the step rule finds no step short enough.

A step need not be shorter than the *floor*, a small share of the path's longest step. Two things
overrule that. They are looked for only when some lane asks for less than its floor.

- Fast feedback, with which a longer step would be unstable, or would fall behind a growth. It is
  found by a nudge of each outer probe, which is too small to meet a jump.
- A jump in f that is not small against a component's noise. That may take the step a little deeper.
"""

from math import inf
from typing import NamedTuple

from .._compilation._jit import device
from .._compilation._vectorise import each, where
from .._lanes._program import Program, lane_pass, run_passes
from .._types import Floats, Ints
from ._probes import Coefficient, Pair, Probes, Reach
from ._stages import Stages

# The floor's share. The bias from a jump in G goes as its root, and the steps spent beside that
# jump as the inverse of its root.
FLOOR = 1e-3
# The change of f in a step may be this share of the noise.
_DRIFT_JUMP = 0.1
# For that, or for a growth, a step may be as short as this share of the floor.
_DEEPER = 1e-2
# The nudge, as a share of the step's changes. A smaller one would feel more of the rounding.
_NUDGE = 1 / 32
# Feedback does not count if it is under the noise of a step that lasts this share of the floor.
# That lets a path touch a pole of f, beside which the rate has no bound.
_POLE = 1e-5
# A path that slides along a jump never takes a long step. So each trial on the floor lifts it by
# the share _LIFT, until a step is _CLEAR times as long.
_LIFT, _CLEAR = 1e-3, 10.0


class Floor(NamedTuple):
    time: Floats  # the floor itself
    lift: Floats  # carried: the floor is 1 + lift times as high as usual
    held: Ints  # (1,): the trials that it has kept longer than the rule asked


class Yardsticks(NamedTuple):
    """What the rule has found for the step."""

    theta: float
    shift: Floats  # (d, k): f's even change is theta**2 times its part in this
    noise: Floats  # (d, k): the lengths of G's rows
    allowed: Floats  # (d, k)


def add_floor(
    stages: Stages, probes: Probes, yardsticks: Yardsticks, floor: Floor, excess: Floats
) -> None:
    """Lower `excess` to what asks for the floor, where it asks for less and nothing overrules."""
    look, evaluator, reach = stages._replace(program=Program()), stages.evaluator, probes.reach
    overruling, drift = evaluator.rows(), probes.coefficients[0]
    look.program.add(_weigh_jump, drift, reach, yardsticks.noise, floor.time, overruling)
    for point, value in zip(probes.outer, drift.outer, strict=True):
        look.program.add(_nudge, point, yardsticks, nudged := evaluator.rows(len(point)))
        look.inside(nudged, reach.end, may_be_far=True)
        values = Pair(evaluator.add_drift(look.program, nudged, reach.end), value)
        points = Pair(nudged, point)
        look.program.add(_weigh_feedback, points, values, reach, yardsticks, floor.time, overruling)
    stages.program.add(_apply_floor, reach.time, floor, look.program, overruling, excess)


@lane_pass
def _weigh_jump(
    n: int, drift: Coefficient, reach: Reach, noise: Floats, floor: Floats, overruling: Floats
) -> None:
    """overruling = the largest (H change of f / (_DRIFT_JUMP noise))**2, or the deeper floor's."""
    start, (plus, minus), time = drift
    for k in each(n):
        overruling[k] = 0.0
    for i in range(len(start)):
        for k in each(n):
            change = time[k] * max(abs(plus[i, k] - start[i, k]), abs(minus[i, k] - start[i, k]))
            share = change / (_DRIFT_JUMP * reach.lever[k] * noise[i, k])
            excess = min(share, time[k] / (_DEEPER * floor[k])) ** 2
            overruling[k] = max(overruling[k], where(noise[i, k] > 0, excess, 0.0))


@lane_pass
def _nudge(n: int, y: Floats, yardsticks: Yardsticks, nudged: Floats) -> None:
    """nudged = y + _NUDGE theta**2 shift, all (d, k)."""
    factor = _NUDGE * yardsticks.theta**2
    for i in range(len(y)):
        for k in each(n):
            nudged[i, k] = y[i, k] + factor * yardsticks.shift[i, k]


@lane_pass
def _weigh_feedback(
    n: int,
    points: Pair,
    drifts: Pair,
    reach: Reach,
    yardsticks: Yardsticks,
    floor: Floats,
    overruling: Floats,
) -> None:
    """feedback = H (the difference of the drifts) / _NUDGE. Raise `overruling` to its excess.

    A growth counts only down to the deeper floor, since a power of t has no bound on its rate at 0.
    """
    for i in range(len(drifts.plus)):
        for k in each(n):
            feedback = reach.time[k] * (drifts.plus[i, k] - drifts.minus[i, k]) * (1 / _NUDGE)
            nudge = points.plus[i, k] - points.minus[i, k]
            opposes = ((nudge > 0) & (feedback < 0)) | ((nudge < 0) & (feedback > 0))
            counts = feedback**2 >= _POLE * floor[k] * yardsticks.noise[i, k] ** 2
            most = where(opposes, inf, (reach.time[k] / (_DEEPER * floor[k])) ** 2)
            excess = min(abs(feedback) / yardsticks.allowed[i, k], most)
            overruling[k] = max(overruling[k], where(counts, excess, 0.0))


@device
def _is_under_floor(excess: float, time: float, floor: float) -> bool:
    """An infinite excess, from an f or G that is not finite, has no floor."""
    return (excess > 1) & (excess < inf) & (excess * floor * floor > time * time)


@lane_pass
def _apply_floor(
    n: int, time: Floats, floor: Floor, look: Program, overruling: Floats, excess: Floats
) -> None:
    """excess = (H / floor)**2 or `overruling`, where it was larger than both."""
    count = 0
    for k in each(n):
        count += _is_under_floor(excess[k], time[k], floor.time[k])
        floor.lift[k] = where(time[k] > _CLEAR * floor.time[k], 0.0, floor.lift[k])
    if count:
        run_passes(look, n)
    for k in range(n if count else 0):
        if _is_under_floor(excess[k], time[k], floor.time[k]):
            least = max((time[k] / floor.time[k]) ** 2, overruling[k])
            if least < excess[k]:
                excess[k] = least
                floor.held[0] += 1
                floor.lift[k] = min(floor.lift[k] + _LIFT * (1 + floor.lift[k]), 1e100)
