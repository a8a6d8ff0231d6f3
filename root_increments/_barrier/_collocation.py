"""The integral equation for radial laws whose barrier falls from the centre to the edge.

Survivors have density zero on the barrier, so for the heat kernel p and the law mu

    p(r(x), x) = integral over y > x of p(r(x) - r(y), y -> x) mu(dy).

We collocate in z = log((1 - x) / x), where r is smooth, and march from the edge inwards.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import optimize, special

from .._types import Floats
from ._heat_kernel import log_heat_kernel
from ._panels import RadialSolution

# The error of the starting guess fades like exp(-z), and doubles need r only for z > -37.
_FIRST_Z = -64.0
_LAST_Z = 9.0
# Where the density is this small the equation loses its digits, and r is self-similar.
_THINNEST_DENSITY = 1e-4
# The same happens in a ball once this little mass is left; r is then only extrapolated.
_THINNEST_MASS = 1e-7


class NoConvergenceError(ArithmeticError):
    """The barrier is not smooth and monotone enough for collocation."""


def solve_power_law(alpha: float, dim: int, degree: int = 12) -> RadialSolution:
    """Solve for P(|X| <= x) = x**alpha in `dim` dimensions, alpha >= dim."""

    def log_density(z: Floats) -> Floats:
        return np.log(alpha) + (alpha - 1) * special.log_expit(-z)

    self_similar = _z_where(_THINNEST_DENSITY, max(alpha - dim, 1e-2))
    last_z = min(self_similar, _z_where(_THINNEST_MASS, dim), _LAST_Z)
    solution = solve_radial(log_density, dim, degree, last_z)
    if last_z == self_similar:
        solution.curvature = _self_similar_curvature(alpha, dim)
    return solution


def _z_where(value: float, power: float) -> float:
    """Return the z at which x**power equals `value`."""
    log_radius = np.log(value) / power
    return float(np.log(-np.expm1(log_radius)) - log_radius)


def solve_radial(
    log_density: Callable[[Floats], Floats], dim: int, degree: int, last_z: float = _LAST_Z
) -> RadialSolution:
    """Solve for the law on the unit ball whose radius has the given log density at z."""
    equation = _Equation(log_density, dim)
    solution = equation.starting_line(degree)
    z = _FIRST_Z
    while z < last_z:
        width = float(np.clip((-z - np.log(dim) - 6) / 4, 0.75, 6.0))
        z = z + width if z + 1.3 * width < last_z else last_z
        solution = equation.extend(solution, z)
    x = special.expit(-z)
    solution.curvature = float(solution.in_z(np.array(z), 1) / (2 * x * x * (1 - x)))
    return solution


def _self_similar_curvature(alpha: float, dim: int) -> float:
    """Return c in r(0) - r(x) = c x**2: the parabola whose survivors thin out like x**alpha."""

    def kummer(z: float) -> float:
        return float(special.hyp1f1((dim - alpha) / 2, dim / 2, z))

    high = 0.5 / alpha
    while kummer(high) > 0:
        high *= 1.5
    return 0.5 / optimize.brentq(kummer, 0.0, high, xtol=1e-300, rtol=1e-15)


def _lag_quadrature() -> tuple[Floats, Floats]:
    """Nodes and weights for lags in z from 0 to 46, with a 1/sqrt singularity at 0."""
    nodes, weights = legendre.leggauss(12)

    def composite(edges: Floats) -> tuple[Floats, Floats]:
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()

    root, root_weight = composite(np.array([0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1]))
    far, far_weight = composite(np.r_[1:17:1.5, 19, 22, 26, 31, 38, 46])
    return np.r_[root**2, far], np.r_[2 * root * root_weight, far_weight]


class _Equation:
    def __init__(self, log_density: Callable[[Floats], Floats], dim: int) -> None:
        self.log_density = log_density
        self.dim = dim
        self.lag, self.weight = _lag_quadrature()

    def residual(self, z: Floats) -> Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]:
        """Return the log ratio of the two sides at z, with its slopes in r and in r - r(y)."""
        x, outer = special.expit(-z)[:, None], z[:, None] - self.lag
        gap = special.expit(z)[:, None] * special.expit(-outer) * -np.expm1(-self.lag)
        log_mass = self.log_density(outer) + special.log_expit(outer) + special.log_expit(-outer)
        log_mass += np.log(self.weight)

        def evaluate(r: Floats, elapsed: Floats) -> tuple[Floats, Floats, Floats]:
            free = -0.5 * self.dim * np.log(2 * np.pi * r) - x[:, 0] ** 2 / (2 * r)
            log_kernel = log_heat_kernel(self.dim, elapsed, x, gap)
            nudged = log_heat_kernel(self.dim, elapsed * (1 + 1e-7), x, gap)
            terms = log_kernel + log_mass
            largest = terms.max(axis=1, keepdims=True)
            shares = np.exp(terms - largest)
            total = shares.sum(axis=1, keepdims=True)
            by_elapsed = shares / total * (nudged - log_kernel) / (1e-7 * elapsed)
            by_r = 0.5 * self.dim / r - x[:, 0] ** 2 / (2 * r * r)
            return (largest + np.log(total))[:, 0] - free, by_r, by_elapsed

        return evaluate

    def starting_line(self, degree: int) -> RadialSolution:
        """Return the straight line that best stands for r before the first panel."""
        residual = self.residual(np.array([_FIRST_Z]))

        def slope(r: float) -> float:
            return 2 * r * r / (1 - self.dim * r)

        def mismatch(r: float) -> float:
            return float(residual(np.array([r]), slope(r) * self.lag[None])[0][0])

        r = optimize.brentq(mismatch, 1e-3 / (self.dim + 64), 1 / (self.dim + 1), xtol=1e-14)
        half = self.lag[-1] / 2
        line = np.zeros((degree + 1, 1))
        line[:2, 0] = r - slope(r) * half, slope(r) * half
        return RadialSolution(np.array([_FIRST_Z - 2 * half, _FIRST_Z]), line)

    def extend(self, known: RadialSolution, end: float) -> RadialSolution:
        """Add one panel by Newton's method on the rise of r at its Lobatto nodes."""
        degree, start = len(known.coefficients) - 1, known.edges[-1]
        lobatto = -np.cos(np.pi * np.arange(degree + 1) / degree)
        to_series = np.linalg.inv(chebyshev.chebvander(lobatto, degree))[:, 1:]
        z = start + (end - start) * (lobatto[1:] + 1) / 2
        outer = z[:, None] - self.lag
        local = 2 * (np.maximum(outer, start) - start) / (end - start) - 1
        basis = np.eye(degree)[:, None, :] - chebyshev.chebvander(local, degree) @ to_series
        base, slope, bend = (float(known.in_z(np.array(start), order)) for order in range(3))
        history = np.where(outer < start, base - known.in_z(np.minimum(outer, start)), 0.0)
        residual = self.residual(z)

        rise = slope * (z - start) * special.exprel(np.clip(bend / slope, -2.5, 1) * (z - start))
        for _ in range(40):
            elapsed = history + basis @ rise
            if not np.all(elapsed > 0):
                break
            value, by_r, by_elapsed = residual(base + rise, elapsed)
            jacobian = np.diag(by_r) + np.einsum("iq,iqj->ij", by_elapsed, basis)
            change = -np.linalg.solve(jacobian, value)
            shrink = np.max(-(basis @ change) / elapsed)
            rise += change * (0.5 / max(shrink, 0.5))
            if np.max(np.abs(change)) < 1e-6 * rise[-1] + 1e-13 * base:
                series = to_series @ rise
                series[0] += base
                return RadialSolution(np.r_[known.edges, end], np.c_[known.coefficients, series])
        raise NoConvergenceError(f"collocation failed at radius {special.expit(-start):.6g}")
