"""The default choice of eps, made before each draw from what the path has seen so far.

The last step shows how fast f and G change with the state. The next may change G by about 15%
and relax the drift by 5%; for linear coefficients those are the relative changes of y itself.
"""

from math import inf, sqrt

import numpy as np

from .._jit import kernel
from .._types import Floats, Ints
from ._euler import path_stride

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
        self._memory = np.zeros((n_paths, dim, 2), y.dtype), np.zeros((n_paths, 2 * dim + 2))

    def __call__(self, ids: Ints, y: Floats, drift: Floats, noise: Floats) -> Floats:
        return _choose(ids, y, drift, noise, *self._memory, self._largest, self._max_time)


@kernel
def _choose(
    ids: Ints,
    y: Floats,
    drift: Floats,
    noise: Floats,
    last: Floats,
    sizes: Floats,
    largest: float,
    max_time: float,
) -> Floats:
    """`last` holds y and f. `sizes` holds eps, its widest noise limit, then |G| and peak |y|."""
    n = np.uint64(ids.size)
    eps, widest = np.empty(ids.size), np.empty(ids.size)
    for k in range(n):
        eps[k], widest[k] = sizes[np.uint64(ids[k]), 0], sizes[np.uint64(ids[k]), 1]

    # Each is the largest over the components, relative to the component's own size.
    moved, drift_change, noise_change = np.zeros(n), np.zeros(n), np.zeros(n)
    drift_size, noise_size = np.zeros(n), np.zeros(n)
    drift_stride, noise_stride = path_stride(drift), path_stride(noise)
    for i in range(np.uint64(len(y))):
        at = np.uint64(2) * i + np.uint64(2)
        for k in range(n):
            path, f, g = (
                np.uint64(ids[k]),
                drift[i, k * drift_stride],
                abs(noise[i, 0, k * noise_stride]),
            )
            if noise.shape[1] > 1:
                g = 0.0
                for j in range(noise.shape[1]):
                    g += abs(noise[i, j, k * noise_stride]) ** 2
                g = sqrt(g)
            peak = max(sizes[path, at + np.uint64(1)], abs(y[i, k]))
            scale = max(peak, eps[k] * (g + eps[k] * abs(f)))
            weight = 1 / scale if scale > 1e-300 else 0.0
            moved[k] = max(moved[k], abs(y[i, k] - last[path, i, 0]) * weight)
            drift_change[k] = max(drift_change[k], abs(f - last[path, i, 1]) * weight)
            noise_change[k] = max(noise_change[k], abs(g - sizes[path, at]) * weight)
            drift_size[k] = max(drift_size[k], abs(f) * weight)
            noise_size[k] = max(noise_size[k], g * weight)
            last[path, i, 0], last[path, i, 1] = y[i, k], f
            sizes[path, at], sizes[path, at + np.uint64(1)] = g, peak

    drift_time = _DRIFT_CHANGE / max_time
    for k in range(n):
        by_size, by_drift_size = _NOISE_CHANGE / noise_size[k], drift_time / drift_size[k]
        if eps[k] == 0:
            eps[k] = min(_FIRST_STEP * largest, by_size, sqrt(by_drift_size))
            continue
        by_noise = _NOISE_CHANGE * (moved[k] + 1e-300) / noise_change[k]
        by_drift = drift_time * (moved[k] + 1e-300) / drift_change[k]
        widest[k] = max(widest[k], by_noise if by_noise < inf else 0.0)
        by_noise = max(by_noise, min(_NOISE_FLOOR * largest, widest[k], by_size))
        by_drift = sqrt(max(by_drift, min((_DRIFT_FLOOR * largest) ** 2, by_drift_size)))
        eps[k] = min(largest, _GROWTH * eps[k], max(min(by_noise, by_drift), eps[k] / 4))
    for k in range(n):
        sizes[np.uint64(ids[k]), 0], sizes[np.uint64(ids[k]), 1] = eps[k], widest[k]
    return eps
