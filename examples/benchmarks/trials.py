"""Parameters for each path, and values on dates."""

from functools import partial
from math import sqrt

import numpy as np
from costs import W2, walk
from libraries import installed
from numba import njit
from timing import in_normals, median_times, report, scaled

import root_increments as ri

RNG = np.random.default_rng(1)
run = partial(ri.first_exit, rng=1, progress=False)


@njit(fastmath=True)
def euler_with_onsets(rng, onsets, dt):
    times, root = np.empty(len(onsets)), sqrt(dt)
    for i, onset in enumerate(onsets):
        t = x = 0.0
        while abs(x) < 1:
            x += (-1.0 if t < onset else 2.0) * dt + root * rng.standard_normal()
            t += dt
        times[i] = t
    return times


def weibull(t, a, b, c):
    return a * np.exp(-((t / b) ** c))


def fixed_walls(n):
    a, v = RNG.uniform(0.5, 2, n), RNG.uniform(-2, 2, n)
    ours, w2 = median_times(
        lambda: run(ri.Interval(-a, a), 0, process=ri.Brownian(v)),
        lambda: walk((W2, 0, ri.Brownian(0.5)), n),
    )
    report("walls and drift by path: cost over W2's", ours / w2, f"{ours / n * 1e9:.0f} ns a path")


def onsets(n):
    s, few = RNG.uniform(0.1, 0.5, n), n // 10

    def switching():
        drift = ri.PerPath(lambda t, s: np.where(t < s, -1.0, 2.0), s, breaks=s)
        return run(ri.Interval(-1, 1), 0, process=ri.Brownian(drift))

    ours, theirs = median_times(switching, lambda: euler_with_onsets(RNG, s[:few], 1e-3))
    detail = f"{ours / n * 1e9:.0f} ns a path"
    report("a drift onset by path, times as fast as Euler", theirs / few * n / ours, detail)


def collapsing_walls(n):
    from ssms.basic_simulators.simulator import simulator

    a, b, c, v = RNG.uniform([0.5, 0.5, 0.5, -2], [2, 4, 4, 2], (n, 4)).T
    few = n // 100 + 2
    theta = {"v": v, "a": a, "z": 0.5 + 0 * a, "t": 0 * a, "alpha": c, "beta": b}
    theta = {name: values[:few] for name, values in theta.items()}

    def collapsing():
        walls = ri.Interval(ri.PerPath(weibull, -a, b, c), ri.PerPath(weibull, a, b, c))
        return run(walls, 0, process=ri.Brownian(v))

    ours, theirs = median_times(
        collapsing, lambda: simulator(theta=theta, model="weibull", n_samples=1), rounds=5
    )
    detail = f"{ours / n * 1e6:.1f} and {theirs / few * 1e6:.0f} µs a path"
    report("Weibull walls by path, over ssm-simulators", theirs / few * n / ours, detail)


def dates(n):
    options = {"t_max": 1, "t_eval": np.linspace(0.01, 1, 100), "n_paths": n}
    for name, problem, dim in [
        ("Brownian motion", {"domain": ri.Interval(-99, 99), "x0": 0}, 1),
        (
            "a price",
            {"domain": ri.Interval(1), "x0": 100, "process": ri.GeometricBrownian(0, 0.2)},
            1,
        ),
        ("three dimensions", {"domain": ri.Ball([0, 0, 0], 99), "x0": [0, 0, 0]}, 3),
    ]:
        cost = in_normals(partial(run, **problem, **options)) / (100 * n * dim)
        report(f"a date far from walls, {name}: normals a component", cost, "")


def main():
    fixed_walls(scaled(10**6))
    onsets(scaled(2 * 10**5))
    if installed("ssms"):
        collapsing_walls(scaled(10**5))
    dates(scaled(50_000))


if __name__ == "__main__":
    main()
