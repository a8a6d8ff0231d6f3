"""The Euler-Maruyama scheme, for Ito equations."""

import numpy as np

from .._jit import device, kernel
from .._types import Floats
from ._step import Step
from ._system import System


def euler(system: System, step: Step) -> Floats:
    y, _, drift, noise, dt, dw = step
    moved = np.empty(y.shape, y.dtype)
    _move(moved, y, drift, noise, dt, dw.T)
    return moved


@device
def path_stride(coefficient: Floats) -> int:
    """Return 0 for a coefficient that all paths share, and otherwise 1."""
    return np.uint64(coefficient.shape[-1] > 1)  # type: ignore[return-value]


@device
def add_noise(out: Floats, factor: float, noise: Floats, dw: Floats) -> None:
    """Add factor * G dW to `out`, with `dw` as (k, m)."""
    stride = path_stride(noise)
    for i in range(out.shape[0]):
        for j in range(dw.shape[1]):
            for k in range(np.uint64(len(dw))):
                out[i, k] += factor * noise[i, j, k * stride] * dw[k, j]


@device
def fill_euler(
    out: Floats, y: Floats, drift: Floats, noise: Floats, dt: Floats, dw: Floats
) -> None:
    stride = path_stride(drift)
    for i in range(len(y)):
        for k in range(np.uint64(dt.size)):
            out[i, k] = y[i, k] + drift[i, k * stride] * dt[k]
    add_noise(out, 1.0, noise, dw)


@kernel
def _move(out: Floats, y: Floats, drift: Floats, noise: Floats, dt: Floats, dw: Floats) -> None:
    fill_euler(out, y, drift, noise, dt, dw)
