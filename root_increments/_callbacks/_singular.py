"""Starting just after a removable singularity, such as that of (1 - exp(-t)) / t at 0."""

from collections.abc import Callable

import numpy as np

from .._types import Floats

_OFFSETS = 1.37 * 2.0 ** np.arange(-100.0, 20.0)
_RUN = 4


def first_usable_time(values_at: Callable[[Floats], Floats], t0: float) -> float:
    """Return -inf if the function has a value at t0, and otherwise a time to read it at instead.

    Just after such a point it may be all rounding error. The time is the first from which its
    changes over doubling offsets grow evenly, as those of a smooth function do.
    """
    if not np.isnan(values_at(np.array([t0]))).any():
        return -np.inf
    times = np.unique(t0 + _OFFSETS[t0 + _OFFSETS > t0])
    values = values_at(times).reshape(-1, len(times))
    changes = np.abs(np.diff(values)).max(axis=0)
    growth = np.lib.stride_tricks.sliding_window_view(changes[1:] / changes[:-1], _RUN)
    even = (growth.min(axis=1) > 1.2) & (growth.max(axis=1) < 1.25 * growth.min(axis=1))
    first = int(even.argmax())
    # A function that is smooth right down to t0 has hardly changed by then.
    settled = changes[first] <= 1e-6 * np.abs(values[:, first:][:, :32]).max()
    return float(times[first if settled else 0])
