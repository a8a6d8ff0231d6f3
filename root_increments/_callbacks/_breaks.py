"""Finding the breaks, which are the times at which a user says that a function may jump."""

from math import inf

import numpy as np

from .._compilation._jit import device, kernel
from .._types import Floats


@device
def breaks_around(breaks: Floats, t: float) -> tuple[float, float]:
    """Return the last of these ordered times up to t, and the first after it.

    None is -inf or inf.
    """
    low, high = 0, breaks.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if breaks[middle] <= t else (low, middle)
    return breaks[low - 1] if low else -inf, breaks[low] if low < breaks.size else inf


def next_breaks(breaks: Floats, t: Floats) -> Floats:
    """Return the first break after each t. `breaks` has a row for each, or one for all."""
    following = np.full(len(t), inf)
    if breaks.size:
        _fill_next_breaks(breaks, t, following)
    return following


@kernel
def _fill_next_breaks(breaks: Floats, t: Floats, following: Floats) -> None:
    for k in range(t.size):
        following[k] = breaks_around(breaks[min(k, len(breaks) - 1)], t[k])[1]
