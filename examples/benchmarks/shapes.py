"""Meshes, reflecting walls and noise that dies at a wall."""

import tracemalloc
from functools import partial

import numpy as np
import trimesh
from libraries import fcpw_walk, installed, smoldyn_cell
from timing import QUICK, in_normals, median_times, report, scaled, timed

import root_increments as ri

RNG = np.random.default_rng(1)
BALL, START = ri.Ball([0, 0, 0], 1), [0.3, 0, 0]
run = partial(ri.first_exit, rng=1, progress=False)


def sphere(triangles):
    """Of a sphere's many triangles, each is nearly as near as the next: a hard case for a tree."""
    return trimesh.creation.uv_sphere(count=[round((triangles / 4) ** 0.5) + 1] * 2)


def meshes():
    large = sphere(scaled(10**6))
    seconds = timed(partial(ri.Mesh, large))[0]
    tracemalloc.start()
    ri.Mesh(large)
    detail = f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB at most"
    tracemalloc.stop()
    report(f"seconds to make a Mesh of {len(large.faces):,} triangles", seconds, detail)

    n = scaled(20_000)
    runs = [partial(run, ri.Mesh(sphere(k)), START, n_paths=n) for k in (1000, scaled(10**5))]
    few, many = np.array(median_times(*runs, rounds=5)) / [walk().steps.sum() for walk in runs]
    report(
        "a step among 100,000 triangles over one among 1,000", many / few, f"{many * 1e9:.0f} ns"
    )
    if installed("fcpw"):
        shape = trimesh.creation.icosphere(3 if QUICK else 6)
        ours, theirs = median_times(
            partial(run, ri.Mesh(shape), START, n_paths=n, delta=1e-4),
            partial(fcpw_walk(shape), RNG, START, n, 1e-4),
            rounds=5,
        )
        detail = f"{ours / n * 1e6:.1f} and {theirs / n * 1e6:.1f} µs a path"
        report("81,920 triangles, times as fast as spheres with fcpw", theirs / ours, detail)


def target_in_a_cell():
    """Smoldyn misses crossings between steps. Its target is widened to make up for that."""
    cell, truth, n, dt = (
        ri.Reflecting(BALL) & ~ri.Ball([0, 0, 0], 0.2),
        2.346667,
        scaled(40_000),
        2e-3,
    )
    run(cell, [1, 0, 0], n_paths=9)
    ours, exits = timed(partial(run, cell, [1, 0, 0], n_paths=n))
    for name, radius in (("as it is", 0.2), ("with a widened target", 0.2 + 0.5826 * dt**0.5)):
        theirs, mean = smoldyn_cell(n, dt, radius)
        detail = f"errors {exits.time.mean() / truth - 1:+.2%} and {mean / truth - 1:+.2%}"
        report(f"a target in a cell, over smoldyn at dt {dt} {name}", theirs / ours, detail)


def numpy_reflection(start, steps):
    x = start.copy()
    for _ in range(steps):
        x += (0.5 / steps) ** 0.5 * RNG.standard_normal(x.shape)
        squares = np.einsum("ik,ik->k", x, x)
        out = np.flatnonzero(squares > 1)
        x[:, out] *= 2 / np.sqrt(squares[out]) - 1
    return x


def restricted_diffusion():
    """The loop's bias is measured at a coarse step. It falls in proportion to the step."""
    start = RNG.standard_normal((3, n := scaled(2 * 10**6)))
    start *= RNG.random(n) ** (1 / 3) / np.linalg.norm(start, axis=0)
    bias = ((numpy_reflection(start, 10) - start) ** 2).sum(axis=0).mean() / 0.798166 - 1
    steps, few = int(10 * abs(bias) / 1e-3) + 1, start[:, : n // 100].copy()
    ours, theirs = median_times(
        partial(run, ri.Reflecting(BALL), few.T, t_max=0.5),
        partial(numpy_reflection, few, steps),
        rounds=5,
    )
    report("diffusion in a ball, over a NumPy loop with 0.1% bias", theirs / ours, f"{steps} steps")


def square_root_noise():
    f, G, n = lambda y, t: 0.5 * (0.04 - y), lambda y, t: np.sqrt(y), scaled(30_000)
    half, options = ri.Interval(ri.Wall(0, reflecting=True)), {"n_paths": n, "progress": False}
    rate = {"potential": lambda t, x: x, "process": ri.Diffusion(f, G), "t_max": 1}
    for name, solve in {
        "a variance": partial(ri.solve_sde, f, G, 0.04, [0, 1], domain=half, vectorized=True),
        "a bond": partial(ri.solve_parabolic, half, 1, 0, 0.04, **rate),
    }.items():
        report(
            f"square-root noise, {name}: normals a path",
            in_normals(partial(solve, **options)) / n,
            "",
        )


def main():
    meshes()
    if installed("smoldyn"):
        target_in_a_cell()
    restricted_diffusion()
    square_root_noise()


if __name__ == "__main__":
    main()
