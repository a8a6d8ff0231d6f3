"""The default step of an SDE, chosen before each draw. docs/method.md derives it.

The aim is a step that covers a small share, theta, of the time in which the equation changes. The
terms of the step's Taylor series then fall in a known pattern. For a component that fluctuates by
about its *spread* S, and with rho = sqrt(5 theta), they are about

    rho S for the noise,
    rho theta S for the change of drift that the noise makes (the *odd* change),
    theta**2 S for the change of drift in time (the *even* change),
    theta**3 S for the first terms that "srk" drops.

The rule works backwards from that. For a trial step H, and for each component:

1. The probes of `_probes.py` measure the terms that the scheme keeps. Each implies a spread, and
   the largest counts. The move f H is left out, since it differs between moving frames.
2. Two more probes measure the terms that it drops. The *bend* is how far f at the middle probe is
   from the parabola through the other three. The *feedback* is the change of f under the kept
   terms; for a linear f, it is to them as H times f's rate.
3. The *excess* is the dropped terms over theta**3 S.

A G that varies has like terms, with sizes of their own. `_step_limits.py` then divides H by the
root of the largest excess, and keeps it between a floor and a cap.
"""

from math import inf, sqrt
from typing import NamedTuple

from .._compilation._vectorise import each, where
from .._lanes._program import lane_pass
from .._process._motion import HUGE
from .._types import Floats
from ._evaluator import Start
from ._probes import LEVER_SQUARED, MIDDLE, Ends, Probes, Reach
from ._stages import Stages
from ._step_law import StepLaw
from ._step_limits import Excess, Limits, TrialSteps

# Theta for a mean step. The bias goes as its square for "srk", and as itself for other methods.
# These keep it between 0.1% and 0.2% of a mean or a variance.
_THETA, _THETA_FOR_FIRST_ORDER = 0.1, 0.003
# The feedback is a difference over this share of the kept terms, and so hardly ever meets a jump.
_NUDGE = 1 / 32
# Terms under this share of the state are taken for rounding.
_ROUNDING = 1e-14
# Steps of random length turn the error of a fast drift into false variance. So the dropped terms
# are held to this many theta of a weak noise, at a cost of up to the second factor in steps.
_WEAK_NOISE, _WEAK_NOISE_COST = 5.0, 8.0


def theta_for(law: StepLaw, is_second_order: bool, refine: float) -> float:
    """A trial is the longest that a step may last, so its theta is larger than the mean step's."""
    theta = _THETA if is_second_order else _THETA_FOR_FIRST_ORDER
    return theta * min(law.max_time / law.mean_time, 2.0) / refine**2


class _Targets(NamedTuple):
    theta: float
    rho: float
    weak_noise: float  # the most that the dropped terms may be, over the noise


class _Pattern(NamedTuple):
    """For one coefficient, what turns each of its terms into a spread."""

    odd: float
    even: float
    dropped: float  # into theta**3 times a spread
    may_damp: bool


class _Components(NamedTuple):
    """All are (d, k)."""

    noise: Floats  # the lengths of G's rows
    implied: Floats  # the spread that the changes of f and G imply
    spread: Floats
    last_spread: Floats
    allowed: Floats  # the size that the dropped terms may have
    middle: Floats  # the middle probe
    nudged: Floats  # the same, moved by _NUDGE times the kept terms


def add_step_rule(stages: Stages, theta: float, limits: Limits) -> Floats:
    """Return the row of eps, which is 0 in a lane that must probe again."""
    program, evaluator, rows = stages.program, stages.evaluator, stages.lanes.rows
    dim, rho = len(evaluator.start.y), sqrt(2 * LEVER_SQUARED * theta)
    targets = _Targets(theta, rho, _WEAK_NOISE * theta if stages.law.is_root else HUGE)
    # Across a step that is just right, G changes by the share sqrt(theta).
    patterns = (
        _Pattern(1 / (rho * theta), 1 / theta**2, dropped=1.0, may_damp=True),
        _Pattern(1 / (rho * sqrt(theta)), 1 / (rho * theta), dropped=sqrt(theta), may_damp=False),
    )
    trials = TrialSteps(stages, theta, limits)
    reach, excess = trials.reach, trials.excess
    probes = Probes(stages, reach)
    parts = _Components(
        evaluator.noise_sizes(program),
        implied=rows(dim),
        spread=rows(dim),
        last_spread=stages.lanes.carry_zeros(dim),
        allowed=rows(dim),
        middle=probes.middle,
        nudged=rows(dim),
    )

    for i, ends in enumerate(probes.ends):
        program.add(_kept_terms, ends, patterns[i], i == 0, reach, targets, parts)
    program.add(_allow, evaluator.start, reach, targets, parts)
    at_middle = probes.add_values(parts.middle, reach.midway)
    at_nudged = probes.add_values(parts.nudged, reach.midway, may_be_far=True)
    for i, ends in enumerate(probes.ends):
        inner = at_middle[i], at_nudged[i]
        program.add(_dropped_terms, ends, *inner, patterns[i], reach, targets, parts, excess)
    if limits.add_crowding:
        # The room allowed for f and G as they are at the start, so their change must fit it too.
        limits.add_crowding(program, parts.implied, 2 / rho, excess.other)

    eps = trials.add_verdict()
    program.add(_remember, eps, parts)
    return eps


@lane_pass
def _kept_terms(
    n: int,
    ends: Ends,
    pattern: _Pattern,
    is_first: bool,
    reach: Reach,
    targets: _Targets,
    parts: _Components,
) -> None:
    """Raise `implied` to what the odd and the even change imply, and nudge by theta**2 of those.

    The odd change is 0 on average, so its feedback matters only to a noise that the component has
    itself. It counts for no more than a few times that noise.
    """
    nudge, most_odd = _NUDGE * targets.theta**2, 4 / targets.rho
    for i in range(len(ends.start)):
        base = parts.middle[i] if is_first else parts.nudged[i]
        for k in each(n):
            up, down = ends.plus[i, k] - ends.start[i, k], ends.minus[i, k] - ends.start[i, k]
            odd = (up - down) / 2 * ends.length[k] * pattern.odd
            even = (up + down) / 2 * ends.length[k] * pattern.even
            so_far = where(is_first, 0.0, parts.implied[i, k])
            parts.implied[i, k] = max(so_far, abs(odd), abs(even))
            most = most_odd * reach.lever[k] * parts.noise[i, k]
            shift = max(-most, min(odd, most)) + even
            parts.nudged[i, k] = base[k] + where(abs(shift) < inf, nudge * shift, 0.0)


@lane_pass
def _allow(n: int, start: Start, reach: Reach, targets: _Targets, parts: _Components) -> None:
    """spread = the largest of `implied`, noise / rho and the last spread; allowed = theta**3 of it.

    The last spread fades in 1 / (2 theta) steps, which outlasts a term that passes through 0.
    """
    fading, per_rho, share = 1 / (1 + 2 * targets.theta), 1 / targets.rho, targets.theta**3
    for i in range(len(start.y)):
        for k in each(n):
            noise = reach.lever[k] * parts.noise[i, k]
            spread = max(parts.implied[i, k], noise * per_rho, fading * parts.last_spread[i, k])
            allowed = share * spread
            if_weak = max(targets.weak_noise * noise, allowed * (1 / _WEAK_NOISE_COST))
            size = abs(start.y[i, k]) + abs(start.drift[i, k]) * reach.time[k] * (1 / _NUDGE)
            rounding = _ROUNDING * size + 1e-300
            parts.spread[i, k] = spread
            parts.allowed[i, k] = where(noise > 0, min(allowed, if_weak), allowed) + rounding


@lane_pass
def _dropped_terms(
    n: int,
    ends: Ends,
    at_middle: Floats,
    at_nudged: Floats,
    pattern: _Pattern,
    reach: Reach,
    targets: _Targets,
    parts: _Components,
    excess: Excess,
) -> None:
    """Raise the excesses to this coefficient's, from its values (d, k) at the two inner probes.

    12 times the bend is 1.5 H**2 times the second derivative in time. The noise's part of the bend
    is 0 on average, and so may be as large as theta**2 times the noise. A coefficient that is
    not finite has an infinite excess, so that the step backs away from it.
    """
    for_noise = targets.theta**2
    for i in range(len(at_middle)):
        for k in each(n):
            up, down = ends.plus[i, k] - ends.start[i, k], ends.minus[i, k] - ends.start[i, k]
            on_parabola = (up + down) / 4 + MIDDLE * (up - down) / 2
            length, allowed = ends.length[k] * pattern.dropped, parts.allowed[i, k]
            bend = 12 * length * (at_middle[i, k] - ends.start[i, k] - on_parabola)
            feedback = length * (at_nudged[i, k] - at_middle[i, k]) * (1 / _NUDGE)
            of_bend = abs(bend) / (allowed + for_noise * reach.lever[k] * parts.noise[i, k])
            of_feedback = abs(feedback) / allowed

            nudge = parts.nudged[i, k] - parts.middle[i, k]
            damps = pattern.may_damp & (nudge != 0) & ((feedback > 0) != (nudge > 0))
            is_large = feedback**2 >= LEVER_SQUARED * reach.floor[k] * parts.noise[i, k] ** 2
            damping = where(damps, of_feedback, 0.0)
            unstable = where(abs(bend + feedback) < inf, where(is_large, damping, 0.0), inf)
            excess.unstable[k] = max(excess.unstable[k], unstable)
            excess.damping[k] = max(excess.damping[k], damping)
            excess.other[k] = max(excess.other[k], of_bend, of_feedback)


@lane_pass
def _remember(n: int, eps: Floats, parts: _Components) -> None:
    """last_spread = spread, in the lanes that take their step."""
    for i in range(len(parts.spread)):
        for k in each(n):
            is_kept = (eps[k] > 0) & (parts.spread[i, k] < inf)
            parts.last_spread[i, k] = where(is_kept, parts.spread[i, k], parts.last_spread[i, k])
