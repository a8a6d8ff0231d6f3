"""Problems whose scales are not what they seem at the start."""

import numpy as np
import pytest
from scipy import stats
from statistics_tools import assert_estimate, assert_mean

import root_increments as ri

UNIT = ri.Interval(-1, 1)


def walk(domain, x0=0.0, n=10_000, **options):
    return ri.first_exit(domain, x0, n_paths=n, rng=1, **options)


def test_a_sigma_that_fades():
    slowly = walk(ri.Interval(-1.2, 1.2), process=ri.Brownian(0, lambda t: (1 + t) ** -0.5))
    assert_mean(np.log1p(slowly.time), 1.44)
    drifting = walk(UNIT, n=2000, t_max=30, process=ri.Brownian(0.1, lambda t: np.exp(-t)))
    assert_mean(drifting.position - 0.1 * drifting.time, 0)
    with pytest.raises(ValueError, match="t_max"):
        walk(UNIT, n=100, process=ri.Brownian(0, lambda t: np.exp(-t)))


@pytest.mark.parametrize(
    "wall",
    [lambda t: 1 + 1e6 * np.exp(-50 * t), lambda t: 1 / (t + 1e-9), lambda t: (1 - t) ** 0.25],
)
def test_walls_that_start_far_off_or_close_abruptly(wall):
    exits = walk(ri.Interval(lambda t: -wall(t), wall), n=100_000)
    assert_mean(exits.position**2 - exits.time, 0)


def test_a_start_a_few_doubles_from_the_wall():
    assert np.all(walk(UNIT, 1 - 1e-14, n=100).boundary == 1)


def test_a_tiny_obstacle():
    exits = walk(ri.Ball([0, 0], 2) & ~ri.Ball([0, 0], 1e-9), [1, 0], 20_000)
    assert_mean(exits.boundary == 1, np.log(2) / np.log(2e9))


def test_prices_never_reach_zero():
    exits = walk(
        ri.Box([0, 0], [200, 200]), [100, 100], 6000, t_max=30, process=ri.GeometricBrownian(0, 1)
    )
    assert set(exits.boundary) == {-1, 1, 3}


def test_exits_lie_exactly_on_a_fixed_wall_however_small():
    exits = walk(
        ri.Interval(1e-20, 2), [1, 2 - 1e-12] * 500, 1000, process=ri.GeometricBrownian(-30, 1)
    )
    assert set(exits.position) == {1e-20, 2}


def test_next_to_no_noise():
    assert walk(UNIT, n=200, t_max=5, process=ri.Brownian(1, 1e-90)).time == pytest.approx(1, 2e-6)


def test_only_the_innermost_mirror_counts():
    outer, inner = (ri.Interval(ri.Wall(level, reflecting=True), 1) for level in (0, 0.5))
    assert_mean(walk(outer & inner & outer, 0.5).time, 0.25)


def test_a_large_potential_where_paths_rarely_go():
    def potential(t, x):
        return 300.0 * (x > 2.8)

    u = ri.solve_parabolic(
        ri.Interval(), 1, 0, 0, t_max=1, potential=potential, n_paths=10_000, rng=1
    )
    # Strong killing acts like a wall that is set back by 1 / sqrt(2 * rate).
    assert_estimate(u, 1 - 2 * stats.norm.sf(2.8 + 600**-0.5))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: ri.solve_parabolic(
                ri.Interval(0),
                0,
                0,
                1,
                t_max=np.inf,
                process=ri.GeometricBrownian(0.049, 0.001),
                source=lambda t, x: x,
                potential=0.05,
                n_paths=100,
            ),
            "t_max",
        ),
        (lambda: walk(ri.Interval(1e12, 1e12 + 1), 1e12 + 0.5), "delta"),
        (lambda: walk(ri.Interval(1e15, 1e15 + 1), 1e15 + 0.5), "delta"),
        (lambda: walk(ri.Interval(-1e-3, 1e-3), t0=1.7e9), "origin of time"),
        (lambda: ri.solve_heat(UNIT, 0, 0, 1e16, 0, source=1, n_paths=9), "steady state"),
        (lambda: ri.solve_heat(UNIT, 0, 0, 1, 2, n_paths=9), "at t = 1;"),
        (
            lambda: ri.solve_heat(UNIT, lambda t, x: x, 0, 0.01, 0, n_paths=9),
            r"calling initial\(x\)",
        ),
        (lambda: walk(ri.Implicit(lambda t, x: abs(x) < 1, dim=1)), "distance.*type"),
    ],
)
def test_what_cannot_be_answered_is_refused(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()
