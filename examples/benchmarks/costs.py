"""What a path or a step costs, in normals: the time of one value of a bulk `standard_normal`."""

from functools import partial, reduce
from operator import and_

import numpy as np
from numba import njit
from peers import STRAIGHT
from timing import in_normals, median_times, report, scaled

import root_increments as ri

W2 = ri.Interval(lambda t: -STRAIGHT.wall(t), STRAIGHT.wall)
SQUARE = ri.Box([-1, -1], [1, 1])
MIRROR = ri.Interval(ri.Wall(0, reflecting=True), 1)


def ball(dim):
    return ri.Ball(np.zeros(dim), 1), 0.3 * np.eye(dim)[0], None


def perforated(count, radius):
    centers = np.random.default_rng(1).uniform(-1, 1, (2 * count, 2))
    centers = centers[np.hypot(*centers.T) > 3 * radius][:count]
    return reduce(and_, [~ri.Ball(center, radius) for center in centers], SQUARE), [0, 0], None


def double_well(make):
    return (
        ri.Interval(-2, 1),
        -1,
        ri.Diffusion(make(lambda y, t: y - y * y * y), make(lambda y, t: 0.9)),
    )


def plain(function):
    return function


def walk(problem, n, **options):
    domain, x0, process = problem
    return ri.first_exit(domain, x0, process=process, n_paths=n, rng=1, progress=False, **options)


def paths():
    race = ri.Box(-np.inf, [1.5] * 3), [0, 0, 0], ri.Brownian([1, 0.5, 0.2])
    for name, problem, n in [
        ("W2", (W2, 0, ri.Brownian(0.5)), 10**6),
        (
            "W2's walls, drift 0.5 + sin(3 t)",
            (W2, 0, ri.Brownian(lambda t: 0.5 + np.sin(3 * t))),
            3e5,
        ),
        ("(0, 1) from 0.5, reflecting at 0", (MIRROR, 0.5, None), 3e5),
        ("the same with drift 0.5", (MIRROR, 0.5, ri.Brownian(0.5)), 3e5),
        ("unit disc", ball(2), 3e5),
        ("square", (SQUARE, [0, 0], None), 3e5),
        ("unit ball, dim 3", ball(3), 1e5),
        ("unit ball, dim 10", ball(10), 3e4),
        ("unit ball, dim 50", ball(50), 1e4),
        ("race of three", race, 1e5),
        ("square less 100 discs", perforated(100, 0.02), 5e4),
        ("double well, njit", double_well(njit), 1e5),
        ("double well, NumPy", double_well(plain), 1e5),
    ]:
        n = scaled(int(n))
        cost = in_normals(partial(walk, problem, n)) / n
        report(f"{name}: normals a path", cost, f"{walk(problem, 999).steps.mean():.1f} steps")

    runs = [
        partial(walk, perforated(*holes), scaled(10**5)) for holes in ((100, 0.02), (10**4, 0.002))
    ]
    few, many = np.array(median_times(*runs, rounds=5)) / [run().steps.sum() for run in runs]
    report("a step among 10,000 discs over one among 100", many / few, f"{many * 1e9:.0f} ns")
    for name, problem in (("a ball", ball(3)), ("100 discs", perforated(100, 0.02))):
        one, two = median_times(
            *(partial(walk, problem, scaled(2**19), workers=k) for k in (1, 2)), rounds=7
        )
        report(f"{name} on two threads, times as fast as on one", one / two, "")


def sde_steps():
    f, G = lambda y, t: 0.5 * y, lambda y, t: 0.8 * y
    fine, options = ri.eps_for(mean_dt=1e-3), {"method": "euler", "rng": 1, "progress": False}
    for name, functions, times, eps in [
        ("njit", (njit(f), njit(G)), 2, fine),
        ("NumPy, every step lands", (f, G), 1001, 0.12),
        ("NumPy, landings that often leave their tube", (f, G), 1001, fine),
    ]:
        problem, n = (*functions, 1.0, np.linspace(0, 1, times)), scaled(10_000)
        run = partial(ri.solve_sde, *problem, eps=eps, n_paths=n, vectorized=True, **options)
        report(f"Euler step, {name}: normals", in_normals(run) / run().steps.sum(), "")


def main():
    paths()
    sde_steps()


if __name__ == "__main__":
    main()
