"""Small problems that between them use every compiled function."""

from functools import reduce
from operator import and_

import numpy as np

import root_increments as ri

from .._process._kinds import one_of_each_kind
from .._types import Floats


def compile_everything() -> None:
    _streams()
    _walks()
    _mirrors()
    _own_parameters()
    _sdes()
    _laws()
    _media()


def _streams() -> None:
    from scipy import stats

    for bits in (np.random.PCG64(1), np.random.SFC64(1)):
        for dtype in (np.float64, np.float32):
            ri.default_rng(bits).increments(size=5000, dtype=dtype)
    rng = ri.default_rng(1)
    rng.increments(), rng.increments(size=5000, dim=2), rng.brownian_path(1, 0.5)
    ri.jit_increment(rng, 1.0), ri.jit_increment(rng, 1.0, 1.0)
    ri.solve_barrier(stats.expon(loc=-1), tol=0.1), ri.solve_barrier(stats.uniform(-1, 2), tol=0.1)


def _wave(t: Floats) -> Floats:
    return 3 + np.sin(t)


def _walks() -> None:
    mirror = ri.Wall(0.5, reflecting=True)
    for process in one_of_each_kind():
        line = ri.Interval(mirror, _wave) & ri.Ball([0], 9)
        ri.solve_parabolic(line, 0, 0, 1, t_max=0.1, process=process, source=np.add, n_paths=5000)
    ri.first_exit(ri.Interval(0), 1, process=ri.Brownian(1), n_paths=2)
    ri.first_exit(ri.Interval(0, _wave), 1, n_paths=2, qmc=True)
    for dim in (2, 4):
        holes = reduce(and_, [~ri.Ball([k] * dim, 0.1) for k in range(1, 9)], ri.Box(-1, [1] * dim))
        process = ri.Brownian(0.1, np.eye(dim))
        ri.first_exit(holes & ri.HalfSpace([1] * dim, 1), [0] * dim, process=process, n_paths=2)


def _mirrors() -> None:
    square = ri.Polygon([[0, 0], [1, 0], [1, 1], [0, 1]])
    corners, triangles = np.r_[np.eye(3), [[0, 0, 0]]], [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
    for shape, x in (
        (square & ~ri.Balls([[0.5, 0.5]], 0.1, period=1), [0.2, 0.2]),
        (ri.Ball([0, 0], 9) & (ri.Box(0, [1, 1]) | ri.Ball([1, 1], 1)), [0.2, 0.2]),
        (ri.Mesh(corners, triangles), [0.2] * 3),
    ):
        ri.solve_heat(ri.Reflecting(shape, reactivity=1), 0, 0, 0.01, x, flux=1, n_paths=2)
    ri.Mesh(np.r_[corners, corners + 2], np.r_[triangles, np.add(triangles, 4)])
    pair = ri.Reflecting(ri.Balls([[0, 0], [1, 0]], 1), faces=[0])
    ri.first_exit(pair, [0, 0], t_max=0.01, n_paths=2)


def _own_parameters() -> None:
    own = ri.PerPath(np.add, [1, 2], breaks=[0.1, 0.2])
    for process in (
        ri.Brownian(own),
        ri.OrnsteinUhlenbeck(-1, 0, 1),
        ri.Diffusion(ri.PerPath(np.add, breaks=[0.1, 0.2]), np.add),
    ):
        ri.first_exit(ri.Interval(-1, own), 0, t_max=0.3, process=process)


def _sdes() -> None:
    def still(y: Floats, t: Floats) -> Floats:
        return 0 * y

    def noise(y: Floats, t: Floats) -> Floats:
        return np.eye(2) + 0 * t

    ri.first_exit(ri.Interval(0, 1), 0.01, process=ri.Diffusion(still, np.add), t_max=1, n_paths=2)
    ri.solve_sde(still, np.add, 1j, [0, 0.1], keep_steps=True)
    ri.solve_sde(still, np.add, 1, [0, 0.1], method="euler", eps=np.add, domain=ri.Interval(0))
    ri.solve_sde(still, noise, [1, 1], [0, 0.1], domain=ri.Box(0, [2, 2]), on_boundary="reflect")
    for calculus in ("ito", "stratonovich"):
        ri.solve_sde(still, lambda y, t: np.outer(y, y), [1, 1], [0, 0.01], calculus=calculus)
    ri.solve_sde(still, np.add, 1, [0, 0.01], method="heun", calculus="stratonovich")
    ri.solve_sde(still, lambda y, t: y[::-1], np.ones(11), [0, 0.01], noise="diagonal", n_paths=2)
    holes = reduce(and_, [~ri.Ball([k, k], 0.1) for k in range(1, 9)])
    domain = holes & ri.Implicit(lambda t, x: 1 - x[0], dim=2)
    ri.solve_sde(still, noise, [0, 0], [0, 0.1], domain=domain, on_boundary="reflect")


def _laws() -> None:
    for lower in (-1, ri.Wall(-1, reflecting=True)):
        law = ri.exit_law(ri.Interval(lower, 1), 0)
        law.pdf(1), law.cdf(1)


def _media() -> None:
    box = ri.Reflecting(ri.Polygon([[0, 0], [1, 0], [1, 1], [0, 1]]), along="conormal")
    medium = ri.Medium(1, ri.Compartment(ri.Ball([0, 0], 0.5), 2))
    for process in (medium, ri.Brownian(0, [[1, 0], [1, 1]])):
        ri.first_exit(box, [0.2, 0.2], t_max=0.1, process=process, n_paths=2)
