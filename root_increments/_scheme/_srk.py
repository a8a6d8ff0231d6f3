"""Milstein's scheme without derivatives, with a trapezoidal drift.

It uses the symmetric part of the iterated integrals, (dW dW' - dt I) / 2, which is exact at a
stopping time. One difference of G along (dt, G dW) gives the first term and G's change in time.
One along each column of G gives the second, which only Ito equations have.
"""

from math import copysign, sqrt

import numpy as np

from .._jit import device, kernel
from .._types import Floats
from ._euler import add_noise, fill_euler, path_stride
from ._step import Step
from ._system import System

# Supports lie this share of a step away: near enough to keep inside the step's bound.
_SUPPORT = 0.1


def srk_ito(system: System, step: Step) -> Floats:
    return _srk(system, step, True)


def srk_stratonovich(system: System, step: Step) -> Floats:
    return _srk(system, step, False)


def _srk(system: System, step: Step, ito: bool) -> Floats:
    y, t, drift, noise, dt, dw = step
    stages, times = np.empty((2 + len(dw) * ito, *y.shape), y.dtype), np.empty((2, len(t)))
    dw, moved = dw.T, np.empty(y.shape, y.dtype)
    _stages(y, t, drift, noise, dt, dw, stages, times)
    new_drift, new_noise = (
        system.drift(stages[0], times[0]),
        system.noise(stages[1], times[1]),
    )
    for j in range(2, len(stages)):
        stages[j] = system.column(j - 2, stages[j], t)
    _combine(stages, drift, new_drift, noise, new_noise, dt, dw, moved)
    return moved


@device
def _length(dt: float, dw: float) -> float:
    """A support on the side of its dW makes the difference's error odd, so it adds no bias."""
    return copysign(_SUPPORT * sqrt(dt), dw)


@kernel
def _stages(
    y: Floats,
    t: Floats,
    drift: Floats,
    noise: Floats,
    dt: Floats,
    dw: Floats,
    stages: Floats,
    times: Floats,
) -> None:
    """Fill in the Euler step, the support along G dW, and any supports along the columns."""
    dim, stride = len(y), path_stride(noise)
    for k in range(dt.size):
        times[0, k], times[1, k] = t[k] + dt[k], t[k] + _SUPPORT * dt[k]
    fill_euler(stages[0], y, drift, noise, dt, dw)
    for i in range(dim):
        for k in range(dt.size):
            stages[1, i, k] = y[i, k]
        for j in range(len(stages) - 2):
            for k in range(np.uint64(dt.size)):
                stages[2 + j, i, k] = y[i, k] + _length(dt[k], dw[k, j]) * noise[i, j, k * stride]
    add_noise(stages[1], _SUPPORT, noise, dw)


@kernel
def _combine(
    stages: Floats,
    drift: Floats,
    new_drift: Floats,
    noise: Floats,
    new_noise: Floats,
    dt: Floats,
    dw: Floats,
    moved: Floats,
) -> None:
    predicted, columns = stages[0], stages[2:]
    n, m = np.uint64(dt.size), dw.shape[1]
    f_old, f_new = path_stride(drift), path_stride(new_drift)
    g_old, g_new = path_stride(noise), path_stride(new_noise)
    for i in range(len(moved)):
        for k in range(n):
            moved[i, k] = predicted[i, k] + 0.5 * dt[k] * (
                new_drift[i, k * f_new] - drift[i, k * f_old]
            )
        for j in range(m):
            for k in range(n):
                weight = dw[k, j] * (0.5 / _SUPPORT)
                moved[i, k] += weight * (new_noise[i, j, k * g_new] - noise[i, j, k * g_old])
        for j in range(len(columns)):
            for k in range(n):
                moved[i, k] -= (
                    0.5
                    * dt[k]
                    / _length(dt[k], dw[k, j])
                    * (columns[j, i, k] - noise[i, j, k * g_old])
                )
