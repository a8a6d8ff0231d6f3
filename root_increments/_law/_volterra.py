"""Exit densities of Brownian motion from 0, by the integral equation of Buonocore and others
(1990).

With the walls z_k(c) in the clock c, the heat kernel p, and s_k = -1 below and 1 above,

    f_k(c) = psi_k(c | 0, 0) - sum over l of the integral of psi_k(c | b, z_l(b)) f_l(b) db,
    psi_k(c | b, y) = s_k ((z_k(c) - y) / (c - b) - z_k'(c)) p(c - b, z_k(c) - y).

The unknown is g_k = f_k exp(z_k**2 / 2c), which does not underflow at early times. The integral is
the trapezoid rule in the mesh's own variable. On its own wall the kernel vanishes like
sqrt(c - b), which Navot's end corrections allow for.
"""

from math import pi, sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._jit import device, kernel
from .._compilation._vectorise import each, where
from .._lanes._arithmetic import exp
from .._types import Floats

# Runs are solved side by side in groups of this many, which fill a vector register or two.
_LANES = 8
# An infinite wall is put this far away, and no exponent goes below the second number.
FAR, _LEAST_EXPONENT = 1e30, -400.0
# Riemann's zeta at -1/2, -3/2, and so on.
_ZETA = (-0.20788622497735457, -0.025485201889833036, 0.008516928777850331, 0.004441011335479432)
_LAGS = np.arange(1.0, len(_ZETA) + 1)
_NAVOT = 1 - np.linalg.solve(_LAGS ** (_LAGS[:, None] - 0.5), _ZETA)
# Row i differentiates at the i-th of this many evenly spaced points.
_STENCIL = 9
_OFFSETS = np.arange(_STENCIL) - np.arange(_STENCIL)[:, None]
_DERIVATIVE = np.array(
    [np.linalg.inv(np.vander(row + 0.0, increasing=True))[1] for row in _OFFSETS]
)


class Nodes(NamedTuple):
    """Arrays (runs, n), and `walls` (2, runs, n). `weight` is the clock's gain for each node."""

    clock: Floats
    weight: Floats
    walls: Floats


def scaled_densities(nodes: Nodes, per_stretch: int) -> Floats:
    """Return g (2, runs, n). Each stretch has `per_stretch` nodes."""
    out, n = np.empty_like(nodes.walls), nodes.clock.shape[1]
    space = _Lanes(
        *np.empty((3, n, _LANES)), *np.empty((2, 2, n, _LANES)), *np.empty((2, 2, _LANES))
    )
    _solve(nodes, per_stretch, space, out)
    return out


class _Lanes(NamedTuple):
    """One group of runs, with the lane on the last axis."""

    clock: Floats
    per_clock: Floats
    weight: Floats
    walls: Floats
    weighted: Floats  # weight * g
    slope: Floats  # of each wall at the latest node
    total: Floats


@kernel
def _solve(nodes: Nodes, per_stretch: int, lanes: _Lanes, out: Floats) -> None:
    runs, n = nodes.clock.shape
    for first in range(0, runs, _LANES):
        for k in range(_LANES):
            run = min(first + k, runs - 1)
            for i in range(n):
                lanes.clock[i, k], lanes.weight[i, k] = nodes.clock[run, i], nodes.weight[run, i]
                lanes.walls[0, i, k] = max(nodes.walls[0, run, i], -FAR)
                lanes.walls[1, i, k] = min(nodes.walls[1, run, i], FAR)
        for i in range(n):
            begin = i - i % per_stretch
            _find_slopes(
                lanes, i, min(max(i - _STENCIL // 2, begin), begin + per_stretch - _STENCIL)
            )
            _solve_node(lanes, i, begin)
            for k in range(min(_LANES, runs - first)):
                out[0, first + k, i], out[1, first + k, i] = lanes.total[0, k], lanes.total[1, k]


@device
def _find_slopes(lanes: _Lanes, i: int, first: int) -> None:
    """slope = dz / dc at node i, from the nodes that begin at `first`. It is exact for a line."""
    z, c = lanes.walls, lanes.clock
    for k in each(_LANES):
        lanes.slope[0, k] = lanes.slope[1, k] = lanes.total[0, k] = 0.0
    for j in range(first, first + _STENCIL):
        weight = _DERIVATIVE[i - first, j - first]
        for k in each(_LANES):
            lanes.total[0, k] += weight * (c[j, k] - c[i, k])
            lanes.slope[0, k] += weight * (z[0, j, k] - z[0, i, k])
            lanes.slope[1, k] += weight * (z[1, j, k] - z[1, i, k])
    for k in each(_LANES):
        per_gain = 1 / lanes.total[0, k]
        lanes.slope[0, k] *= per_gain
        lanes.slope[1, k] *= per_gain


@device
def _solve_node(lanes: _Lanes, i: int, begin: int) -> None:
    """total = g at node i, whose stretch starts at node `begin`."""
    z, c, g, total = lanes.walls, lanes.clock, lanes.weighted, lanes.total
    for k in each(_LANES):
        lanes.per_clock[i, k] = per_clock = 1 / c[i, k]
        total[0, k] = (z[0, i, k] * per_clock - lanes.slope[0, k]) * sqrt(per_clock)
        total[1, k] = (z[1, i, k] * per_clock - lanes.slope[1, k]) * sqrt(per_clock)
    for j in range(i):
        own = _NAVOT[i - j - 1] if i - j <= len(_NAVOT) and j >= begin else 1.0
        for k in each(_LANES):
            root = 1 / sqrt(c[i, k] - c[j, k])
            rate, share = root * root, c[j, k] * lanes.per_clock[i, k]
            bridge = -0.5 * c[i, k] * lanes.per_clock[j, k] * rate
            low, high, below, above = z[0, i, k], z[1, i, k], z[0, j, k], z[1, j, k]
            down, up = lanes.slope[0, k], lanes.slope[1, k]
            total[0, k] -= root * (
                own * g[0, j, k] * _psi(low, below, down, rate, share, bridge)
                + g[1, j, k] * _psi(low, above, down, rate, share, bridge)
            )
            total[1, k] -= root * (
                own * g[1, j, k] * _psi(high, above, up, rate, share, bridge)
                + g[0, j, k] * _psi(high, below, up, rate, share, bridge)
            )
    for k in each(_LANES):
        total[0, k] *= -1 / sqrt(2 * pi)
        total[1, k] *= 1 / sqrt(2 * pi)
        g[0, i, k], g[1, i, k] = lanes.weight[i, k] * total[0, k], lanes.weight[i, k] * total[1, k]


@device
def _psi(z: float, y: float, slope: float, rate: float, share: float, bridge: float) -> float:
    """The kernel for g: its exponent is that of a bridge from 0 to z passing through y."""
    exponent = bridge * (y - z * share) ** 2
    return ((z - y) * rate - slope) * exp(
        where(exponent > _LEAST_EXPONENT, exponent, _LEAST_EXPONENT)
    )
