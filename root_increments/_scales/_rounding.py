"""The resolution of floating point, and the next time that it can tell from a given one."""

import numpy as np

from .._compilation._jit import device, kernel
from .._types import Floats, Values

# A few spacings of doubles, relative to the value.
ROUNDING = 2.0**-50
# The least step from a time near 0. Functions do not expect denormal times.
INSTANT = 1e-150


@device
def just_after_one(t: float) -> float:
    bits = np.float64(t).view(np.int64)
    return max(t + INSTANT, np.int64(bits + (1 if t >= 0 else -1)).view(np.float64))


@kernel
def _move_on(t: Floats) -> None:
    for k in range(t.size):
        t[k] = just_after_one(t[k])


def just_after(t: Values) -> Floats:
    _move_on((later := np.array(t, np.float64, order="C")).reshape(-1))
    return later[()]
