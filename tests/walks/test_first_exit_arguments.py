import math

import numpy as np
import pytest
from scipy import stats
from statistics_tools import assert_mean, follows

import root_increments as ri

UNIT, DISC = ri.Interval(-1, 1), ri.Ball([0, 0], 1)


def walk(domain, x0=0.0, n_paths=2000, **options):
    return ri.first_exit(domain, x0, n_paths=n_paths, rng=1, **options)


@pytest.mark.parametrize(
    ("domain", "x0", "face"),
    [(UNIT, -1.0, 0), (ri.Interval(upper=lambda t: 3 - t), 1.0, 1), (DISC, [0.6, 0.8], 0)],
)
def test_a_start_on_the_wall_exits_at_once(domain, x0, face):
    exits = walk(domain, x0, t0=2.0)
    assert np.all((exits.time == 2) & (exits.steps == 0) & (exits.boundary == face))


def test_drift_away_from_a_single_wall_never_exits():
    exits = walk(ri.Interval(upper=1), n_paths=100_000, process=ri.Brownian(-0.5))
    assert_mean(exits.boundary == 1, math.exp(-1))
    assert np.array_equal(np.isinf(exits.time), exits.boundary == -1)


def test_no_drift_and_a_single_wall_always_exits():
    assert follows(
        walk(ri.Interval(upper=lambda t: 1 + 0 * t), n_paths=20_000).time, stats.levy.cdf
    )


@pytest.mark.parametrize(
    ("domain", "x0", "process"),
    [
        (ri.Interval(), 0.0, None),
        (ri.Interval(upper=lambda t: 1 + t), 0.0, None),
        (~ri.Ball([0, 0, 0], 1), [2, 0, 0], None),
        (ri.Interval(upper=20), 0.0, ri.OrnsteinUhlenbeck(1, 0, 1)),
    ],
)
def test_a_walk_that_may_never_end_asks_for_a_horizon(domain, x0, process):
    with pytest.raises(ValueError, match="t_max"):
        walk(domain, x0, n_paths=200, process=process)


def test_a_function_for_one_point_is_not_taken_for_a_constant():
    by_point = ri.Implicit(lambda t, x: 1 - np.linalg.norm(x), dim=2)
    assert_mean(walk(by_point, [0, 0], n_paths=500).time, 0.5)


def test_a_block_as_wide_as_the_dimension_does_not_broadcast_wrongly():
    centre = np.array([0.5, 0.0])
    shifted = ri.Implicit(lambda t, x: 1 - np.linalg.norm(x - centre, axis=0), dim=2)
    assert np.linalg.norm(walk(shifted, [0, 0], 2).position - centre, axis=1) == pytest.approx(1)


def test_faces_are_numbered_from_left_to_right():
    exits = walk(ri.Box([-1, -1], [1, 1]) & ~ri.Ball([0.5, 0], 0.2), [0, 0])
    assert set(exits.boundary) == {0, 1, 2, 3, 4}
    assert np.all(exits.position[exits.boundary == 2, 1] == -1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ri.Interval(1, -1), "lower"),
        (lambda: ri.Interval(np.nan, 1), "lower"),
        (lambda: walk(ri.Interval(lambda t: 1 + t, lambda t: -1 - t)), "lower"),
        (lambda: walk(UNIT, 2.0), "x0"),
        (lambda: walk(UNIT, np.nan), "x0"),
        (lambda: walk(UNIT, [0.0, 0.1]), "x0"),
        (lambda: walk(DISC, [0, 0, 0]), "x0"),
        (lambda: walk(UNIT, t0=2, t_max=1), "t_max"),
        (lambda: walk(UNIT, t_max=np.nan), "t_max"),
        (lambda: walk(UNIT, n_paths=0), "n_paths"),
        (lambda: walk(UNIT, n_paths=None), "n_paths"),
        *[(lambda d=d: walk(UNIT, delta=d), "delta") for d in (0, -1, np.nan, 1e-20)],
        (lambda: walk(ri.Interval(1e9, 1e9 + 1), 1e9 + 0.5, delta=1e-9), "delta"),
        (lambda: walk(UNIT, delta=2), "delta.*spans"),
        (lambda: walk((-1, 1)), "domain"),
        (lambda: walk(UNIT, process="ou"), "process"),
        (lambda: walk(UNIT, process=ri.Brownian(np.zeros(3))), "drift"),
        (lambda: walk(UNIT, process=ri.GeometricBrownian(0, 1)), "x0"),
        (lambda: ri.Brownian(sigma=0), "sigma"),
        (lambda: ri.OrnsteinUhlenbeck(np.nan, 0, 1), "theta"),
        (lambda: ri.first_exit(UNIT, 0, n_paths=1, rng="seed"), "rng"),
        (lambda: walk(ri.Interval(-1, lambda t: np.where(t < 0.1, 1, np.nan))), "upper.*NaN"),
        (lambda: walk(ri.Interval(-1, lambda t: np.ones(3))), "upper.*shape"),
        (
            lambda: walk(ri.Interval(-1, lambda t: 1 + np.sin(1e9 * t) ** 2)),
            "upper.*roughly",
        ),
        (
            lambda: walk(ri.Interval(-1, lambda t: 1 + np.random.default_rng(1).random(t.shape))),
            "upper mixes",
        ),
        (lambda: walk(UNIT, process=ri.Brownian(lambda t: np.sqrt(0.1 - t))), "drift.*NaN"),
        (lambda: walk(ri.Interval(-1, ri.Wall(lambda t: 1 - t, max_speed=0.5))), "max_speed"),
        (
            lambda: walk(ri.Interval(-1, ri.Wall(lambda t: 1 - 0.5 * (t > 0.2), max_speed=1))),
            "breaks",
        ),
        (lambda: walk(ri.Implicit(lambda t, x: 1 - t - abs(x), dim=1)), "max_speed"),
        (lambda: walk(ri.Implicit(lambda t, x: 3 * (1 - abs(x)), dim=1)), "overstates"),
        (lambda: walk(ri.Box([0, 0], [1, 1]) | ri.Box([1, 0], [2, 1]), [0.5, 0.5]), "overlap"),
        (lambda: walk(DISC & UNIT), "dimension"),
        (lambda: ri.Wall(np.sin, reflecting=True), "reflecting"),
        (lambda: ri.Wall.from_points([1, 0], [1, 1]), "increasing"),
        (lambda: ri.Ball([0, 0], -1), "radius"),
        (lambda: ri.HalfSpace([0, 0], 1), "normal"),
        (lambda: ri.HalfSpace(lambda t: [1, t], ri.Wall(np.cos, max_speed=1)), "max_speed"),
        (lambda: ri.Box([0, 0], [1, -1]), "lower"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()
