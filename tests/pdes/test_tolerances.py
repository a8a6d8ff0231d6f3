"""Tolerances, and error bars, that include the bias from eps and layer."""

import numpy as np
import pytest
from generated_sdes import OnALine
from numba import njit
from scipy import stats
from statistics_tools import LEVEL, LIMIT

import root_increments as ri
from root_increments._solvers._levels import Comparison, Level
from root_increments._solvers._smooth_levels import extrapolated


def diffusion(f, G, **options):
    return ri.Diffusion(njit(f), njit(G), **options)


def mean_time(domain, x, process=None, **options):
    return ri.solve_parabolic(
        domain, lambda t, x: t, 0, x, t_max=np.inf, process=process, **{"rng": 1} | options
    )


WELL = njit(lambda y, t: y - y * y * y), njit(lambda y, t: 0.9)
WELL_TIME = 7.253613
DISC = ri.Ball([0, 0], 1)
# The arguments of mean_time, and its value.
PROBLEMS = {
    "double well": (ri.Interval(-2, 1), -1, ri.Diffusion(*WELL), WELL_TIME),
    "jump in G": (
        ri.Interval(-1, 1),
        0,
        diffusion(lambda y, t: 0.0, lambda y, t: 1.0 + (y > 0)),
        0.625,
    ),
    "reacting disc": (ri.Reflecting(DISC, reactivity=2), [0, 0], None, 0.75),
}


def within(estimate, truth, bias):
    return abs(estimate.value / truth - 1) < bias + LIMIT * estimate.standard_error / truth


def test_intervals_cover_the_truth_and_errors_meet_the_tolerance():
    covered, errors, repeats, rtol = [], [], 15, 0.03
    for *problem, truth in PROBLEMS.values():
        for seed in range(repeats):
            u = mean_time(*problem, rtol=rtol, rng=seed)
            low, high = u.confidence_interval()
            covered.append(low <= truth <= high)
            errors.append(u.value / truth - 1)
    assert sum(covered) >= stats.binom.ppf(1e-4, len(covered), 0.95)
    assert np.sum(np.square(errors)) / rtol**2 < stats.chi2.isf(1e-4, len(errors))


@pytest.mark.parametrize(
    ("options", "rtol"),
    [({}, 3e-5), ({"method": "euler"}, 2e-4), ({"refine": 0.25}, 3e-5)],
    ids=["known order", "measured order", "coarse by request"],
)
def test_a_default_bias_far_over_the_tolerance_is_refined_away(options, rtol):
    # With so little noise, few paths show the bias of the steps.
    decay, truth = ri.Diffusion(njit(lambda y, t: -y), 1e-4, **options), np.exp(-2)
    problem = ri.Interval(-9, 9), lambda t, x: x, 0, 1.0
    blind = ri.solve_parabolic(*problem, t_max=2, process=decay, n_paths=20_000, rng=1)
    assert not within(blind, truth, 2 * rtol), blind
    u = ri.solve_parabolic(*problem, t_max=2, process=decay, rtol=rtol, rng=1)
    low, high = u.confidence_interval(0.9999)
    assert low < truth < high and abs(u.value / truth - 1) < LIMIT * rtol


def test_a_bias_that_walls_make_alike_on_every_level_is_allowed_for():
    # In so short an interval the walls cut most coarse steps, and three coarse levels agree.
    problem = OnALine(3)
    a, b, c, d, size, wave, phase = *problem.slopes, problem.size, problem.wave, problem.phase
    process = diffusion(
        lambda y, t: ((a * y + b) * y + c) * y + d,
        lambda y, t: size * (1 + wave * np.sin(2 * y + phase)),
    )
    truth, rtol = problem.mean_time()(problem.start), 1e-3
    found = [
        mean_time(ri.Interval(-1, 1), problem.start, process, rtol=rtol, rng=k) for k in range(4)
    ]
    scores = [(u.value - truth) / np.hypot(u.standard_error, u.bias) for u in found]
    assert np.sum(np.square(scores)) < stats.chi2.isf(1e-3, len(scores)), found


def test_a_loose_tolerance_is_met_with_coarse_steps():
    loose, usual = (
        mean_time(*PROBLEMS["double well"][:3], **given)
        for given in ({"rtol": 0.1}, {"n_paths": 999})
    )
    assert loose.mean_steps < 0.8 * usual.mean_steps and within(loose, WELL_TIME, 0.01)


def test_a_given_eps_stays_and_its_bias_is_reported():
    coarse = ri.Diffusion(*WELL, eps=0.9)
    blind = mean_time(ri.Interval(-2, 1), -1, coarse, n_paths=100_000)
    assert not within(blind, WELL_TIME, 0.0)
    with pytest.warns(RuntimeWarning, match="that was given leaves a bias"):
        u = mean_time(ri.Interval(-2, 1), -1, coarse, rtol=0.01)
    low, high = u.confidence_interval(0.999)
    assert low < WELL_TIME < high and u.mean_steps == pytest.approx(blind.mean_steps, rel=0.05)


def test_a_result_says_what_is_known_of_its_bias():
    exact = mean_time(DISC, [0, 0], rtol=0.01)
    assert exact.bias == 0 and "bias" not in repr(exact)
    unknown = mean_time(*PROBLEMS["reacting disc"][:3], n_paths=500)
    assert np.isnan(unknown.bias) and "not estimated" in repr(unknown)
    assert 0 <= mean_time(*PROBLEMS["reacting disc"][:3], rtol=0.02).bias < 0.02


def test_the_cap_on_paths_counts_all_levels():
    with pytest.warns(RuntimeWarning, match="ran out"):
        u = mean_time(*PROBLEMS["double well"][:3], rtol=1e-4, n_paths=3000)
    assert u.n_paths <= 3000


def test_workers_do_not_change_a_refined_result():
    one, two = (
        mean_time(ri.Interval(-2, 1), [-1, 0], ri.Diffusion(*WELL), rtol=0.02, workers=workers)
        for workers in (1, 2)
    )
    assert np.array_equal(one.value, two.value) and np.array_equal(one.bias, two.bias)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_order_is_measured_from_the_levels(order):
    levels = [Level(np.array([1 + 0.01 * h**order]), np.array([1e-5])) for h in (4.0, 2.0, 1.0)]
    assert Comparison(levels).bias() >= 0.0099
    best = Comparison(levels).best()
    assert abs(best.value - 1) < 1e-9 and best.bias < Comparison(levels).bias()


@pytest.mark.parametrize("order", [3, 3.5, 4])
def test_a_smooth_problems_bias_is_extrapolated_within_its_doubt(order):
    def levels(*biases):
        return [Level(np.array([1 + bias]), np.array([1e-5])) for bias in biases]

    best = extrapolated(levels(*(1e-3 * h**order for h in (2.0, 2**0.5, 1.0))))
    assert abs(best.value - 1) <= best.bias + 1e-12 and best.bias < 1e-3
    assert extrapolated(levels(0.0, 0.01, 0.004)).bias >= 0.004


@pytest.mark.parametrize(
    ("walls", "x", "f", "G", "truth"),
    [
        ((-2, 1), -1, lambda y, t: y - y * y * y, lambda y, t: 0.9, WELL_TIME),
        ((0.1, 3), 1, lambda y, t: y * (1 - y), lambda y, t: 0.8 * y, 17.994808),
    ],
    ids=["double well", "logistic growth"],
)
def test_the_default_eps_leaves_little_bias(walls, x, f, G, truth):
    assert within(mean_time(ri.Interval(*walls), x, diffusion(f, G), n_paths=2**16), truth, 0.002)


def test_a_cloud_stays_uniform_where_the_noise_dies_out_at_both_walls():
    mixing = diffusion(
        lambda z, t: 0.004 * (1 - z / 20), lambda z, t: np.sqrt(max(0.008 * z * (1 - z / 40), 0))
    )
    cloud, column = np.linspace(0, 40, 20_000), ri.Reflecting(ri.Interval(0, 40))
    ends = ri.first_exit(column, cloud, t_max=21_600, process=mixing, rng=1).position
    assert stats.chisquare(np.histogram(ends, 20, (0, 40))[0]).pvalue > LEVEL


def receptor(t, x):
    return np.where((x[1] < 1e-9) & (np.abs(x[0] - 0.5) < 0.005), 200.0, 0.0)


def window(t, x):
    return np.where(np.abs(np.arctan2(x[1], x[0])) < 0.02, np.inf, 0.0)


SQUARE = ri.Reflecting(ri.Polygon([(0, 0), (0.495, 0), (0.505, 0), (1, 0), (1, 1), (0, 1)]))


@pytest.mark.parametrize(
    ("domain", "x", "truth"),
    [
        (ri.Reflecting(SQUARE, faces=[1], reactivity=200), [0.5, 0.5], 3.9194),
        (ri.Reflecting(ri.Box([0, 0], [1, 1]), reactivity=receptor), [0.5, 0.5], 3.9194),
        (ri.Reflecting(DISC, reactivity=window), [0, 0], 9.71037),
    ],
    ids=["a face", "a function", "an infinite function"],
)
def test_the_default_layer_resolves_a_small_patch(domain, x, truth):
    times = ri.first_exit(domain, x, n_paths=1500, rng=1).time
    assert abs(times.mean() - truth) < 0.01 * truth + LIMIT * stats.sem(times)
