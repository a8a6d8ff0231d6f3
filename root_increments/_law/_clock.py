"""The change of space and clock that makes an exact process a Brownian motion from 0.

For dY = (forcing - theta Y) dt + sqrt(variance) dW and the gain e(t) = exp(theta (t - T)), that is
e Y - e(0) y0 - the integral of e forcing, in the clock c = the integral of e**2 variance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from ._problem import Problem

# Gauss's rule integrates over each cell of the mesh.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# A rate may be infinite at the start, so the first cell takes the tanh-sinh rule.
_STEP = 1 / 3
_GRID = np.arange(-15, 10) * _STEP
_FIRST_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_GRID)))
_FIRST_WEIGHTS = _STEP * np.pi * np.cosh(_GRID) * _FIRST_NODES * (1 - _FIRST_NODES)
# The integral is unknown if this share of it lies nearer to the start than doubles can tell.
_UNSEEN = 1e-9


class Clock(NamedTuple):
    """Arrays (k, n) at the mesh's times, and the walls (2, k, n) that the Brownian motion sees."""

    time: Floats
    rate: Floats
    walls: Floats

    @classmethod
    def at(cls, problem: Problem, trials: Ints, t: Floats) -> "Clock":
        """The times increase, and include the breaks."""
        theta, start = problem.reversion(trials), problem.start(trials)
        rate, walls = problem.variance(trials, t), problem.walls(trials, t)
        time = _integral(problem, problem.variance, trials, t, 2 * theta)
        shift = _integral(problem, problem.forcing, trials, t, theta)
        if theta.any():
            gain = np.exp(theta * (t - t[:, -1:]))
            walls *= gain
            rate, start = rate * gain * gain, start * np.exp(-theta * t[:, -1:])
        walls -= shift + start
        return cls(time, np.broadcast_to(rate, t.shape), walls)


def _integral(
    problem: Problem, rate: Callable[[Ints, Floats], Floats], trials: Ints, t: Floats, theta: Floats
) -> Floats:
    """Return the integral of exp(theta (s - T)) rate(s) from 0 to each t."""
    last, least = t[:, -1:], problem.resolution(trials, np.zeros((1, 1)))
    if (constant := rate(trials, t[:, :2])).shape[1] == 1:
        if not theta.any():
            return constant * t
        return constant * np.exp(theta * (t - last)) * -np.expm1(-theta * t) / theta

    def integrand(s: Floats) -> Floats:
        return rate(trials, s) * np.exp(theta * (s - last)) if theta.any() else rate(trials, s)

    cells, lengths = np.empty_like(t), np.diff(t)
    first = integrand(np.maximum(t[:, :1] * _FIRST_NODES, least))
    cells[:, 0] = first @ _FIRST_WEIGHTS * t[:, 0]
    cells[:, 1:] = (
        sum(
            weight * integrand(t[:, :-1] + node * lengths)
            for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        )
        * lengths
    )
    unseen = np.abs(first[:, 0]) * np.maximum(least, t[:, :1] * _FIRST_NODES[0])[:, 0]
    cells[unseen > _UNSEEN * np.abs(cells).sum(axis=1), 0] = np.nan
    return cells.cumsum(axis=1)
