"""Sorted quasi-random draws: the same law, far less variance, and errors that can be trusted."""

import numpy as np
import pytest
from scipy import stats
from statistics_tools import LEVEL, assert_estimate, assert_mean

import root_increments as ri

SLOPE = np.tan(0.3)
UNIT, DISC = ri.Interval(-1, 1), ri.Ball([0, 0], 1)


def elapsed(t, x):
    return t


def harmonic(t, x):
    return np.exp(x[0]) * np.cos(x[1])


def call(life, strike=100, rebate=0):
    return lambda t, x: np.where(t == life, np.maximum(x - strike, 0), rebate)


def problem(domain, g, x, truth, t_max=np.inf, **options):
    def solve(repeats=1, **more):
        points = x if repeats == 1 else [x] * repeats
        return ri.solve_parabolic(domain, g, 0, points, t_max=t_max, **{"rng": 1} | options | more)

    return solve, truth


CLOSING = ri.Interval(lambda t: SLOPE * t - 1.5, lambda t: 1.5 - SLOPE * t)
ROOT = ri.Interval(lambda t: -np.sqrt(1 - t), lambda t: np.sqrt(1 - t))
MARKET = {"process": ri.GeometricBrownian(0.04, 0.25), "potential": 0.08}
PROBLEMS = {
    "closing walls": problem(CLOSING, elapsed, 0, 1.184539, process=ri.Brownian(0.5)),
    "mean reverting": problem(UNIT, elapsed, 0, 0.993547, process=ri.OrnsteinUhlenbeck(1, 1, 1)),
    # Haug gives four decimals; these come from Reiner and Rubinstein's formula.
    "rebate": problem(ri.Interval(95), call(0.5, rebate=3), 100, 6.7924366, 0.5, **MARKET),
    "closing": problem(ROOT, elapsed, 0, 0.5),
    "drift": problem(UNIT, lambda t, x: x - np.sin(t), 0, 0, process=ri.Brownian(np.cos)),
    "sigma": problem(UNIT, lambda t, x: np.expm1(2 * t), 0, 2, process=ri.Brownian(0, np.exp)),
    "mirror": problem(ri.Interval(ri.Wall(0, reflecting=True), 1), elapsed, 0.5, 0.75),
    "disc": problem(DISC, harmonic, [0.3, 0], np.exp(0.3)),
    "square": problem(ri.Box([-1, -1], [1, 1]), harmonic, [0.3, 0], np.exp(0.3), 0.5),
    "ball": problem(ri.Ball([0, 0, 0], 1), harmonic, [0.3, 0, 0], np.exp(0.3)),
    "which wall": problem(UNIT, lambda t, x: x > 0, 0.3, 0.65),
    "digital": problem(ri.Interval(), lambda t, x: x > 0.4, 0, stats.norm.sf(0.4), 1),
    "half of the rim": problem(DISC, lambda t, x: x[1] > 0, [0.3, 0], 0.5),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_default_is_right_and_has_far_less_variance(name):
    solve, truth = PROBLEMS[name]
    default, plain = solve(n_paths=2**18), solve(n_paths=2**18, qmc=False)
    assert_estimate(default, truth)
    assert default.standard_error < plain.standard_error / 2.5
    assert (default.degrees_of_freedom, plain.degrees_of_freedom) == (15, np.inf)


@pytest.mark.parametrize("name", ["closing walls", "mean reverting", "rebate"])
def test_references_to_a_hundred_thousandth(name):
    solve, truth = PROBLEMS[name]
    u = solve(n_paths=12_000_000)
    assert_estimate(u, truth)
    assert u.standard_error < 2e-5 * truth


def covers(u, truth, level=0.95):
    low, high = u.confidence_interval(level)
    hits = int(np.sum((low < truth) & (truth < high)))
    return (
        min(stats.binom.cdf(hits, low.size, 0.93), stats.binom.sf(hits - 1, low.size, 0.97)) > LEVEL
    )


@pytest.mark.parametrize("name", ["closing walls", "which wall", "digital", "half of the rim"])
@pytest.mark.parametrize(
    "options", [{"n_paths": 333, "qmc": True}, {"n_paths": 5001}, {"atol": 2e-3}]
)
@pytest.mark.slow
def test_intervals_cover_the_truth(name, options):
    solve, truth = PROBLEMS[name]
    u = solve(1000, **options)
    assert covers(u, truth)
    assert not covers(u, truth, 0.8)
    assert_mean(u.value, truth)


def test_sources_potentials_and_sdes_stay_right():
    options = {"n_paths": 50_000, "qmc": True, "rng": 1}
    u = ri.solve_parabolic(UNIT, 0, 0, 0, t_max=np.inf, source=lambda t, x: x * x, **options)
    assert_estimate(u, 1 / 6)
    u = ri.solve_parabolic(
        ri.Interval(), 1, 0, 0, t_max=1, potential=lambda t, x: x * x / 2, **options
    )
    assert_estimate(u, np.cosh(1) ** -0.5)
    steady = ri.Diffusion(lambda y, t: 1, lambda y, t: 1)
    assert_estimate(
        ri.solve_parabolic(UNIT, elapsed, 0, 0, t_max=np.inf, process=steady, **options), np.tanh(1)
    )
    five = ri.solve_parabolic(ri.Ball([0] * 5, 1), elapsed, 0, [0] * 5, t_max=np.inf, **options)
    assert_estimate(five, 0.2)


@pytest.mark.parametrize("n_paths", [1, 2, 17, 63, 64, 65])
def test_any_count_works(n_paths):
    solve, truth = PROBLEMS["closing walls"]
    assert_mean(solve(3000, n_paths=n_paths, qmc=True).value, truth)


def test_rough_data_go_back_to_independent_paths():
    u = ri.solve_parabolic(UNIT, lambda t, x: np.sin(1e7 * t), 0, 0, t_max=9, n_paths=2**19, rng=1)
    assert u.degrees_of_freedom == np.inf


def test_greeks_from_three_calls():
    market = {"t_max": 0.5, "process": ri.GeometricBrownian(0.05, 0.25), "potential": 0.05}
    u = ri.solve_parabolic(
        ri.Interval(95), call(0.5), 0, [95.5, 96, 96.5], n_paths=2**22, rng=1, **market
    )
    for weights, truth, share in [
        ([0, 1, 0], 0.979241, 1e-3),
        ([-1, 0, 1], 0.97176, 0.005),
        ([4, -8, 4], -0.01442, 0.1),
    ]:
        error = np.linalg.norm(weights * u.standard_error)
        assert abs(u.value @ weights - truth) < 4 * error < 4 * share * abs(truth)


def test_exits_fill_their_law_evenly_in_no_order():
    def exits(**options):
        return ri.first_exit(ri.Interval(upper=1), 0, n_paths=300_001, rng=1, **options).time

    even = exits(qmc=True)
    # Independent samples come this close once in a million runs.
    assert (
        stats.kstest(even, stats.levy.cdf).pvalue
        > 1 - LEVEL
        > stats.kstest(exits(), stats.levy.cdf).pvalue
    )
    u = stats.levy.cdf(even) - 0.5
    for lag in (1, 2, 3, 5, 8, 13, 89, 256):
        assert_mean(u[lag:] * u[:-lag], 0)
    assert_mean(u[:1000], 0)
    assert np.array_equal(even, exits(qmc=True, workers=2))


def test_workers_change_nothing():
    solve = PROBLEMS["square"][0]
    one, three = (solve(2, rtol=1e-4, workers=workers) for workers in (1, 3))
    assert np.array_equal([one.value, one.standard_error], [three.value, three.standard_error])


def test_qmc_is_a_flag():
    with pytest.raises(TypeError, match="qmc"):
        PROBLEMS["closing walls"][0](n_paths=9, qmc="sobol")
