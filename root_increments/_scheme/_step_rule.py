"""The default step of an SDE, chosen before each draw. docs/method.md derives it.

The aim is a step H that covers a small share, theta, of the time in which the equation changes.
For dy = -rate y dt + sigma dW, theta is rate H, and y fluctuates by the *spread*
S = sigma / sqrt(2 rate). The noise reaches sigma times a *lever*, sqrt(2.5 H). So with
rho = sqrt(5 theta), the terms of the step's Taylor series are about

    rho S for the noise,
    rho theta S for the change of drift that the noise makes, which is *odd* in the noise's sign,
    theta**2 S for the change of drift in time, which is *even* in it,
    theta**3 S for the first terms that "srk" drops.

For any other equation the rule reads that backwards. For a trial step H, and for each component:

1. The outer probes of `_probes.py` measure the two changes, which the scheme keeps. They and the
   noise each imply a spread, and the largest counts. The move f H is left out, since it differs
   between moving frames. A spread is remembered for a while, since a change may pass through 0.
2. The inner probes are shifted by a small multiple of the implied spreads. How far f there is from
   the quadratic through its other three values gives the *error*. It holds the terms that the
   scheme drops: the curvature of f, and its feedback on its own change.
3. The *excess* is the error over theta**3 S.

A G that varies has like terms, with sizes of their own. If the largest excess is over 1,
`_step_limits.py` divides H by its root. It also keeps H between a floor and a cap.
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
# variance.
_MEAN_THETA = 0.09
# For as small a bias, a method of first order takes this share of that step.
_FIRST_ORDER_SHARE = 0.02
# However low `refine` is, the rule's theta is at most this, which keeps a decay stable. The cap on
# the step has no such limit.
_STABLE_THETA = 1.7
# A spread that was seen with the step H fades at the rate _FADING theta / H. Under 1, it would fade
# more slowly than the solution decays.
_FADING = 1.5
# The error is this many times the distance from the quadratic, and the shift is divided by as much.
# So it weighs curvature against feedback, about as the scheme's true error does.
_CURVATURE = 10.0
# The odd change is 0 on average, so its feedback matters only to a noise that the component has
# itself. In the shift it counts for at most this many times the spread that that noise implies.
_MOST_ODD_SHIFT = 4.0
# The odd part of the error is 0 on average too, so it may also be this many theta**2 of the noise.
# For a component with no noise of its own, such as an integral along the path, rho S stands in.
_ODD_ERROR = 4.0
# Steps of random length turn the error of a fast drift into false variance. So the error is held to
# _WEAK_NOISE theta times the noise, but never to less than theta**3 S / _WEAK_NOISE_COST.
_WEAK_NOISE, _WEAK_NOISE_COST = 5.0, 8.0
# An error or a noise under this share of the state, or of its move, is taken for rounding.
_ROUNDING = 1e-14


def fineness_for(law: StepLaw, max_time: float, is_second_order: bool, refine: float) -> Fineness:
    """A trial reaches as far as a step's stage may, which is `max_time` eps**2.

    So its theta is larger than the mean step's: 0.146 with one noise, and up to 0.18 with more.
    """
    scale = (1.0 if is_second_order else _FIRST_ORDER_SHARE) / refine**2
    trial_theta = _MEAN_THETA * min(max_time / law.mean_time, 2.0)
    return Fineness(trial_theta * max(scale, 1.0), min(scale, 1.0), max_time)


class _Targets(NamedTuple):
    theta: float
    rho: float
    fading: float  # the share of a spread that is forgotten in a step like the one that saw it
    weak_noise: float  # the most that the error may be, over the noise


class _Pattern(NamedTuple):
    """The sizes of one coefficient's terms, over the spread, at a step that is just right."""

    odd: float
    even: float
    error: float


class _Components(NamedTuple):
    """All are (d, k)."""

    noise: Floats  # the lengths of G's rows
    implied: Floats  # the largest spread that a change implies
    by_even_drift: Floats  # the spread that f's even change implies
    shift: Floats  # the signed sum of the implied spreads
    spread: Floats
    allowed: Floats  # the size that the error may have


class _Memory(NamedTuple):
    """What is left of the spread from f's even change. Both are (d, k), and carried."""

    spread: Floats
    rate: Floats  # at which it fades


def add_step_rule(stages: Stages, fineness: Fineness, limits: Limits) -> tuple[Floats, Expected]:
    """Return the row of eps, which is 0 in a lane that must probe again, and what it expects."""
    program, evaluator, lanes = stages.program, stages.evaluator, stages.lanes
    dim, theta = len(evaluator.start.y), min(fineness.theta, _STABLE_THETA)
    rho, fading = sqrt(2 * LEVER_SQUARED * theta), _FADING * theta * fineness.share
    targets = _Targets(theta, rho, fading, _WEAK_NOISE * theta if stages.law.is_root else HUGE)
    # Those of f and of G. Across a step that is just right, G changes by the share sqrt(theta), so
    # each of its terms is about that many times the one before.
    patterns = (
        _Pattern(odd=rho * theta, even=theta**2, error=theta**3),
        _Pattern(odd=rho * theta**0.5, even=rho * theta, error=theta**2.5),
    )
    trials = TrialSteps(stages, fineness, limits)
    reach, excess = trials.reach, trials.excess
    probes = Probes(stages, reach)
    parts = _Components(evaluator.noise_sizes(program), *lanes.rows(5, dim))
    memory = _Memory(lanes.carry_zeros(dim), lanes.carry_zeros(dim))

    for i, coefficient in enumerate(probes.coefficients):
        program.add(_measure_changes, coefficient, patterns[i], i == 0, reach, targets, parts)
    program.add(_allow, evaluator.start, reach, targets, memory, parts)
    for i, inner in enumerate(probes.add_inner(theta**2 / _CURVATURE, parts.shift)):
        coefficient = probes.coefficients[i]
        program.add(_measure_error, coefficient, inner, patterns[i], reach, targets, parts, excess)
    if limits.add_crowding:
        # A wall's limit on the step assumed constant f and G. So rho implied / 2 must fit the gap.
        limits.add_crowding(program, parts.implied, 2 / rho, excess)

    eps = trials.add_verdict(probes, Yardsticks(theta, parts.shift, parts.noise, parts.allowed))
    program.add(_remember, eps, reach, targets, parts, memory)
    return eps, Expected(rho * theta / 2, parts.spread)


@lane_pass
def _measure_changes(
    n: int,
    coefficient: Coefficient,
    pattern: _Pattern,
    is_drift: bool,
    reach: Reach,
    targets: _Targets,
    parts: _Components,
) -> None:
    """Divide the odd and the even change by their sizes. Raise `implied`, and add to `shift`.

    The drift comes first, and starts both afresh.
    """
    (start, outer, length), most_odd = coefficient, _MOST_ODD_SHIFT / targets.rho
    per_odd, per_even = 0.5 / pattern.odd, 0.5 / pattern.even
    for i in range(len(start)):
        for k in each(n):
            up, down = outer.plus[i, k] - start[i, k], outer.minus[i, k] - start[i, k]
            odd = (up - down) * length[k] * per_odd
            even = (up + down) * length[k] * per_even
            so_far = where(is_drift, 0.0, parts.implied[i, k])
            parts.by_even_drift[i, k] = where(is_drift, abs(even), parts.by_even_drift[i, k])
            parts.implied[i, k] = max(so_far, abs(odd), abs(even))
            most = most_odd * reach.lever[k] * parts.noise[i, k]
            shift = where(is_drift, 0.0, parts.shift[i, k]) + max(-most, min(odd, most)) + even
            parts.shift[i, k] = where(abs(shift) < inf, shift, 0.0)


@lane_pass
def _allow(
    n: int, start: Start, reach: Reach, targets: _Targets, memory: _Memory, parts: _Components
) -> None:
    """S = the largest of `implied`, noise / rho and the memory; allowed = theta**3 S.

    Under a weak noise, less is allowed.
    """
    per_rho, error_per_spread = 1 / targets.rho, targets.theta**3
    for i in range(len(start.y)):
        for k in each(n):
            noise = reach.lever[k] * parts.noise[i, k]
            spread = max(parts.implied[i, k], noise * per_rho, memory.spread[i, k])
            usual = error_per_spread * spread
            if_weak = max(targets.weak_noise * noise, usual * (1 / _WEAK_NOISE_COST))
            size = abs(start.y[i, k]) + abs(start.drift[i, k]) * reach.time[k]
            rounding = _ROUNDING * size + 1e-300
            is_weak = (noise > rounding) & (if_weak < usual)
            parts.spread[i, k] = spread
            parts.allowed[i, k] = where(is_weak, if_weak, usual) + rounding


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
            noise = reach.lever[k] * parts.noise[i, k]
            noise = where(noise > 0, noise, targets.rho * parts.spread[i, k])
            allowed_odd = allowed + for_noise * noise
            own = max(even / allowed, odd / allowed_odd)
            excess[k] = max(excess[k], where(even + odd < inf, min(own, HUGE), inf))


@lane_pass
def _remember(
    n: int, eps: Floats, reach: Reach, targets: _Targets, parts: _Components, memory: _Memory
) -> None:
    """In the lanes that take their step, keep the larger spread, and fade it by 1 + rate H.

    Where a weak noise has shortened the step, the rate is lower by as much.
    """
    error_per_spread = targets.theta**3
    for i in range(len(memory.spread)):
        for k in each(n):
            seen, time = parts.by_even_drift[i, k], where(eps[k] > 0, reach.time[k], 0.0)
            is_new = (time > 0) & (seen > memory.spread[i, k]) & (seen < inf)
            shortening = min(parts.allowed[i, k] / (error_per_spread * parts.spread[i, k]), 1.0)
            rate = where(is_new, targets.fading * shortening / time, memory.rate[i, k])
            memory.rate[i, k] = rate
            memory.spread[i, k] = where(is_new, seen, memory.spread[i, k]) / (1 + rate * time)
