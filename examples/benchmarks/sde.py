"""SDE solving against sdeint and against a hand-written NumPy loop, on dy = y / 2 dt + 0.8 y dW."""

from functools import partial

import numpy as np
import sdeint
from libraries import diffrax_ensemble, installed
from numba import njit
from timing import median_times, report, scaled

import root_increments as ri


def f(y, t):
    return 0.5 * y


def G(y, t):
    return 0.8 * y


def numpy_euler(rng, n_paths, n_steps, every):
    y, dt = np.ones(n_paths), 1 / n_steps
    saved = np.empty((n_steps // every, n_paths))
    for step in range(n_steps):
        y = (
            y
            + f(y, step * dt) * dt
            + G(y, step * dt) * (np.sqrt(dt) * rng.standard_normal(n_paths))
        )
        if (step + 1) % every == 0:
            saved[step // every] = y
    return saved


def main():
    rng, tspan = np.random.default_rng(1), np.linspace(0, 1, scaled(2000) + 1)
    matrix = np.array([[0.2, 0.1], [0.0, 0.3]])
    problems = {"scalar": (f, G, 1.0), "2 x 2": (f, lambda y, t: matrix * y[:, None], np.ones(2))}
    for name, problem in problems.items():
        for solver in ("itoint", "itoEuler"):
            ours, theirs = median_times(
                *(
                    partial(getattr(m, solver), *problem, tspan, generator=rng)
                    for m in (ri.sdeint, sdeint)
                )
            )
            report(
                f"{solver}, one {name} path, times as fast as sdeint",
                theirs / ours,
                f"{ours / len(tspan) * 1e6:.0f} µs an interval",
            )

    compiled, long = (njit(f), njit(G), 1.0), np.linspace(0, 1, 100 * (len(tspan) - 1) + 1)
    *ours, theirs = median_times(
        lambda: ri.sdeint.itoint(*compiled, long),
        lambda: ri.solve_sde(*compiled, long, progress=False),
        lambda: sdeint.itoint(*compiled, tspan),
    )
    for name, seconds in zip(("itoint", "solve_sde"), ours, strict=True):
        report(f"{name}, one path with njit functions, over sdeint", 100 * theirs / seconds, "")

    n, tspan = scaled(10_000), np.linspace(0, 1, 101)
    ensemble = partial(ri.solve_sde, f, G, 1.0, n_paths=n, vectorized=True, rng=1, progress=False)
    ours, theirs = median_times(
        lambda: ensemble(tspan), lambda: [sdeint.itoint(f, G, 1.0, tspan, rng) for _ in range(20)]
    )
    report("10,000 paths, times as fast as looping sdeint", theirs / 20 * n / ours, f"{ours:.2f} s")

    eps = ri.eps_for(mean_dt=1e-3)
    for name, options in {
        "euler, fixed eps": {"method": "euler", "eps": eps},
        "srk, fixed eps": {"eps": eps},
        "srk, adaptive eps": {},
    }.items():
        run = partial(ensemble, np.linspace(0, 1, 11), **options)
        ours, theirs = median_times(run, lambda: numpy_euler(rng, n, 1000, 100))
        ours, theirs = ours / run().steps.sum(), theirs / (1000 * n)
        report(
            f"{name}: time per step over a NumPy Euler loop's",
            ours / theirs,
            f"{ours * 1e9:.0f} and {theirs * 1e9:.0f} ns",
        )
    if installed("diffrax"):
        against_diffrax(n)


def against_diffrax(n):
    """Both take about 1,000 Euler steps a path, and their compile times are left out."""
    options = {"method": "euler", "eps": ri.eps_for(mean_dt=1e-3), "n_paths": n, "progress": False}
    *ours, theirs = median_times(
        partial(ri.solve_sde, f, G, 1.0, [0, 1], vectorized=True, **options),
        partial(ri.solve_sde, njit(f), njit(G), 1.0, [0, 1], **options),
        diffrax_ensemble(n, 1e-3),
        rounds=7,
    )
    for name, seconds in zip(("NumPy", "njit"), ours, strict=True):
        detail = f"{seconds:.2f} and {theirs:.2f} s"
        report(f"10,000 Euler paths, {name} functions, over diffrax", theirs / seconds, detail)


if __name__ == "__main__":
    main()
