"""Default steps against NumPy loops at equal error, and the drop-in against sdeint.

A loop is given the dt at which its bias equals ours. Both biases are measured with coarse steps,
where they stand out, and scaled by the order of the method.
"""

from functools import partial

import numpy as np
import sdeint
from numba import njit
from timing import QUICK, in_normals, median_times, report, scaled

import root_increments as ri

solve = partial(ri.solve_sde, vectorized=True, rng=1, progress=False)


def double_well():
    process, n = ri.Diffusion(njit(lambda y, t: y - y * y * y), 0.9), scaled(100_000)
    run = partial(ri.first_exit, ri.Interval(-2, 1), -1, process=process, n_paths=n, progress=False)
    report(
        "a double well's exit, normals a path",
        in_normals(run) / n,
        f"{run().steps.mean():.0f} steps",
    )


def ring_drift(y, t, cube):
    return y - cube(y) + (np.roll(y, 1, axis=0) + np.roll(y, -1, axis=0) - 2 * y) / 2


def heun_ring(f, n, steps):
    rng, y, dt = np.random.default_rng(1), np.zeros((100, n)), 2 / steps
    for _ in range(steps):
        kick, drift = 0.5 * dt**0.5 * rng.standard_normal(y.shape), f(y, 0.0)
        y = y + (drift + f(y + drift * dt + kick, 0.0)) * (dt / 2) + kick
    return y


def ring():
    cubes = {"y * y * y": lambda y: y * y * y, "y**3": lambda y: y**3}
    f, many, n = partial(ring_drift, cube=cubes["y * y * y"]), scaled(40_000), scaled(1000)

    def ours(f, n, refine=1.0):
        return solve(f, 0.5, np.zeros(100), [0, 2], n_paths=n, refine=refine).y[:, -1]

    truth = np.mean(ours(f, many) ** 2)
    our_bias = abs(np.mean(ours(f, many, 0.5) ** 2) - truth) / 15
    loop_bias = abs(np.mean(heun_ring(f, many, 10) ** 2) - truth)
    steps = 40 if QUICK else round(10 * (loop_bias / our_bias) ** 0.5)
    for name, cube in cubes.items():
        f = partial(ring_drift, cube=cube)
        ours_, loop = median_times(partial(ours, f, n), partial(heun_ring, f, n, steps), rounds=3)
        detail = f"{steps} steps for a bias of {our_bias / truth:.2%}"
        report(f"a ring of 100 with {name}, time over a Heun loop's", ours_ / loop, detail)


def euler_prices(n, steps):
    rng, y = np.random.default_rng(1), np.ones((1000, n))
    for _ in range(steps):
        y = y - y / steps + 0.5 * y * (steps**-0.5 * rng.standard_normal(y.shape))
    return y


def prices():
    """Euler's second moment has the bias 0.53 / steps, so 1,000 steps leave 0.05%."""
    problem, n = (lambda y, t: -y, lambda y, t: 0.5 * y, np.ones(1000), [0, 1]), scaled(100)
    ours = partial(solve, *problem, noise="diagonal", n_paths=n)
    times = median_times(ours, partial(euler_prices, n, 1000), rounds=3)
    coarse = ours(n_paths=scaled(10_000), refine=0.5).y[:, -1]
    detail = f"our bias is about {abs(np.mean(coarse**2) / np.exp(-1.75) - 1) / 16:.3%}"
    report("1,000 prices, time over an Euler loop's", times[0] / times[1], detail)


def follower_drift(y, t):
    return -y[1], 1e4 * (y[0] - y[1])


def euler_follower(n):
    rng, x, y = np.random.default_rng(1), np.ones(n), np.ones(n)
    for _ in range(1000):
        x, y = x - y * 1e-4 + 0.01 * rng.standard_normal(n), y + 1e4 * (x - y) * 1e-4
    return x, y


def follower():
    n = scaled(4000)
    for name, (f, refine) in {
        "NumPy": (follower_drift, 1.0),
        "njit": (njit(follower_drift), 1.0),
        "NumPy, refine 0.3": (follower_drift, 0.3),
    }.items():
        ours = partial(solve, f, [[1], [0]], [1, 1], [0, 0.1], n_paths=n, refine=refine)
        times = median_times(ours, partial(euler_follower, n), rounds=3)
        detail = f"{ours().steps.mean():.0f} steps"
        report(f"a stiff follower, {name}, time over an Euler loop's", times[0] / times[1], detail)


def drop_in():
    rng, tspan = np.random.default_rng(1), np.linspace(0, 2, scaled(2000) + 1)
    for dim in (1, 10, 50, 200):
        matrix = np.eye(dim) + 0.1 * rng.standard_normal((dim, dim))
        noises = {"constant": lambda y, t, G=matrix: G, "diagonal": lambda y, t: np.diag(0.5 * y)}
        for solver in ("itoEuler", "itoint"):
            ratios = {}
            for name, G in noises.items():
                # sdeint's itoint calls G twice for each noise, so a shorter run must do.
                grid = tspan[: len(tspan) // 10] if solver == "itoint" and dim > 10 else tspan
                problem = lambda y, t: -y, G, np.ones(dim), grid
                runs = (
                    partial(getattr(m, solver), *problem, generator=rng)
                    for m in (ri.sdeint, sdeint)
                )
                ours, theirs = median_times(*runs, rounds=3)
                ratios[name] = ours / theirs
            detail = ", ".join(f"{name} G {ratio:.2f}" for name, ratio in ratios.items())
            report(f"{solver}, {dim} components, time over sdeint's", max(ratios.values()), detail)


def main():
    for benchmark in (double_well, ring, prices, follower, drop_in):
        benchmark()


if __name__ == "__main__":
    main()
