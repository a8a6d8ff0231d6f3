"""Error against time for three ways to find the uniform barrier."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special, stats
from timing import QUICK, median_times, report

import root_increments as ri

X = np.linspace(0, 0.99, 199)
UNIFORM = stats.uniform(-1, 2)


def local_time(t, x):
    return np.sqrt(2 * t / np.pi) * np.exp(-x * x / (2 * t)) - abs(x) * special.erfc(
        abs(x) / np.sqrt(2 * t)
    )


def paper_scheme(n):
    """Section 3.1 of the paper, with its sign and its factor h restored."""
    x, r = np.linspace(0, 1, n + 1), np.zeros(n + 1)

    def residual(time, i):
        elapsed, outer = np.maximum(time - r[i + 1 :], 1e-300), x[i + 1 :]
        stopped = (local_time(elapsed, x[i] - outer) + local_time(elapsed, x[i] + outer)).sum()
        return local_time(time, x[i]) - stopped / (2 * n) - (1 - x[i]) ** 2 / 2

    for i in range(n - 1, -1, -1):
        # On a coarse grid the root can lie before the last time, or nowhere.
        low = max(r[i + 1], 1e-6)
        crosses = residual(low, i) < 0 < residual(1.0, i)
        r[i] = optimize.brentq(residual, low, 1.0, args=(i,)) if crosses else low
    return np.interp(X, x, r)


def integral_equation(tol):
    return ri.solve_barrier(UNIFORM, tol=tol)(X)


def obstacle_problem(tol):
    # A start that is a law, however narrow, is not one that the integral equation takes.
    return ri.solve_barrier(UNIFORM, initial=stats.norm(0, 1e-6), tol=tol)(X)


def main(folder):
    exact = ri.uniform_barrier()(X)
    methods = {
        "solve_barrier, integral equation": (integral_equation, [1e-4, 1e-6, 1e-8]),
        "solve_barrier, obstacle PDE": (obstacle_problem, [1e-3, 1e-4, 3e-5]),
        "the paper's scheme, corrected": (paper_scheme, [20, 100, 500, 2000]),
    }
    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for name, (solve, settings) in methods.items():
        points = []
        for setting in settings[:1] if QUICK else settings:
            (seconds,) = median_times(partial(solve, setting), rounds=1)
            points.append((seconds, np.abs(solve(setting) - exact).max()))
            report(f"{name} ({setting:g}), in seconds", seconds, f"error {points[-1][1]:.1e}")
        ax.loglog(*zip(*points, strict=True), "o-", label=name)
    ax.set(xlabel="seconds", ylabel="largest error of r on [0, 0.99]")
    ax.legend()
    figure.savefig(folder / "barrier_solvers.png", dpi=110)
