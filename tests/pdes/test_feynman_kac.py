import numpy as np
import pytest
from scipy import stats
from statistics_tools import LEVEL, assert_estimate

import root_increments as ri

UNIT = ri.Interval(-1, 1)


def solve(domain, g, t, x, n_paths=100_000, **options):
    return ri.solve_parabolic(domain, g, t, x, n_paths=n_paths, rng=1, **options)


def test_mullers_walk_solves_elliptic_problems():
    points = np.array([[0.3, 0.2], [-0.5, 0.6]])
    u = solve(ri.Ball([0, 0], 1), lambda t, x: 2 * x[0] ** 2 - 1, 0, points, 20_000, t_max=np.inf)
    assert_estimate(u, points[:, 0] ** 2 - points[:, 1] ** 2)
    assert_estimate(solve(UNIT, 0, 0, 0.5, t_max=np.inf, source=1), 0.75)
    assert_estimate(solve(UNIT, 0, 0, 0, t_max=np.inf, source=lambda t, x: x * x), 1 / 6)


def test_fifty_dimensions():
    def u(t, x):
        return np.exp(-t) * (x[0] + (x**2).sum(axis=0))

    estimate = solve(
        ri.Ball(np.zeros(50), 1),
        u,
        0,
        np.full(50, 0.05),
        600,
        t_max=0.02,
        potential=-1,
        source=lambda t, x: -50 * np.exp(-t),
        delta=1e-4,
    )
    assert_estimate(estimate, 0.175)
    assert estimate.standard_error < 0.02


def test_a_manufactured_solution_with_every_term():
    def u(t, x):
        return np.exp(t) * np.cos(x)

    def potential(t, x):
        return 2 + 3 * np.sin(3 * x + t)

    def source(t, x):
        return (potential(t, x) - 0.5) * u(t, x) - x * np.exp(t) * np.sin(x)

    t, x = np.array([[0.0], [0.6]]), np.array([-0.5, 0.2, 1.0])
    process = ri.OrnsteinUhlenbeck(1, 0, 1)
    estimate = solve(
        ri.Interval(-1, lambda t: 2 - t),
        u,
        t,
        x,
        t_max=1,
        source=source,
        potential=potential,
        process=process,
    )
    assert_estimate(estimate, u(t, x))
    assert estimate.standard_error.max() < 0.005


def test_potentials():
    assert_estimate(
        solve(ri.Interval(), 1, 0, 0, t_max=1, potential=lambda t, x: x * x / 2), np.cosh(1) ** -0.5
    )
    # The time spent above 0 follows the arcsine law.
    assert_estimate(
        solve(ri.Interval(), 1, 0, 0, t_max=1, potential=lambda t, x: 6.0 * (x > 0)),
        np.exp(-3) * np.i0(3),
    )
    for rate in (2.0, lambda t, x: 2.0):
        assert_estimate(
            solve(ri.Interval(upper=1), 1, 0, 0, t_max=np.inf, potential=rate), np.exp(-2)
        )


def test_heat_runs_forwards():
    t, x = np.array([[0.1], [0.5]]), np.array([0.5, 2.0])
    u = ri.solve_heat(ri.Interval(0, np.pi), np.sin, 0, t, x, diffusivity=2, n_paths=50_000, rng=1)
    assert_estimate(u, np.exp(-2 * t) * np.sin(x))
    assert np.array_equal(u.t, np.broadcast_to(t, (2, 2)))
    assert ri.solve_heat(ri.Interval(0, np.pi), np.sin, 0, 0, 1.0, n_paths=9).value == np.sin(1.0)


def test_heat_with_a_source_a_moving_wall_and_insulation():
    domain = ri.Interval(ri.Wall(0, reflecting=True), lambda t: 1 + t)

    def boundary(t, x):
        return t * t + 2 * t + (1 + t) ** 2

    u = ri.solve_heat(
        domain,
        lambda x: x * x,
        boundary,
        0.5,
        1.2,
        source=lambda t, x: 2 * t,
        n_paths=20_000,
        rng=1,
    )
    assert_estimate(u, 0.25 + 1 + 1.44)


def test_tolerances_stop_each_point_by_itself():
    u = solve(UNIT, lambda t, x: x, 0, [0.0, 0.99], 10**7, t_max=np.inf, atol=2e-3, qmc=False)
    assert np.all((u.standard_error <= 2e-3) & (u.standard_error > 1e-3))
    assert u.n_paths[0] > 10 * u.n_paths[1]
    with pytest.warns(RuntimeWarning, match="n_paths"):
        assert solve(UNIT, lambda t, x: x, 0, 0.5, 5000, t_max=np.inf, rtol=1e-4).n_paths == 5000


def test_rtol_waits_for_a_rare_event():
    u = solve(ri.Interval(upper=4), lambda t, x: t < 1, 0, 0, 10**8, t_max=1, rtol=0.1)
    assert_estimate(u, 2 * stats.norm.sf(4))


@pytest.mark.parametrize("options", [{"n_paths": 2000}, {"n_paths": 10**6, "atol": 0.01}])
def test_intervals_cover_the_truth(options):
    u = solve(UNIT, lambda t, x: x, 0, np.full(1000, 0.3), t_max=np.inf, **options)

    def covers(level):
        low, high = u.confidence_interval(level)
        return stats.binomtest(int(((low < 0.3) & (high > 0.3)).sum()), 1000, 0.95).pvalue > LEVEL

    assert covers(0.95)
    assert not covers(0.85)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"g": lambda t, x: np.log(x)}, "g.*NaN"),
        ({"g": lambda t, x: [x, x]}, "g.*shape"),
        ({"g": None}, "g"),
        ({"source": lambda t, x: np.nan * x}, "source"),
        ({"potential": "1"}, "potential"),
        ({"x": [0, 3]}, "x = 3"),
        ({"t": 2}, "t_max"),
        ({"t": [0, 0.1, 0.2], "x": [0, 0]}, "broadcast"),
        ({"atol": -1}, "atol"),
        ({"domain": ri.Interval(upper=1), "t_max": np.inf, "process": ri.Brownian(-1)}, "t_max"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve(**{"domain": UNIT, "g": 1, "t": 0, "x": 0, "t_max": 1, "n_paths": 100, **options})
