"""The density in closed form, for constant drift and noise between fixed absorbing walls.

With unit noise, the distance d to the wall, the drift m towards it and the width L,

    f(t) / exp(m d - m**2 t / 2)
        = sum over k of  (d + 2 k L) exp(-(d + 2 k L)**2 / 2t) / sqrt(2 pi t**3)
        = sum over k > 0 of  pi k sin(pi k d / L) exp(-(pi k)**2 t / 2L**2) / L**2.
"""

from math import cos, exp, inf, log, pi, sin, sqrt

import numpy as np

from .._compilation._jit import device, kernel
from .._types import Floats, Ints
from ._problem import SIGNS, Problem
from ._queries import EITHER

# Below this t / L**2 the first series is used. Each then needs so many terms for full precision.
_SWITCH, _IMAGE_PAIRS, _MODES = 0.3, 3, 5


def has_closed_form(problem: Problem) -> bool:
    model = problem.model
    is_constant = model is not None and not problem.functions and not model.reversion.any()
    return is_constant and problem.only_absorbs


def chances(problem: Problem, trials: Ints) -> Floats:
    """Return those of each wall, (2, k): (1 - exp(-2 m (L - d))) / (1 - exp(-2 m L))."""
    t, near = np.ones((len(trials), 1)), problem.gaps[:, trials]
    pull = 2 * SIGNS[:, None] * (problem.forcing(trials, t) / problem.variance(trials, t)).T
    far, width, rate = near[::-1], near.sum(axis=0), np.abs(pull)
    share = np.where(rate > 0, np.expm1(-rate * far) / np.expm1(-rate * width), far / width)
    found = np.exp(np.minimum(pull, 0.0) * near) * np.where(far < np.inf, share, 1.0)
    return np.where(near < np.inf, found, 0.0)


def log_density(problem: Problem, trials: Ints, t: Floats, side: Ints) -> Floats:
    rates = problem.forcing(trials, t[:, None]), problem.variance(trials, t[:, None])
    _log_densities(problem.gaps, trials, rates[0][:, 0], rates[1][:, 0], t, side, out := 0 * t)
    return out


@kernel
def _log_densities(
    gaps: Floats, trials: Ints, drift: Floats, variance: Floats, t: Floats, side: Ints, out: Floats
) -> None:
    for q in range(len(t)):
        lower, upper, clock = gaps[0, trials[q]], gaps[1, trials[q]], variance[q] * t[q]
        near, far, sign = (lower, upper, -1) if side[q] == 0 else (upper, lower, 1)
        out[q] = _at_wall(near, far, sign * drift[q] / variance[q], clock, variance[q])
        if side[q] == EITHER:
            other = _at_wall(lower, upper, -drift[q] / variance[q], clock, variance[q])
            out[q] = np.logaddexp(out[q], other)


@device
def _at_wall(d: float, far: float, m: float, t: float, rate: float) -> float:
    """Return log(rate f(t)); `far` is the distance to the other wall."""
    if d == inf:
        return -inf
    width = d + far
    if t < _SWITCH * width * width:
        # Each term follows from the one before by a factor, which spares most exponentials.
        total = d
        if width < inf:
            nearer = left = exp(-2 * width * far / t)
            step = nearer * exp(-2 * width * d / t)
            further = right = step * step / nearer if nearer > 0 else 0.0
            for k in range(1, _IMAGE_PAIRS + 1):
                total += (d - 2 * k * width) * left + (d + 2 * k * width) * right
                nearer, further = nearer * step * step, further * step * step
                left, right = left * nearer, right * further
        return (
            log(rate * max(total, 1e-16 * d) / (t * sqrt(2 * pi)))
            - log(t) / 2
            - (d - m * t) ** 2 / (2 * t)
        )
    angle, decay = pi * min(d, far) / width, pi * pi * t / (2 * width * width)
    before, sine, turn = 0.0, sin(angle), 2 * cos(angle) * (1 if d < far else -1)
    total, term, factor = 0.0, 1.0, exp(-decay)
    square = factor * factor
    for k in range(1, _MODES + 1):
        total += k * sine * term
        before, sine, factor = sine, turn * sine - before, factor * square
        term *= factor
    return log(rate * pi * total / (width * width)) - decay + m * (d - m * t / 2)
