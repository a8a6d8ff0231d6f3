"""Other ways to find the exit time of drift * t + W from walls +-wall(t), compiled with numba.

Each takes a NumPy generator and a number of paths, and returns the exit times or their mean.
"""

from collections.abc import Callable
from ctypes import CFUNCTYPE, c_double
from dataclasses import dataclass
from math import asin, ceil, e, exp, log, pi, sqrt, tan

import numpy as np
from numba import njit
from numba.extending import get_cython_function_address
from scipy.stats import qmc

SLOPE = tan(0.3)
ndtri = CFUNCTYPE(c_double, c_double)(
    get_cython_function_address("scipy.special.cython_special", "ndtri")
)


@dataclass(frozen=True)
class Problem:
    """`radius(t, x, c)` is the largest r such that r in space and c r**2 in time fit inside."""

    name: str
    drift: float
    wall: Callable
    radius: Callable
    mean_time: float
    closing_time: float


@njit(inline="always")
def _straight_radius(t, x, c):
    wall = 1.5 - SLOPE * t
    above, below = wall - x, wall + x
    # The drift carries a path away from the lower wall faster than that wall rises.
    return min(below, 2 * above / (1 + sqrt(1 + 4 * c * (SLOPE + 0.5) * above)))


@njit(inline="always")
def _curved_radius(t, x, c):
    return (sqrt(x * x + (1 + c) * (1 - t - x * x)) - abs(x)) / (1 + c)


STRAIGHT = Problem(
    "straight walls (W2)", 0.5, lambda t: 1.5 - SLOPE * t, _straight_radius, 1.184539, 1.5 / SLOPE
)
# At the exit W**2 = 1 - t, and W**2 - t has mean 0.
CURVED = Problem(
    "walls ±√(1 - t)", 0.0, lambda t: np.sqrt(np.maximum(1 - t, 0.0)), _curved_radius, 0.5, 1.0
)


def euler(problem):
    wall, drift = njit(inline="always")(problem.wall), problem.drift

    @njit(fastmath=True, error_model="numpy")
    def run(rng, n, dt):
        times, root = np.empty(n), sqrt(dt)
        for i in range(n):
            t = x = 0.0
            while abs(x) < wall(t):
                x += drift * dt + root * rng.standard_normal()
                t += dt
            times[i] = t
        return times

    return run


def bridge(problem):
    """Euler with a test for a crossing between steps, which is dated to the step's middle."""
    wall, drift = njit(inline="always")(problem.wall), problem.drift

    @njit(fastmath=True, error_model="numpy")
    def run(rng, n, dt):
        times, root = np.empty(n), sqrt(dt)
        for i in range(n):
            t, x, level = 0.0, 0.0, wall(0.0)
            while True:
                t += dt
                moved, next_level = x + drift * dt + root * rng.standard_normal(), wall(t)
                if abs(moved) >= next_level:
                    break
                up = 2 * (level - x) * (next_level - moved) / dt
                down = 2 * (level + x) * (next_level + moved) / dt
                if min(up, down) < 15 and rng.random() < exp(-up) + exp(-down):
                    break
                x, level = moved, next_level
            times[i] = t - dt / 2
        return times

    return run


def bridge_bias(problem, dt):
    """Return the exact bias of `bridge`, from its law carried along on Gauss-Legendre nodes."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    x, mass, level, t, mean = np.zeros(1), np.ones(1), problem.wall(0.0), 0.0, dt / 2
    while (next_level := problem.wall(t := t + dt)) > 0:
        moved = next_level * nodes[:, None]
        density = np.exp(-((moved - x - problem.drift * dt) ** 2) / (2 * dt)) / sqrt(2 * pi * dt)
        crosses = sum(np.exp(-2 * (level - s * x) * (next_level - s * moved) / dt) for s in (1, -1))
        mass = next_level * weights * ((density * (1 - crosses).clip(0)) @ mass)
        x, level, mean = moved[:, 0], next_level, mean + dt * mass.sum()
    return mean - problem.mean_time


def sobol_bridge(problem):
    """The bridge test on scrambled Sobol points. It weights a path by its chance of no crossing."""
    wall, drift = njit(inline="always")(problem.wall), problem.drift

    @njit(fastmath=True, error_model="numpy")
    def mean_time(points, dt):
        total, root = 0.0, sqrt(dt)
        for point in points:
            x, level, alive = 0.0, wall(0.0), 1.0
            for step, u in enumerate(point):
                moved, next_level = x + drift * dt + root * ndtri(u), wall((step + 1) * dt)
                total += alive * dt / 2
                if abs(moved) >= next_level:
                    break
                up = 2 * (level - x) * (next_level - moved) / dt
                down = 2 * (level + x) * (next_level + moved) / dt
                alive *= max(1 - exp(-up) - exp(-down), 0.0)
                total += alive * dt / 2
                x, level = moved, next_level
        return total

    def run(rng, n, dt):
        sobol, batch = qmc.Sobol(ceil(problem.closing_time / dt), seed=rng), min(n, 1 << 12)
        return sum(mean_time(sobol.random(batch) + 2.0**-31, dt) for _ in range(n // batch)) / n

    return run


def moving_spheres(problem):
    """Deaconu and Herrmann: leave |W| < sqrt(t log(T / t)) at the time T U**2 exp(-N**2)."""
    wall, radius, drift = njit(inline="always")(problem.wall), problem.radius, problem.drift

    @njit(fastmath=True, error_model="numpy")
    def run(rng, n, delta):
        times = np.empty(n)
        for i in range(n):
            t = x = 0.0
            while wall(t) - abs(x) > delta:
                normal = rng.standard_normal()
                exponent = normal * normal + 2 * rng.standard_exponential()
                dt = e * radius(t, x, e) ** 2 * exp(-exponent)
                x += drift * dt + np.copysign(sqrt(dt * exponent), normal)
                t += dt
            times[i] = t
        return times

    return run


def _box_exit_table(length):
    """Return P(inside [-1, 1] at `length`), and earlier exit times by their log-probability."""
    t, odd = np.linspace(0.02, length, 20_000), np.arange(1, 60, 2)[:, None]
    inside = (4 / pi * (-1) ** (odd // 2) / odd * np.exp(-((odd * pi) ** 2) * t / 8)).sum(axis=0)
    exponents = np.linspace(0, 25, 1 << 15)
    return inside[-1], np.interp(np.log1p(-inside[-1]) - exponents, np.log1p(-inside), t)


def boxes(problem, length=2.0):
    """Milstein and Tretyakov: exits from [-r, r] x [0, length r**2], by a tabulated inverse."""
    wall, radius, drift = njit(inline="always")(problem.wall), problem.radius, problem.drift
    survival, table = _box_exit_table(length)

    @njit(fastmath=True, error_model="numpy")
    def run(rng, n, delta):
        times = np.empty(n)
        for i in range(n):
            t = x = 0.0
            while wall(t) - abs(x) > delta:
                r, u = radius(t, x, length), 2 * rng.random() - 1
                if abs(u) < survival:  # by now only the first eigenfunction is left
                    dt, dw = length, 2 / pi * asin(u / survival)
                else:
                    place = min(-log((abs(u) - survival) / (1 - survival) + 1e-300), 24.99)
                    place *= (len(table) - 1) / 25
                    cell = int(place)
                    dt = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
                    dw = np.copysign(1.0, u)
                x += drift * r * r * dt + r * dw
                t += r * r * dt
            times[i] = t
        return times

    return run
