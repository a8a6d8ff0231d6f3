"""Measuring the bias of "srk" where f and G are smooth, on a ladder of ever shorter steps.

The model is mean(h) = truth + A h**p, for eps in proportion to h. The order p is 4, but on coarse
rungs it looks lower, so anything from 3 to 4 is allowed. A coarse rung then measures A with few
paths, since its bias is many times that of the finest.

A step that a wall cuts short is the same on every rung. Its bias shows in no comparison, so an
allowance is made for it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Floats
from ._levels import Level, PowerLaws
from ._sums import Rounds

# Each rung has this many times the eps of the next, and so half its steps.
RATIO = 2**0.5
_LOWEST, _MIDDLE, _HIGHEST = 3.0, 3.5, 4.0
# The allowance at the default eps if walls cut every step short, as a share of the samples' size.
# It covers what was left on generated problems. More would send tight tolerances a rung higher.
_CUT_STEPS_BIAS = 0.0018


class Rung(NamedTuple):
    """Arrays over the points."""

    factor: float  # its eps over the default
    level: Level
    steps: Floats  # for each path
    size: Floats  # the lesser of the samples' mean and their standard deviation

    @classmethod
    def of(cls, factor: float, sums: Rounds) -> "Rung":
        size = np.minimum(np.abs(sums.mean), sums.standard_deviation)
        return cls(factor, Level(sums.mean, sums.standard_error), sums.steps / sums.count, size)


def best_of(rungs: Sequence[Rung]) -> Level:
    """Return the truth as the finest two or three rungs give it. They come coarsest first."""
    levels, (coarse, fine) = [rung.level for rung in rungs[-3:]], rungs[-2:]
    found = extrapolated(levels) if len(levels) == 3 else _finer_of_two(*levels)
    unseen = _unseen_bias(fine.factor, fine.size, coarse.steps, fine.steps)
    return found._replace(bias=np.hypot(found.bias, unseen))


def doubt_on_next(coarse: Rung, fine: Rung) -> Floats:
    """Return about the bias that `best_of` will report, once there is one rung more."""
    noise = np.hypot(coarse.level.standard_error, fine.level.standard_error)
    difference = np.maximum(np.abs(coarse.level.value - fine.level.value) - noise, 0.0)
    whole = difference / (1 - RATIO**-_HIGHEST)
    by_order = whole * (1 / (RATIO ** (2 * _LOWEST) - 1) - 1 / (RATIO ** (2 * _MIDDLE) - 1))
    next_steps = fine.steps + 2 * (fine.steps - coarse.steps)
    return np.hypot(by_order, _unseen_bias(fine.factor / RATIO, fine.size, fine.steps, next_steps))


def _unseen_bias(factor: float, size: Floats, steps_before: Floats, steps: Floats) -> Floats:
    """The steps would have doubled, but for the share of them that walls cut short."""
    cut = np.nan_to_num(2 - steps / steps_before).clip(0, 1)
    return _CUT_STEPS_BIAS * factor**2 * cut * size


def _finer_of_two(coarse: Level, fine: Level) -> Level:
    """With no third level to check the order, the noise of their difference counts as bias too."""
    noise = np.hypot(coarse.standard_error, fine.standard_error)
    return fine._replace(bias=(np.abs(coarse.value - fine.value) + noise) / (RATIO**_LOWEST - 1))


def extrapolated(levels: Sequence[Level]) -> Level:
    """Fit the model to three independent levels, coarsest first, and return its truth.

    Its bias is how far the other orders would move it. If no order fits, it is the finest level
    with all of its distance from the last but one.
    """
    laws = PowerLaws(levels, RATIO, np.array([_LOWEST, _MIDDLE, _HIGHEST]))
    truths = laws.applied(laws.for_truth)
    noise = laws.noise(laws.for_truth[1]) * (levels[2].standard_error > 0)
    fitted = Level(truths[1], noise, np.abs(truths - truths[1]).max(axis=0))
    plain = levels[2]._replace(bias=np.abs(levels[1].value - levels[2].value))
    return fitted.where(laws.allowed.any(axis=0), plain)
