"""How far one step can move a state, as seen by a wall."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from .._jit import device, kernel
from .._types import Floats

# Stands for an unlimited step, with room to square it.
HUGE = 1e100


@dataclass
class Motion:
    """A step of size eps lasts at most ``time_ratio * eps**2`` and moves the state by

        scale * (matrix @ w) + (velocity +- wobble) * time +- slack * eps**2,  |w| <= eps.

    Arrays have the path axis last, of length 1 if all paths agree. No matrix means the identity.
    The bound holds for eps up to `largest` and for times up to `stop`.

    `stretch` asks `room` for a second row: eps for a step that may last that many times as long.
    """

    time_ratio: Any
    scale: Floats
    matrix: Floats | None
    velocity: Floats
    wobble: Floats | None = None
    slack: Floats | None = None
    largest: Any = HUGE
    stop: Any = np.inf
    stretch: float | None = None

    @cached_property
    def is_round(self) -> bool:
        """Whether all directions are alike."""
        still = self.wobble is None and not self.velocity.any()
        return still and self.matrix is None and len(self.scale) == 1

    def room(self, distance: Floats, normal: Floats | None, speed: Any) -> Floats:
        """Return the largest eps that cannot cover `distance` along the unit `normal`.

        The wall comes closer at `speed`. Without a normal, every direction counts.
        """
        if normal is None or self.is_round:
            noise, approach = self._noise_norm, self._speed + np.maximum(speed, 0.0)
        else:
            noise, approach = self.noise_along(normal), self.drift_along(normal) + speed
        growth = np.maximum(approach, 0.0) * self.time_ratio
        if self.slack is not None:
            growth = growth + (
                norm(self.slack) if normal is None else dot(np.abs(normal), self.slack)
            )
        eps = np.empty((2 if self.stretch else 1, distance.size))
        _solve_room(distance, noise.ravel(), growth.ravel(), self.stretch or 1.0, eps)
        return eps if self.stretch else eps[0]

    def noise_along(self, normal: Floats) -> Floats:
        if self.matrix is None:
            return self.scale[0] if len(self.scale) == 1 else norm(normal * self.scale)
        weights = normal * self.scale
        if self.matrix.shape[-1] == 1:
            return norm(self.matrix[..., 0].T @ weights)
        return norm(np.einsum("dmk,dk->mk", self.matrix, weights))

    def drift_along(self, normal: Floats) -> Floats:
        drift = dot(normal, self.velocity)
        return drift if self.wobble is None else drift + dot(np.abs(normal), self.wobble)

    @cached_property
    def _speed(self) -> Floats:
        return norm(self.velocity if self.wobble is None else np.abs(self.velocity) + self.wobble)

    @cached_property
    def _noise_norm(self) -> Floats:
        scale = np.abs(self.scale).max(axis=0)
        if self.matrix is None:
            return scale
        if self.matrix.shape[-1] == 1:
            return scale * np.linalg.norm(self.matrix[..., 0], 2)
        size = np.abs(self.matrix)
        by_sums = size.sum(axis=0).max(axis=0) * size.sum(axis=1).max(axis=0)
        return scale * np.sqrt(np.minimum(by_sums, np.einsum("dmk,dmk->k", size, size)))


def dot(a: Floats, b: Floats) -> Floats:
    """Sum over the first axis; either may have a path axis of length 1."""
    return a[0] * b[0] if len(a) == 1 else np.einsum("dk,dk->k", a, b)


def norm(vectors: Floats) -> Floats:
    return np.abs(vectors[0]) if len(vectors) == 1 else np.sqrt(dot(vectors, vectors))


@kernel
def _solve_room(
    distance: Floats, noise: Floats, growth: Floats, stretch: float, eps: Floats
) -> None:
    """Solve noise * eps + growth * eps**2 = distance; in a second row, with growth stretched."""
    for row in range(len(eps)):
        out, factor = eps[row], stretch if row else 1.0
        # A loop for each of the common cases, since strides would keep it from vectorising.
        if noise.size > 1:
            for i in range(distance.size):
                out[i] = _root(distance[i], noise[i], factor * growth[min(i, growth.size - 1)])
        elif growth.size > 1:
            for i in range(distance.size):
                out[i] = _root(distance[i], noise[0], factor * growth[i])
        elif growth[0] != 0:
            for i in range(distance.size):
                out[i] = _root(distance[i], noise[0], factor * growth[0])
        else:
            for i in range(distance.size):
                out[i] = _root(distance[i], noise[0], 0.0)


@device
def _root(distance: float, noise: float, growth: float) -> float:
    d = min(distance, HUGE)
    pace = noise if growth == 0 else (noise + sqrt(noise * noise + 4 * growth * d)) / 2
    return 0.0 if d <= 0 else min(d / pace, HUGE)
