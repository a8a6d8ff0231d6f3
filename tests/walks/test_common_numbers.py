"""Draws belong to a seed and a path's number."""

import numpy as np
import pytest
from statistics_tools import LIMIT, assert_mean, z_score

import root_increments as ri

N = 100_000


def w2(drift=0.5, level=1.5, n=N, rng=1):
    walls = ri.Interval(lambda t: np.tan(0.3) * t - level, lambda t: level - np.tan(0.3) * t)
    return ri.first_exit(walls, 0, process=ri.Brownian(drift), n_paths=n, rng=rng).time


def disc(drift=0.0, radius=1.0, n=N, rng=1):
    process = ri.Brownian([drift, 0])
    return ri.first_exit(
        ri.Ball([0, 0], radius), [0.3, 0], process=process, n_paths=n, rng=rng
    ).time


def sde(rate=1.0, n=5000, rng=1):
    f, G = lambda y, t: -rate * y, lambda y, t: 1 + y * y / 9
    return ri.solve_sde(f, G, 1, [0, 1], eps=0.2, n_paths=n, vectorized=True, rng=rng).y[:, -1, 0]


def curved(n):
    walls = ri.Interval(lambda t: -np.exp(-t), lambda t: 1 + np.sin(3 * t) / 2)
    return ri.first_exit(walls, 0, process=ri.Brownian(np.cos), n_paths=n, rng=1).time


def shapes(n):
    domain = ri.Ball([0, 0, 0], 1) & ri.HalfSpace([1, 1, 0], 0.5)
    return ri.first_exit(domain, [0, 0, 0], t_max=0.3, n_paths=n, rng=1).time


@pytest.mark.parametrize(
    ("run", "bump"),
    [
        (w2, {"drift": 0.51}),
        (w2, {"level": 1.51}),
        (disc, {"drift": 0.001}),
        (disc, {"radius": 1.001}),
        (sde, {"rate": 1.01}),
    ],
)
def test_a_small_bump_moves_each_path_a_little(run, bump):
    base = run()
    assert np.var(run(**bump) - base) < np.var(run(rng=2, **bump) - base) / 50


def test_so_it_does_for_an_estimate():
    def price(spot, rng):
        terms = {"source": lambda t, x: x / 100, "process": ri.GeometricBrownian(0, 0.2)}
        return ri.solve_parabolic(
            ri.Interval(90), 0, 0, [spot] * 50, t_max=1, n_paths=200, qmc=False, rng=rng, **terms
        ).value

    base = price(100, 1)
    assert np.var(price(100.01, 1) - base) < np.var(price(100.01, 2) - base) / 50


@pytest.mark.parametrize("run", [w2, disc, sde, curved, shapes])
def test_a_longer_run_extends_a_shorter_one(run):
    assert run(n=70_000)[:500] == pytest.approx(run(n=500), abs=1e-6)


@pytest.mark.parametrize("run", [w2, disc])
def test_paths_and_consecutive_seeds_are_independent(run):
    runs = [run(rng=seed) for seed in (1, 2, 3)]
    first, second, third = (times - times.mean() for times in runs)
    for lag in (1, 2, 256, 32_768):
        assert_mean(first[lag:] * first[:-lag], 0)
        assert_mean(first[lag:] * second[:-lag], 0)
    assert_mean(first * second, 0)
    assert_mean(second * third, 0)
    assert not np.isin(runs[0], runs[1]).any()
    assert z_score(first * (0.03 * first + second), 0) > LIMIT
