"""Measuring the bias of "srk" where f and G are smooth, from levels that each halve the steps.

The model is mean(h) = truth + A h**p, for eps in proportion to h. The order p is 4, but walls cut
coarse steps short and make it look lower, so anything from 3 to 4 is allowed. A coarse level then
measures A with few paths, since its bias is many times that of the finest.
"""

from collections.abc import Sequence

import numpy as np

from .._types import Floats
from ._levels import Level, PowerLaws

RATIO = 2**0.5
_LOWEST, _MIDDLE, _HIGHEST = 3.0, 3.5, 4.0


def finer_of_two(coarse: Level, fine: Level) -> Level:
    """With no third level to check the order, the noise of their difference counts as bias too."""
    noise = np.hypot(coarse.standard_error, fine.standard_error)
    return fine._replace(bias=(np.abs(coarse.value - fine.value) + noise) / (RATIO**_LOWEST - 1))


def doubt_on_next(coarse: Level, fine: Level) -> Floats:
    """Return about the bias that `extrapolated` will report, once there is one level more."""
    noise = np.hypot(coarse.standard_error, fine.standard_error)
    whole = np.maximum(np.abs(coarse.value - fine.value) - noise, 0.0) / (1 - RATIO**-_HIGHEST)
    return whole * (1 / (RATIO ** (2 * _LOWEST) - 1) - 1 / (RATIO ** (2 * _MIDDLE) - 1))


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
    fits = laws.allowed.any(axis=0)
    return Level(*(np.where(fits, a, b) for a, b in zip(fitted, plain, strict=True)))
