"""The default choice of eps, made before each draw from what the path has seen so far.

The last step shows how fast f and G change with the state. The next may change G by about 15%
and relax the drift by 5%; for linear coefficients those are the relative changes of y itself.
"""

from math import inf, sqrt

import numpy as np

from .._jit import kernel
from .._types import Floats, Ints

_NOISE_CHANGE = 0.15
_DRIFT_CHANGE = 0.05
_GROWTH = 1.3
_FIRST_STEP = 1 / 12
# The fewest steps to the problem's duration.
STEPS_PER_DURATION = 100
# Where a coefficient has a kink or a cusp the rules would stall, so they stop at these fractions
# of the largest eps, provided the state moves by little of its size.
_NOISE_FLOOR, _DRIFT_FLOOR = 0.6, 0.01


class Control:
    def __init__(self, y: Floats, largest: float, max_time: float) -> None:
        dim, n_paths = y.shape
        self._largest, self._max_time = largest, max_time
        self._last = np.zeros((n_paths, dim, 2), y.dtype)
        self._sizes = np.zeros((n_paths, dim, 2))
        self._eps = np.zeros((n_paths, 2))

    def __call__(self, ids: Ints, y: Floats, drift: Floats, noise: Floats) -> Floats:
        arrays = (np.require(array, requirements="CW") for array in (y, drift, noise))
        return _choose(
            ids, *arrays, self._last, self._sizes, self._eps, self._largest, self._max_time
        )


@kernel
def _choose(
    ids: Ints,
    y: Floats,
    drift: Floats,
    noise: Floats,
    last: Floats,
    sizes: Floats,
    history: Floats,
    largest: float,
    max_time: float,
) -> Floats:
    """`last` holds y and f, `sizes` |G| and the peak of |y|, `history` eps and its noise limit."""
    eps = np.empty(ids.size)
    drift_stride, noise_stride = int(drift.shape[-1] > 1), int(noise.shape[-1] > 1)
    drift_time = _DRIFT_CHANGE / max_time
    for k in range(ids.size):
        path = ids[k]
        previous = history[path, 0]
        moved = drift_change = noise_change = drift_size = noise_size = 0.0
        for i in range(len(y)):
            f, g = drift[i, k * drift_stride], abs(noise[i, 0, k * noise_stride])
            if noise.shape[1] > 1:
                g = 0.0
                for j in range(noise.shape[1]):
                    g += abs(noise[i, j, k * noise_stride]) ** 2
                g = sqrt(g)
            peak = max(sizes[path, i, 1], abs(y[i, k]))
            scale = max(peak, previous * (g + previous * abs(f)))
            if scale > 0:
                weight = 1 / scale
                moved = max(moved, abs(y[i, k] - last[path, i, 0]) * weight)
                drift_change = max(drift_change, abs(f - last[path, i, 1]) * weight)
                noise_change = max(noise_change, abs(g - sizes[path, i, 0]) * weight)
                drift_size, noise_size = (
                    max(drift_size, abs(f) * weight),
                    max(noise_size, g * weight),
                )
            last[path, i, 0], last[path, i, 1] = y[i, k], f
            sizes[path, i, 0], sizes[path, i, 1] = g, peak

        if previous == 0:
            size = min(
                _FIRST_STEP * largest, _NOISE_CHANGE / noise_size, sqrt(drift_time / drift_size)
            )
        else:
            size = min(largest, _GROWTH * previous)
            if noise_change * size > _NOISE_CHANGE * moved:
                limit = _NOISE_CHANGE * moved / noise_change
                history[path, 1] = max(history[path, 1], limit)
                floor = min(_NOISE_FLOOR * largest, history[path, 1], _NOISE_CHANGE / noise_size)
                size = min(size, max(limit, floor, previous / 4))
            elif noise_change > 0:
                history[path, 1] = max(history[path, 1], size)
            if drift_change * size * size > drift_time * moved:
                floor = min((_DRIFT_FLOOR * largest) ** 2, drift_time / drift_size)
                size = min(
                    size, max(sqrt(max(drift_time * moved / drift_change, floor)), previous / 4)
                )
        eps[k] = history[path, 0] = size if size < inf else largest
    return eps
