"""The default step of an SDE, chosen before each draw. docs/method.md derives it.

The aim is a step that covers a small share, theta, of the time in which the equation changes. The
terms of the step's Taylor series then fall in a known pattern. For a component that fluctuates by
about its *spread* S, and with rho = sqrt(5 theta), they are about

    rho S for the noise,
    rho theta S for the change of drift that the noise makes (the *odd* change),
    theta**2 S for the change of drift in time (the *even* change),
    theta**3 S for the first terms that "srk" drops.

The rule works backwards from that. For a trial step H, and for each component:

1. The outer probes of `_probes.py` measure the two changes, which the scheme keeps. They and the
   noise each imply a spread, and the largest counts. The move f H is left out, since it differs
   between moving frames.
2. The inner probes are shifted by those changes. How far f there is from the parabola through the
   other probes is the *error*. It holds the terms that the scheme drops: the curvature of f, and
   its feedback on its own change. For a linear f, that is the change times H times the rate.
3. The *excess* is the error over theta**3 S.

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
from ._probes import INNER, LEVER_SQUARED, Coefficient, Pair, Probes, Reach
from ._stages import Expected, Stages
from ._step_floor import Yardsticks
from ._step_law import StepLaw
from ._step_limits import Fineness, Limits, TrialSteps

# Theta for a mean step of "srk". The bias goes as its square, and is 0.1% to 0.2% of a mean or a
# variance. For as small a bias, a method of first order takes this share of that step.
_THETA, _FIRST_ORDER_SHARE = 0.09, 0.02
# However low `refine` is, a trial's theta is at most this, which keeps every method stable.
_STABLE_THETA = 1.7
# The spread from f's even change is remembered for 1 / (this theta) steps, which outlasts a passage
# through 0. Under 1, it would outlast a decay as well.
_FADING = 1.5
# The error is this many times the distance from the parabola, and the shift is divided by as much.
# So it weighs curvature against feedback, about as the scheme's true error does.
_CURVATURE = 10.0
# The odd part of the error is 0 on average, so it may also be this many theta**2 of the noise.
_ODD_ERROR = 4.0
# Steps of random length turn the error of a fast drift into false variance. So the error is held to
# this many theta of a weak noise, at a cost of up to the second factor in steps.
_WEAK_NOISE, _WEAK_NOISE_COST = 5.0, 8.0
# An error under this share of the state, or of its move, is taken for rounding.
_ROUNDING = 1e-14


def fineness_for(law: StepLaw, max_time: float, is_second_order: bool, refine: float) -> Fineness:
    """A trial reaches as far as a step's stage may, which is `max_time` eps**2.

    So its theta is larger than the mean step's.
    """
    share = (1.0 if is_second_order else _FIRST_ORDER_SHARE) / refine**2
    theta = _THETA * min(max_time / law.mean_time, 2.0)
    return Fineness(theta * max(share, 1.0), min(share, 1.0), max_time)


class _Targets(NamedTuple):
    theta: float
    rho: float
    fading: float  # the share of a spread that is forgotten in a step
    weak_noise: float  # the most that the error may be, over the noise


class _Pattern(NamedTuple):
    """The sizes of one coefficient's terms, over the spread, at a step that is just right."""

    odd: float
    even: float
    error: float


class _Components(NamedTuple):
    """All are (d, k)."""

    noise: Floats  # the lengths of G's rows
    implied: Floats  # the spread that the changes imply
    shift: Floats  # their sum, with its sign
    spread: Floats
    recent: Floats  # the spread that f's even change implies, or lately did
    last_recent: Floats  # the same, carried from the last step
    allowed: Floats  # the size that the error may have


def add_step_rule(stages: Stages, fineness: Fineness, limits: Limits) -> tuple[Floats, Expected]:
    """Return the row of eps, which is 0 in a lane that must probe again, and what it expects."""
    program, evaluator, rows = stages.program, stages.evaluator, stages.lanes.rows
    dim, theta = len(evaluator.start.y), min(fineness.theta, _STABLE_THETA)
    rho, fading = sqrt(2 * LEVER_SQUARED * theta), _FADING * theta * fineness.share
    targets = _Targets(theta, rho, fading, _WEAK_NOISE * theta if stages.law.is_root else HUGE)
    # Those of f and of G. Across a step that is just right, G changes by the share sqrt(theta).
    patterns = (
        _Pattern(odd=rho * theta, even=theta**2, error=theta**3),
        _Pattern(odd=rho * theta**0.5, even=rho * theta, error=theta**2.5),
    )
    trials = TrialSteps(stages, fineness, limits)
    reach, excess = trials.reach, trials.excess
    probes = Probes(stages, reach)
    parts = _Components(
        evaluator.noise_sizes(program),
        implied=rows(dim),
        shift=rows(dim),
        spread=rows(dim),
        recent=rows(dim),
        last_recent=stages.lanes.carry_zeros(dim),
        allowed=rows(dim),
    )

    for i, coefficient in enumerate(probes.coefficients):
        program.add(_measure_changes, coefficient, patterns[i], i == 0, reach, targets, parts)
    program.add(_allow, evaluator.start, reach, targets, parts)
    for i, inner in enumerate(probes.add_inner(theta**2 / _CURVATURE, parts.shift)):
        coefficient = probes.coefficients[i]
        program.add(_measure_error, coefficient, inner, patterns[i], reach, targets, parts, excess)
    if limits.add_crowding:
        # The room allowed for f and G as they are at the start, so their change must fit it too.
        limits.add_crowding(program, parts.implied, 2 / rho, excess)

    eps = trials.add_verdict(probes, Yardsticks(theta, parts.shift, parts.noise, parts.allowed))
    program.add(_remember, eps, parts)
    return eps, Expected(rho * theta / 2, parts.spread)


@lane_pass
def _measure_changes(
    n: int,
    coefficient: Coefficient,
    pattern: _Pattern,
    is_first: bool,
    reach: Reach,
    targets: _Targets,
    parts: _Components,
) -> None:
    """Divide the odd and the even change by their sizes. Raise `implied`, and add to `shift`.

    The odd change is 0 on average, so its feedback matters only to a noise that the component has
    itself. In the shift it counts for no more than a few times that noise.
    """
    (start, outer, length), most_odd = coefficient, 4 / targets.rho
    per_odd, per_even = 0.5 / pattern.odd, 0.5 / pattern.even
    for i in range(len(start)):
        for k in each(n):
            up, down = outer.plus[i, k] - start[i, k], outer.minus[i, k] - start[i, k]
            odd = (up - down) * length[k] * per_odd
            even = (up + down) * length[k] * per_even
            so_far = where(is_first, 0.0, parts.implied[i, k])
            parts.recent[i, k] = where(is_first, abs(even), parts.recent[i, k])
            parts.implied[i, k] = max(so_far, abs(odd), abs(even))
            most = most_odd * reach.lever[k] * parts.noise[i, k]
            shift = where(is_first, 0.0, parts.shift[i, k]) + max(-most, min(odd, most)) + even
            parts.shift[i, k] = where(abs(shift) < inf, shift, 0.0)


@lane_pass
def _allow(n: int, start: Start, reach: Reach, targets: _Targets, parts: _Components) -> None:
    """spread = the largest of `implied`, noise / rho and `recent`; allowed = theta**3 S."""
    per_rho, share = 1 / targets.rho, targets.theta**3
    kept, kept_if_weak = 1 / (1 + targets.fading), 1 / (1 + targets.fading / _WEAK_NOISE_COST)
    for i in range(len(start.y)):
        for k in each(n):
            noise = reach.lever[k] * parts.noise[i, k]
            recent = max(parts.recent[i, k], parts.last_recent[i, k])
            parts.spread[i, k] = spread = max(parts.implied[i, k], noise * per_rho, recent)
            allowed = share * spread
            if_weak = max(targets.weak_noise * noise, allowed * (1 / _WEAK_NOISE_COST))
            size = abs(start.y[i, k]) + abs(start.drift[i, k]) * reach.time[k]
            rounding = _ROUNDING * size + 1e-300
            is_weak = (noise > 0) & (if_weak < allowed)
            parts.allowed[i, k] = where(is_weak, if_weak, allowed) + rounding
            parts.recent[i, k] = recent * where(is_weak, kept_if_weak, kept)


@lane_pass
def _measure_error(
    n: int,
    coefficient: Coefficient,
    inner: Pair,
    pattern: _Pattern,
    reach: Reach,
    targets: _Targets,
    parts: _Components,
    excess: Floats,
) -> None:
    """Raise `excess` to that of the even and of the odd part of this coefficient's error.

    It is inf where the coefficient is not finite.
    """
    (start, outer, length), for_noise = coefficient, _ODD_ERROR * targets.theta**2
    weight = _CURVATURE / 2 * targets.theta**3 / pattern.error
    for i in range(len(start)):
        for k in each(n):
            up, down = outer.plus[i, k] - start[i, k], outer.minus[i, k] - start[i, k]
            near_up, near_down = inner.plus[i, k] - start[i, k], inner.minus[i, k] - start[i, k]
            even = weight * length[k] * abs(near_up + near_down - (up + down) / 2)
            odd = weight * length[k] * abs(near_up - near_down - INNER * (up - down))
            allowed = parts.allowed[i, k]
            allowed_odd = allowed + for_noise * reach.lever[k] * parts.noise[i, k]
            own = max(even / allowed, odd / allowed_odd)
            excess[k] = max(excess[k], where(even + odd < inf, min(own, HUGE), inf))


@lane_pass
def _remember(n: int, eps: Floats, parts: _Components) -> None:
    """last_recent = recent, in the lanes that take their step."""
    for i in range(len(parts.recent)):
        for k in each(n):
            is_kept = (eps[k] > 0) & (parts.recent[i, k] < inf)
            parts.last_recent[i, k] = where(is_kept, parts.recent[i, k], parts.last_recent[i, k])
