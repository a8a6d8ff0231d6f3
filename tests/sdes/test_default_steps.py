"""What the default step promises on problems that it was not tuned on."""

from math import factorial

import numpy as np
import pytest
from generated_sdes import METHODS, Frame, Linear, OnALine
from numba import njit
from scipy import integrate, linalg, stats
from statistics_tools import LIMIT, assert_mean, z_score

import root_increments as ri

PROMISED = 0.003
EACH_METHOD = pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)


def paths_for(options):
    """A method of first order takes far more steps, and its martingales follow it better."""
    return 200 if "method" in options else 6000


@EACH_METHOD
@pytest.mark.parametrize("warp", [0.0, 0.5])
@pytest.mark.parametrize("seed", range(6))
def test_means_and_variances_are_within_the_promise(seed, warp, options):
    bias = Linear(seed, warp).bias(paths_for(options), **options)
    assert bias.is_within(PROMISED) and bias.error.max() < PROMISED, bias


@EACH_METHOD
@pytest.mark.parametrize("seed", range(6))
def test_mean_exit_times_are_within_the_promise(seed, options):
    bias = OnALine(seed).bias(2 * paths_for(options), **options)
    assert bias.is_within(PROMISED) and bias.error < PROMISED, bias


def test_steps_that_are_too_long_would_be_noticed():
    assert not Linear(2).bias(6000, refine=0.5).is_within(PROMISED)
    assert not OnALine(1).bias(40_000, method="euler", refine=0.1).is_within(PROMISED)


@pytest.mark.parametrize("seed", range(4))
def test_a_gradient_system_settles_to_its_gibbs_law(seed):
    rng = np.random.default_rng(seed)
    cubic, linear, tilt, coupling, sigma = rng.uniform([0.5, -1, -0.3, 0, 0.8], [2, 1, 0.3, 1, 1.5])

    def f(y, t):
        return -cubic * y * y * y + linear * y + tilt + coupling * (y[::-1] - y)

    grid = np.linspace(-4, 4, 201)
    own = cubic * grid**4 / 4 - linear * grid**2 / 2 - tilt * grid
    energy = own + own[:, None] + coupling * (grid - grid[:, None]) ** 2 / 2
    density = np.exp(-2 * energy / sigma**2).sum(axis=0)
    tspan = np.r_[0, np.linspace(15, 30, 16)]
    y = ri.solve_sde(f, sigma, [0, 0], tspan, n_paths=3000, vectorized=True, rng=1).y[:, 1:]
    assert_mean((y**2).mean(axis=(1, 2)), density @ grid**2 / density.sum())


FRAMES = {
    "shifted": Frame(shift=1e4),
    "moving": Frame(speed=63.0),
    "small units": Frame(unit=1e-9, clock=1e-6),
    "large units": Frame(unit=1e7, clock=1e5),
}


def are_alike(one, other):
    is_near = np.abs(one.value - other.value) < PROMISED / 2 + LIMIT * np.hypot(
        one.error, other.error
    )
    return is_near.all() and 0.75 < one.steps / other.steps < 1.33


@EACH_METHOD
@pytest.mark.parametrize("seed", [2, 3, pytest.param(7, marks=pytest.mark.slow)])
def test_a_change_of_frame_changes_neither_law_nor_steps(seed, options):
    problem, n = Linear(seed, warp=0.5 * (seed % 2)), paths_for(options) // 2
    mixed = Frame(unit=np.array([[1e-8], [1e8], [1.0]])[: problem.dim])
    plain = problem.bias(n, **options)
    for frame in (*FRAMES.values(), mixed):
        assert are_alike(problem.bias(n, frame, **options), plain), frame


@EACH_METHOD
@pytest.mark.parametrize("name", FRAMES)
def test_nor_does_it_between_walls(name, options):
    frame, n = FRAMES[name], paths_for(options)
    assert are_alike(OnALine(3).bias(n, frame, **options), OnALine(3).bias(n, **options))


@pytest.mark.parametrize("seed", [2, 5])
def test_a_longer_run_is_no_less_accurate(seed):
    assert Linear(seed).bias(1000, end=50.0).is_within(PROMISED)


def test_nor_is_an_early_time_in_a_long_run():
    f, options = lambda y, t: [y[1], 0], {"n_paths": 200_000, "vectorized": True, "rng": 1}
    position = ri.solve_sde(f, [0, 1], [0, 0], [0, 1, 1000], **options).y[..., 0]
    assert_mean(position[:, 1] ** 2, 1 / 3)
    assert_mean(position[:, 2] ** 2, 1e9 / 3)


@pytest.mark.parametrize(("options", "n", "ratio"), [({}, 40_000, 16), (METHODS["euler"], 2000, 4)])
def test_refine_cuts_the_bias_as_the_order_says(options, n, ratio):
    coarsest = 0.25 if options else 0.6
    coarse, fine = (Linear(2).bias(n, refine=r * coarsest, **options) for r in (1, 2))
    worst = np.abs(coarse.value / coarse.error).argmax()
    assert abs(coarse.value[worst]) > 4 * LIMIT * coarse.error[worst]
    assert fine.value[worst] == pytest.approx(
        coarse.value[worst] / ratio, rel=0.3, abs=LIMIT * fine.error[worst]
    )
    assert 3 < fine.steps / coarse.steps < 4.5


@pytest.mark.parametrize("speed", [0, 63])
def test_two_phases_lock_whatever_their_common_speed(speed):
    f = njit(lambda y, t, w: (w + 0.5 * np.sin(y[1] - y[0]), w + 0.5 * np.sin(y[0] - y[1])))
    y = ri.solve_sde(f, 0.5, [0, 0], [0, 1000], args=(float(speed),), n_paths=2000, rng=1).y[:, -1]
    assert_mean(np.cos(y[:, 0] - y[:, 1]), 0.863523)


def test_a_far_start_does_not_spoil_a_small_variance():
    y = ri.solve_sde(njit(lambda y, t: 1000 - y), 0.01, 900.0, [0, 1, 200], n_paths=20_000, rng=1).y
    assert_mean((y[:, 1] - y[:, 1].mean()) ** 2, 5e-5 * -np.expm1(-2))
    assert_mean((y[:, 2] - 1000) ** 2, 5e-5)


@pytest.mark.parametrize("walls", [False, True])
@pytest.mark.parametrize("count", [1, 12, 500])
def test_independent_components_do_not_add_to_each_others_error(count, walls):
    domain = ri.Box(-1e3, [1e3] * count) if walls else None
    options = {"domain": domain, "n_paths": 6000 // count, "vectorized": True, "rng": 1}
    tspan = np.r_[0, np.arange(3.0, 13)]
    y = ri.solve_sde(lambda y, t: -2 * np.sin(y), 1, np.zeros(count), tspan, **options).y[:, 1:]
    assert_mean(means := np.cos(y).mean(axis=1), 0.863523)
    assert z_score(0.987 * means, 0.863523) < -2 * LIMIT


def test_nor_do_they_with_noise_that_varies_and_long_steps():
    def second_moment(count):
        f, G, eps = lambda y, t: -y, lambda y, t: np.hypot(1, y / 2), (0.2 * (count + 2)) ** 0.5
        options = {"noise": "diagonal", "n_paths": 200_000 // count, "vectorized": True, "rng": 1}
        return ri.solve_sde(f, G, np.zeros(count), [0, 6], eps=eps, **options).y[:, -1] ** 2

    for count in (1, 200, 2000):
        assert second_moment(count).mean() == pytest.approx(1 / 1.75, rel=0.03)


@pytest.mark.parametrize(
    ("drive", "end", "mean"),
    [
        (lambda t: 100.0 * ((t > 50) & (t < 50.1)), 60, 3.69725),
        (lambda t: 100.0 * ((t > 5990) & (t < 5990.5)), 6000, 1000 * np.expm1(0.05) / np.e),
        (lambda t: 100 * np.exp(-(((t - 50) / 0.03) ** 2)), 60, 3 * np.pi**0.5 / np.e),
        (
            lambda t: 1e4 * (t > 50) * (t - 50) * np.exp(-100 * abs(t - 50)),
            60,
            1e4 / 99.9**2 / np.e,
        ),
        (lambda t: 10.0 * (t % 1 < 0.02), 100, 100 * np.expm1(0.002) / np.expm1(0.1)),
        (lambda t: 5 * np.sin(5 * t), 100, (0.5 * np.sin(500) - 25 * np.cos(500)) / 25.01),
    ],
    ids=["a pulse", "a late one", "a smooth one", "a synapse", "a train", "a wave"],
)
def test_what_happens_in_time_is_found(drive, end, mean):
    options = {"n_paths": 1000, "vectorized": True, "rng": 1}
    y = ri.solve_sde(lambda y, t: drive(t) - y / 10, 0.01, 0, [0, end], **options).y[:, -1]
    assert y.mean() == pytest.approx(mean, rel=PROMISED, abs=LIMIT * y.std() / 1000**0.5)


def test_so_is_a_burst_of_noise_and_a_pulse_that_acts_only_away_from_the_start():
    options = {"n_paths": 100_000, "vectorized": True, "rng": 1}
    burst = ri.solve_sde(
        lambda y, t: 0 * y, lambda y, t: np.maximum(1 - abs(t - 50), 0), 0, [0, 1000], **options
    )
    assert_mean(burst.y[:, -1] ** 2, 2 / 3)
    squeezed = ri.solve_sde(lambda y, t: -y * 500 * (abs(t - 0.9) < 1e-3), 1, 0, [0, 1], **options)
    assert_mean(squeezed.y[:, -1] ** 2, 0.899 * np.exp(-2) - np.expm1(-2) / 1000 + 0.099)
    assert z_score(squeezed.y[:, -1] ** 2, 1.0) < -LIMIT


@pytest.mark.parametrize("domain", [None, ri.Interval(-50, 50)])
@pytest.mark.parametrize("side", [-1, 1])
def test_and_a_pulse_that_acts_only_beyond_a_threshold(side, domain):
    # The excess over 1 of a standard normal shrinks by the factor e.
    f = njit(lambda y, t, side: -side * 500 * max(side * y - 1, 0) * (1 < t < 1.002))
    options = {"args": (side,), "domain": domain, "n_paths": 20_000, "rng": 1}
    y = ri.solve_sde(f, lambda y, t, side: 1.0 * (t < 1), 0, [0, 2], vectorized=True, **options).y
    assert_mean(side * y[:, -1], np.expm1(-1) * (stats.norm.pdf(1) - stats.norm.sf(1)))
    late = ri.solve_sde(f, 1, 0, [0, 1.3], **options).y[:, -1]
    assert z_score(side * late, 0) < -LIMIT


def test_even_if_it_throws_the_pilots_paths_far_away():
    def harvested(y, t):
        return y * (1 - y / 1000) / 2 - 20 * np.maximum(y - 600, 0) * (abs(t % 5 - 4.025) < 0.025)

    def ends(tspan):
        options = {"n_paths": 4000, "vectorized": True, "rng": len(tspan)}
        return ri.solve_sde(harvested, lambda y, t: y / 10, 50, tspan, **options).y[:, -1]

    told = np.r_[0, (np.arange(4, 20, 5)[:, None] + [0, 0.05]).ravel(), 20]
    assert_mean(ends(np.linspace(0, 20, 101)) - ends(told), 0)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_pulse_of_any_width_is_found_if_its_ends_are_in_tspan(vectorized):
    f, tspan = lambda y, t: 1e3 * ((t >= 6137) & (t <= 6137.001)), [0, 6137, 6137.001, 1e4]
    path = ri.solve_sde(f, 1e-9, 0, tspan, vectorized=vectorized, rng=1)
    assert path.y[-1, 0] == pytest.approx(1, rel=1e-4)


def test_a_step_that_lands_does_not_reach_into_a_hard_core():
    f = njit(lambda x, t: -x + (48 * x**-13 - 24 * x**-7 if x < 2 ** (1 / 6) else 0.0))
    assert ri.solve_sde(f, 2**0.5, 2, [0, 3, 4, 5], n_paths=5000, rng=1).y.max() < 7


def test_two_particles_with_hard_cores_do_not_throw_each_other_away():
    @njit
    def f(y, t):
        gap = y[0] - y[1]
        force = 48 * gap**-13 - 24 * gap**-7 if gap < 2 ** (1 / 6) else 0.0
        return force - y[0], -force - y[1]

    gaps = -np.diff(ri.solve_sde(f, 1, [1, -1], [0, 5], n_paths=10_000, rng=1).y[:, -1])
    grid = np.linspace(0.7, 8, 20_001)
    density = np.exp(-(grid**2) / 2 - np.where(grid**6 < 2, 4 * (1 - 2 * grid**-6) ** 2 / 2, 0))
    assert gaps.min() > 0.7 and gaps.max() < 7
    assert_mean(gaps, density @ grid / density.sum())


def test_a_pulse_is_found_on_the_way_to_a_wall():
    kicked = ri.Diffusion(lambda y, t: 1e3 * ((t > 0.2) & (t < 0.21)), 0.1)
    exits = ri.first_exit(ri.Interval(-1, 1), 0, process=kicked, n_paths=2000, rng=1)
    assert_mean(exits.time, 0.201)


def test_and_after_the_walls_have_swept_over_the_start():
    kicked = ri.Diffusion(lambda y, t: 20 + 1e3 * ((t > 0.2) & (t < 0.21)), 0.1)
    walls = ri.Interval(lambda t: 20 * t - 1, lambda t: 20 * t + 1)
    assert_mean(ri.first_exit(walls, 0, process=kicked, n_paths=2000, rng=1).time, 0.201)


def test_a_wall_is_met_on_time_by_what_starts_at_rest():
    ramp = ri.Diffusion(lambda y, t: 200 * t, 1e-3)
    times = ri.first_exit(ri.Interval(-1, 1), 0, process=ramp, n_paths=200, rng=1).time
    assert times.mean() == pytest.approx(0.1, rel=PROMISED)


def follower(rate, n, **options):
    """Return the paths of dx = -y dt + dW, dy = rate (x - y) dt, less their mean; and its law."""
    f, A = (
        njit(lambda y, t, rate: (-y[1], rate * (y[0] - y[1]))),
        np.array([[0, -1], [rate, -rate]]),
    )
    paths = ri.solve_sde(f, [1, 0], [1, 1], [0, 0.1], args=(rate,), n_paths=n, rng=1, **options)
    flow, settled = linalg.expm(0.1 * A), linalg.solve_continuous_lyapunov(A, -np.diag([1, 0]))
    return paths.y[:, -1] - flow.sum(axis=1), settled - flow @ settled @ flow.T, paths.steps.mean()


@pytest.mark.parametrize("rate", [1e3, 1e4])
def test_a_fast_follower_is_right_in_each_component_and_in_its_lag(rate):
    y, covariance, steps = follower(rate, 10_000)
    for weights in np.array([[1, 0], [0, 1], [1, -1]]):
        assert_mean(y @ weights, 0)
        assert_mean((y @ weights) ** 2, weights @ covariance @ weights)
    assert steps < 10 * 0.1 * rate


@pytest.mark.parametrize(
    "options", [{"refine": 0.3}, {"refine": 0.01}, {"refine": 0.01, "method": "euler"}]
)
def test_a_low_refine_takes_about_the_steps_that_stability_needs(options):
    y, covariance, steps = follower(1e4, 20_000, **options)
    for i in range(2):
        assert_mean(y[:, i], 0)
        assert_mean(y[:, i] ** 2, covariance[i, i])
    fewest_stable = 0.1 * 1e4 / 2
    assert fewest_stable < steps < 2 * fewest_stable


def test_stiffness_that_sets_in_late_is_resolved():
    y = ri.solve_sde(
        njit(lambda y, t: -1e6 * y * (t > 10)), 1, 0, [0, 10.0001], n_paths=5000, rng=1
    ).y
    assert_mean(y[:, -1] ** 2, 5e-7)


def test_a_steep_wall_in_a_flat_landscape_holds_its_share_of_paths():
    f = njit(lambda y, t: -1e5 * np.sign(y) * max(abs(y) - 1, 0.0))
    y = ri.solve_sde(f, 1, 0, np.r_[0, np.linspace(2, 6, 41)], n_paths=3000, rng=1).y[:, 1:, 0]
    inside = integrate.quad(lambda depth: np.exp(-1e5 * depth**2), 0, 0.1)[0]
    assert_mean((np.abs(y) > 1).mean(axis=1), inside / (1 + inside))


def test_a_long_stiff_run_names_its_rate_early():
    f = njit(lambda y, t, rate: (-y[1], rate * (y[0] - y[1])))
    with pytest.raises(RuntimeWarning, match=r"stiff, with a rate of about 1e\+08"):
        ri.solve_sde(f, [1, 0], [1, 1], [0, 0.1], args=(1e8,), n_paths=1000, rng=1)
    with pytest.raises(ValueError, match=r"rate of about 1e\+14"):
        ri.solve_sde(f, [1, 0], [1, 1], [0, 0.1], args=(1e14,), n_paths=1000, rng=1)


@pytest.mark.parametrize(("power", "hermite"), [(2, {2: 1}), (3, {1: 3, 3: 1}), (4, {2: 6, 4: 1})])
def test_an_integral_along_the_path_is_right_and_costs_few_more_steps(power, hermite):
    # y is stationary and standard normal, so its k-th Hermite part has the covariance k! exp(-k s).
    f, n, end = njit(lambda y, t, p: (-y[0], y[0] ** p)), 200_000, 3.0
    starts = np.c_[stats.norm.ppf((np.arange(n) + 0.5) / n), np.zeros(n)]
    paths = ri.solve_sde(f, [2**0.5, 0], starts, [0, end], args=(power,), rng=1)
    errors = paths.y[:, -1, 1] - end * stats.norm.moment(power)
    parts = (
        2 * c * c * factorial(k) * (k * end + np.expm1(-k * end)) / k**2 for k, c in hermite.items()
    )
    assert_mean(errors, 0)
    assert_mean(errors**2, sum(parts))
    alone = ri.solve_sde(njit(lambda y, t: -y), 2**0.5, 0, [0, end], n_paths=100, rng=1)
    assert paths.steps.mean() < 5 * alone.steps.mean()


def test_a_growth_that_is_faster_than_the_floor_is_followed():
    f = njit(lambda y, t: (1.0, 1e10 * max(y[0] - 0.5, 0) * y[1]))
    grown = ri.solve_sde(f, 0, [0, 1], [0, 0.5 + 2e-9**0.5], n_paths=50, rng=1).y[:, -1, 1]
    assert np.log(grown).mean() == pytest.approx(10, rel=0.03)


def test_a_chain_that_fills_from_one_end_does_not_stall():
    start = np.r_[1.0, np.zeros(39)]
    flow = np.eye(40, k=-1) - np.eye(40)
    path = ri.solve_sde(lambda y, t: flow @ y, 1e-9 * start[:, None], start, [0, 20], rng=1)
    assert path.y[-1, 20] == pytest.approx(0.08883532, rel=PROMISED) and path.steps < 20_000


def test_a_path_that_slides_along_a_jump_gets_to_the_end():
    path = ri.solve_sde(njit(lambda y, t: 0.3 - np.sign(y)), 0, 0, [0, 3], rng=1)
    assert abs(path.y[-1, 0]) < 1e-3 and path.steps < 200_000


def test_a_cloud_stays_uniform_across_a_layer_of_weak_mixing():
    f = njit(lambda z, t: -0.00999 * (18 < z < 19) + 0.00099 * (21 < z < 22))
    G = njit(
        lambda z, t: np.sqrt(
            2e-5 + 0.01998 * min(max(19 - z, 0), 1) + 0.00198 * min(max(z - 21, 0), 1)
        )
    )
    cloud, column = np.linspace(0, 40, 40_000), ri.Reflecting(ri.Interval(0, 40))
    ends = ri.first_exit(column, cloud, t_max=21_600, process=ri.Diffusion(f, G), rng=1).position
    assert_mean(ends < 18, 0.45)
    assert_mean(np.abs(ends - 20) < 1, 0.05)
