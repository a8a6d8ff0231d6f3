"""Walks with known answers. The option prices are Haug's."""

import math
from functools import reduce
from operator import and_, or_

import numpy as np
import pytest
from scipy import integrate, stats
from statistics_tools import LIMIT, assert_estimate, assert_mean, follows, is_brownian, z_score

import root_increments as ri

SLOPE = math.tan(0.3)
CLOSING = ri.Interval(lambda t: SLOPE * t - 1.5, lambda t: 1.5 - SLOPE * t)
MIRROR = ri.Wall(0, reflecting=True)
N = 400_000


def walk(domain, x0=0.0, n=N, **options):
    return ri.first_exit(domain, x0, n_paths=n, rng=1, **options)


def paper_solution(t, x):
    return 4 * x**4 + 24 * (1 - t) * x**2 + 12 * (1 - t) ** 2


def on_the_boundary_only(t, x):
    return paper_solution(t, x) + 1e3 * x * (2 - t - x) * (1 - t)


@pytest.mark.parametrize("g", [paper_solution, on_the_boundary_only])
def test_the_papers_moving_wall(g):
    assert_estimate(
        ri.solve_parabolic(ri.Interval(0, lambda t: 2 - t), g, 0, 1, t_max=1, n_paths=N, rng=1), 40
    )


@pytest.mark.parametrize(
    ("domain", "process", "n"),
    [
        (CLOSING, ri.Brownian(0.5), 2_000_000),
        (
            ri.Interval(ri.Wall(CLOSING.lower, max_speed=SLOPE), CLOSING.upper),
            ri.Brownian(0.5),
            100_000,
        ),
        (CLOSING, ri.Brownian(lambda t: 0.5, lambda t: 1.0), 100_000),
        (
            ri.Interval(ri.Wall.from_points([0, 5], [-1.5, 5 * SLOPE - 1.5]), CLOSING.upper),
            ri.Brownian(0.5),
            N,
        ),
    ],
)
def test_choice_and_time_between_closing_walls(domain, process, n):
    exits = walk(domain, n=n, process=process)
    assert_mean(exits.boundary == 1, 0.754708)
    assert_mean(exits.time, 1.184539)
    assert_mean(exits.time <= 0.5, 0.126039)


def test_an_euler_loop_is_late_between_closing_walls():
    rng, x, times = np.random.default_rng(1), np.zeros(100_000), []
    for t in np.arange(1, 5000) * 1e-3:
        x += 0.5e-3 + 1e-3**0.5 * rng.standard_normal(x.size)
        inside = np.abs(x) < CLOSING.upper(t)
        times += [t] * (x.size - inside.sum())
        x = x[inside]
    assert z_score(times, 1.184539) > LIMIT


def test_exit_times_between_walls_that_meet():
    exits = walk(ri.Interval(lambda t: t - 1, lambda t: 1 - t))
    assert_mean(exits.time, 0.394294)
    assert_mean(exits.time <= 0.5, 0.724730)


def test_choice_and_time_between_fixed_walls():
    exits = walk(ri.Interval(-1, 1), process=ri.Brownian(1.0))
    assert_mean(exits.boundary == 1, 0.880797)
    assert_mean(exits.time, math.tanh(1))


@pytest.mark.parametrize("m", [np, math])
def test_crossing_daniels_wall(m):
    exits = walk(
        ri.Interval(upper=lambda t: 0.5 - t * m.log((1 + m.sqrt(1 + 8 * m.exp(-1 / t))) / 4)),
        t_max=1,
    )
    assert_mean(exits.boundary == 1, 0.479749)


def step_down(t):
    return 1.0 if t < 0.5 else 0.5


@pytest.mark.parametrize(
    "wall",
    [
        ri.Wall(step_down, breaks=[0.5]),
        ri.Wall(lambda t: np.where(t <= 0.5, 1, 0.5), breaks=[0.5], max_speed=0),
        ri.Wall.from_points([0, 0.5, 0.5, 1], [1, 1, 0.5, 0.5]),
        step_down,
    ],
)
def test_crossing_a_wall_that_jumps(wall):
    exits = walk(ri.Interval(upper=wall), n=200_000, t_max=1)
    assert_mean(exits.boundary == 1, 0.526343)
    overtaken = (exits.position > 0.5001) & (exits.position < 1)
    assert overtaken.mean() > 0.05
    assert exits.time[overtaken] == pytest.approx(0.5, abs=1e-12)


@pytest.mark.parametrize(
    ("domain", "process", "n"),
    [
        (ri.Interval(-1, 1), ri.OrnsteinUhlenbeck(1, 1, 1), 2_000_000),
        (ri.HalfSpace([-1], 1) & ri.HalfSpace([1], 1), ri.OrnsteinUhlenbeck(1, 1, 1), 100_000),
        (ri.Interval(-1, 1), ri.Diffusion(lambda y, t: 1 - y, lambda y, t: 1.0), 40_000),
    ],
)
def test_ornstein_uhlenbeck_between_walls(domain, process, n):
    exits = walk(domain, n=n, process=process)
    assert_mean(exits.boundary == 1, 0.911099)
    assert_mean(exits.time, 0.993547)


def test_a_neuron_fires_at_siegerts_rate():
    assert_mean(
        walk(ri.Interval(upper=15), process=ri.OrnsteinUhlenbeck(0.1, 15, 0.15**0.5)).time, 34.88731
    )


@pytest.mark.parametrize(
    ("domain", "rate", "dividend", "life", "rebate", "price"),
    [
        (ri.Interval(80, 120), 0.1, 0, 0.25, 0, 2.6387),
        (ri.Ball([100], 20), 0.1, 0, 0.25, 0, 2.6387),
        (
            ri.Interval(lambda t: 80 * np.exp(0.1 * t), lambda t: 120 * np.exp(-0.1 * t)),
            0.1,
            0,
            0.25,
            0,
            1.9868,
        ),
        (ri.Interval(95), 0.08, 0.04, 0.5, 3, 6.7924),
    ],
)
def test_knock_out_calls(domain, rate, dividend, life, rebate, price):
    def payoff(t, x):
        return np.where(t == life, np.maximum(x - 100, 0), rebate)

    process = ri.GeometricBrownian(rate - dividend, 0.25)
    u = ri.solve_parabolic(
        domain, payoff, 0, 100, t_max=life, process=process, potential=rate, n_paths=N, rng=1
    )
    assert_estimate(u, price)


def test_survival_in_a_ball_outside_one_and_in_a_square():
    ball = walk(ri.Ball([0, 0, 0], 1), [0, 0, 0], 40_000)
    assert_mean(ball.time, 1 / 3)
    assert_mean(ball.time > 0.2, 0.707100)
    assert_mean(walk(~ri.Ball([0, 0, 0], 1), [2, 0, 0], 60_000, t_max=1).boundary == 0, 0.158655)
    assert_mean(walk(ri.Box([-1, -1], [1, 1]), [0, 0], 60_000, t_max=0.5).boundary == -1, 0.469836)


def test_a_ball_that_moves_with_the_drift():
    process = ri.Brownian(lambda t: [3 * np.cos(3 * t), 1.0])
    assert_mean(
        walk(ri.Ball(lambda t: [np.sin(3 * t), t], 1), [0, 0], 20_000, process=process).time, 0.5
    )


def test_a_sigma_matrix_and_a_drift_vector():
    sigma, normal = np.array([[1.0, 0.5, 0.0], [-0.3, 0.2, 0.4]]), np.array([1.0, 2.0])
    exits = walk(ri.HalfSpace(normal, 2), [0, 0], 20_000, process=ri.Brownian([1, 0.5], sigma))
    shape = 4 / ((normal @ sigma) ** 2).sum()
    assert follows(exits.time, stats.invgauss(1 / shape, scale=shape).cdf)


def test_bias_is_of_order_delta_and_steps_grow_like_its_logarithm():
    for delta in (0.1, 0.03, 0.01):
        times = walk(ri.Interval(-1, 1), delta=delta).time
        assert -2 * delta < times.mean() - 1 < LIMIT * times.std() / N**0.5
    steps = [
        walk(CLOSING, n=100_000, delta=delta).steps.mean() for delta in (1e-4, 1e-7, 1e-10, 1e-13)
    ]
    assert np.diff(steps) == pytest.approx(np.diff(steps).mean(), rel=0.25)
    assert np.diff(steps).min() > 1


@pytest.mark.parametrize(
    "upper",
    [
        lambda t: np.sqrt(1 - t),
        lambda t: 0.3 + np.sqrt(t),
        lambda t: 1 + 0.1 * np.sin(500 * t),
        lambda t: 1 - 0.9 * np.exp(-(((t - 0.3) / 1e-3) ** 2)),
        lambda t: np.where((t > 0.2) & (t < 0.4), 0.3, np.inf),
        lambda t: 0.1 / t,
        lambda t: 1 - np.floor(20 * t) / 25,
    ],
)
def test_awkward_walls_keep_the_martingales(upper):
    exits = walk(ri.Interval(-1, upper), n=200_000, t_max=1)
    assert_mean(exits.position, 0)
    assert_mean(exits.position**2 - exits.time, 0)


def test_a_narrow_pulse_is_not_stepped_over():
    exits = walk(ri.Interval(upper=lambda t: np.where(abs(t - 0.37) < 1e-4, 0.0, np.inf)), t_max=1)
    # The path is above 0 at some time in the pulse unless it starts below and never meets 0.
    assert_mean(exits.boundary == 1, 1 - np.arcsin(np.sqrt(0.3699 / 0.3701)) / np.pi)


def test_walls_that_close_with_infinite_slope_need_no_horizon():
    assert_mean(
        walk(ri.Interval(lambda t: -math.sqrt(1 - t), lambda t: math.sqrt(1 - t)), n=100_000).time,
        0.5,
    )


@pytest.mark.parametrize(
    ("sigma", "variance"),
    [(lambda t: 3**0.5 * t, 1.0), (lambda t: np.where(t < 0.5, 0.0, 2.0), 2.0)],
)
def test_a_sigma_that_depends_on_time(sigma, variance):
    exits = walk(ri.Interval(upper=1), n=60_000, t_max=1, process=ri.Brownian(sigma=sigma))
    assert_mean(exits.boundary == 1, 2 * stats.norm.sf(variance**-0.5))


@pytest.mark.parametrize("domain", [ri.Interval(-50, 50), ri.Ball([0], 50)])
def test_a_long_horizon_ends_in_the_stationary_law(domain):
    exits = walk(domain, 3.0, 2000, t_max=2000, process=ri.OrnsteinUhlenbeck(2, 1, 2))
    assert follows(exits.position, stats.norm(1, 1).cdf)


def test_parameters_for_each_path():
    rng = np.random.default_rng(2)
    drift, sigma, x0 = rng.normal(size=N), rng.uniform(0.5, 2, N), rng.uniform(-0.9, 0.9, N)
    exits = ri.first_exit(ri.Interval(-1, 1), x0, process=ri.Brownian(drift, sigma), rng=1)
    rate = -2 * drift / sigma**2
    miss = (exits.boundary == 1) - np.expm1(rate * (x0 + 1)) / np.expm1(2 * rate)
    for weight in (1, drift, x0, sigma * drift):
        assert_mean(miss * weight, 0)


@pytest.mark.parametrize(
    ("process", "potential", "n"),
    [
        (ri.Brownian(), lambda x: 0 * x, 60_000),
        (ri.Brownian(-1.0), lambda x: 2 * x, 60_000),
        (ri.Brownian(lambda t: 1.0), lambda x: -2 * x, 10_000),
        (ri.OrnsteinUhlenbeck(1, 1, 1), lambda x: (x - 1) ** 2, 10_000),
        (ri.Diffusion(lambda y, t: 1 - y, lambda y, t: 1.0), lambda x: (x - 1) ** 2, 10_000),
    ],
)
def test_a_reflecting_wall(process, potential, n):
    mean = integrate.dblquad(
        lambda z, y: 2 * np.exp(potential(y) - potential(z)), 0, 1, 0, lambda y: y
    )[0]
    exits = walk(ri.Interval(MIRROR, 1), n=n, process=process)
    assert np.all(exits.boundary == 1)
    assert_mean(exits.time, mean)


@pytest.mark.parametrize(("theta", "mean"), [(1, 1), (3, -0.3), (-1, 0.5)])
def test_reflected_ornstein_uhlenbeck_is_right_to_a_small_part_of_a_percent(theta, mean):
    def ratio(z, y):
        return 2 * np.exp(theta * ((y - mean) ** 2 - (z - mean) ** 2))

    truth = integrate.dblquad(ratio, 0, 0.5, 0, lambda y: y)[0]
    process, walls = ri.OrnsteinUhlenbeck(theta, mean, 1), ri.Interval(MIRROR, 0.5)
    time = ri.solve_parabolic(
        walls, 0, 0, 0, t_max=np.inf, process=process, source=1, n_paths=300_000, rng=1
    )
    assert_estimate(time, truth)
    assert time.standard_error < 1.5e-3 * truth


def test_two_reflecting_walls_give_the_stationary_law():
    exits = walk(
        ri.Interval(MIRROR, ri.Wall(1, reflecting=True)), n=5000, t_max=3, process=ri.Brownian(-1.0)
    )
    assert follows(exits.position, stats.truncexpon(2, scale=0.5).cdf)


@pytest.mark.parametrize(
    ("length", "time", "origin"), [(1e-9, 1e-12, 0), (1e6, 1e8, 0), (1, 1, 1e6)]
)
def test_units_do_not_matter(length, time, origin):
    domain = ri.Interval(
        lambda t: origin + length * CLOSING.lower(t / time),
        lambda t: origin + length * CLOSING.upper(t / time),
    )
    exits = walk(domain, origin, process=ri.Brownian(0.5 * length / time, length / time**0.5))
    assert_mean(exits.time / time, 1.184539)
    assert exits.steps.mean() == pytest.approx(
        walk(CLOSING, process=ri.Brownian(0.5)).steps.mean(), rel=0.02
    )


@pytest.mark.parametrize("dim", [3, 10, 50])
def test_steps_to_a_plane_keep_the_law_in_a_ball(dim):
    start = np.eye(dim)[0] * 0.3
    exits = walk(ri.Ball(np.zeros(dim), 1), start, 2_000_000 // dim, t_max=1.2 / dim)
    x, t = exits.position - start, exits.time
    assert exits.steps.mean() < 60
    assert_mean((x**2).sum(axis=1) - dim * t, 0)
    assert is_brownian(t, x[:, 0]) and is_brownian(t, x[:, -1])
    assert not is_brownian(1.05 * t, x.sum(axis=1) / dim**0.5)


def test_and_in_a_race_and_beside_a_bend_with_correlated_noise():
    drifts = np.array([1, 0.5, 0.2])
    race = walk(ri.Box(-np.inf, [1.5] * 3), [0, 0, 0], process=ri.Brownian(drifts))
    laws = [stats.invgauss(1 / (1.5 * v), scale=2.25) for v in drifts]
    assert follows(race.time, lambda t: 1 - np.prod([law.sf(t) for law in laws], axis=0))
    sigma = np.array([[1, 0, 0], [0.9, 0.3, 0], [0, 0.2, 0.1]])
    for domain in (ri.Ball([0, 0, 0], lambda t: 2 - t), ~ri.Ball([0.7, 0.7, 0], 0.6)):
        exits = walk(domain, [0, 0, 0], 100_000, t_max=1, process=ri.Brownian(drifts, sigma))
        for w in np.linalg.solve(sigma, (exits.position - np.outer(exits.time, drifts)).T):
            assert is_brownian(exits.time, w)


def test_a_chain_of_ten_thousand_balls():
    centers = np.random.default_rng(1).uniform(-1, 1, (10_000, 2))
    centers = centers[np.hypot(*centers.T) > 0.05]
    holes = reduce(and_, [~ri.Ball(c, 0.002) for c in centers], ri.Box([-1, -1], [1, 1]))
    exits = walk(holes, [0, 0], 50_000)
    assert_mean((exits.position**2).sum(axis=1) - 2 * exits.time, 0)
    hit = exits.position - centers[exits.boundary - 4]
    assert np.hypot(*hit.T) == pytest.approx(0.002, rel=1e-9)
    beads = reduce(or_, [ri.Ball([x], 0.0011) for x in np.linspace(-0.999, 0.999, 1000)])
    assert set(walk(beads, 0.998, 200, t_max=1e-4).boundary) == {-1, 999}
    assert len(repr(holes)) < 500
