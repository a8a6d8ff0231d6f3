"""One Root step, compiled, in any dimension and with any limit on its time."""

from math import sqrt

import numpy as np

from .._barrier._table import SMALLEST_GAP, look_up
from .._compilation._jit import device
from .._types import Floats
from ._source import Source, normal_pair, to_signed, uniform

# Keeps the norm of a vector below its bound however the sum of squares is rounded.
NORM_SHRINK = 1 - 2.0**-42


@device
def gaussian_ratio(dim: int) -> float:
    """Once time * this < room**2, a path leaves its room with probability below 1e-17."""
    # Beyond one dimension: Levy's inequality with the chi-square bound of Laurent and Massart.
    return 75.0 if dim == 1 else dim + 2 * sqrt(40.0 * dim) + 80


@device
def scalar_step(
    rng: Source, table: Floats, max_time: float, eps: float, max_dt: float
) -> tuple[float, float]:
    """Take one step that ends by `max_dt`: on it, or sooner after using half of `eps`."""
    if eps * eps * max_time <= max_dt:
        u = to_signed(uniform(rng))
        return eps * eps * look_up(table, 1 - abs(u)), eps * u
    elapsed, w = 0.0, 0.0
    while True:
        room, left = eps - abs(w), max_dt - elapsed
        if left * gaussian_ratio(1) < room * room:
            return max_dt, max(-eps, min(eps, w + sqrt(left) * normal_pair(rng)[0]))
        size = min(room, sqrt(left / max_time))
        u = to_signed(uniform(rng))
        elapsed = min(elapsed + size * size * look_up(table, 1 - abs(u)), max_dt)
        w += size * u
        if 2 * abs(w) >= eps:
            return elapsed, max(-eps, min(eps, w))


@device
def _fill_normals(rng: Source, out: Floats) -> None:
    for j in range(0, out.size, 2):
        out[min(j + 1, out.size - 1)], out[j] = normal_pair(rng)


@device
def _small_ball_point(rng: Source, dim: int) -> tuple[float, float, float, float]:
    """Return a uniform point of the ball in up to three dimensions, and its squared norm."""
    # Rejection is the cheapest way here. The cap only matters for a stuck generator.
    for _ in range(200):
        x = to_signed(uniform(rng))
        y = to_signed(uniform(rng)) if dim > 1 else 0.0
        z = to_signed(uniform(rng)) if dim > 2 else 0.0
        square = x * x + y * y + z * z
        if square < 1:
            return x, y, z, square
    return 0.5, 0.0, 0.0, 0.25


@device
def _add_ball_point(rng: Source, size: float, w: Floats, scratch: Floats) -> float:
    """Add `size` times a uniform point of the unit ball to `w`; return its gap to the sphere."""
    dim = w.size
    if dim <= 3:
        x, y, z, square = _small_ball_point(rng, dim)
        if dim == 3:
            w[2] += size * NORM_SHRINK * z
        w[0] += size * NORM_SHRINK * x
        w[1] += size * NORM_SHRINK * y
        return max(1 - sqrt(square), SMALLEST_GAP)
    square = 1e-300
    _fill_normals(rng, scratch)
    for j in range(dim):
        square += scratch[j] ** 2
    radius = uniform(rng) ** (1 / dim)
    factor = radius * NORM_SHRINK / sqrt(square)
    for j in range(dim):
        w[j] += size * (factor * scratch[j])
    return max(1 - radius, SMALLEST_GAP)


@device
def _relative_norm(w: Floats, eps: float) -> float:
    square = 0.0
    for j in range(w.size):
        square += (w[j] / eps) ** 2
    return sqrt(square)


@device
def vector_step(
    rng: Source,
    table: Floats,
    max_time: float,
    eps: float,
    max_dt: float,
    w: Floats,
    scratch: Floats,
) -> float:
    """As `scalar_step`, in any dimension: write the increment to `w` and return dt."""
    if w.size == 1:
        dt, w[0] = scalar_step(rng, table, max_time, eps, max_dt)
        return dt
    for j in range(w.size):
        w[j] = 0.0
    if eps * eps * max_time <= max_dt:
        return eps * eps * look_up(table, _add_ball_point(rng, eps, w, scratch))
    elapsed, used = 0.0, 0.0
    while used < 0.5 and elapsed < max_dt:
        room, left = eps * (1 - used), max_dt - elapsed
        if left * gaussian_ratio(w.size) < room * room:
            _fill_normals(rng, scratch)
            for j in range(w.size):
                w[j] += sqrt(left) * scratch[j]
            elapsed = max_dt
        else:
            size = min(room, sqrt(left / max_time))
            gap = _add_ball_point(rng, size, w, scratch)
            elapsed = min(elapsed + size * size * look_up(table, gap), max_dt)
        used = _relative_norm(w, eps)
    if used > NORM_SHRINK:
        for j in range(w.size):
            w[j] *= NORM_SHRINK / used
    return np.float64(elapsed)
