"""Walls, coefficients, data and horizons that differ from path to path."""

import pickle
import tracemalloc

import numba
import numpy as np
import pytest
from scipy import stats
from statistics_tools import LIMIT, assert_estimate, assert_mean, follows, z_score

import root_increments as ri

N = 40_000
HALVES = np.arange(N) % 2 == 1
UNIT = ri.Interval(-1, 1)


def uniform(low, high, seed, n=N):
    return np.random.default_rng(seed).uniform(low, high, n)


def identity(t, a):
    return a + 0 * t


@pytest.mark.parametrize("form", ["arrays", "functions", "declared speed"])
def test_walls_and_drift_by_path(form):
    a, v = uniform(0.5, 2, 1), uniform(-2, 2, 2)
    walls, drift = [-a, a], v
    if form != "arrays":
        walls, drift = [ri.PerPath(identity, w) for w in walls], ri.PerPath(identity, v)
    if form == "declared speed":
        walls = [ri.Wall(w, max_speed=0.1) for w in walls]
    exits = ri.first_exit(ri.Interval(*walls), 0, process=ri.Brownian(drift), rng=3)
    upper = 1 / (1 + np.exp(-2 * a * v))
    assert_mean(((exits.boundary == 1) - upper) * v, 0)
    assert_mean((exits.time - a * np.tanh(a * v) / v) * a, 0)
    assert abs(z_score((exits.time - np.roll(a * np.tanh(a * v) / v, 1)) * a, 0)) > LIMIT
    assert np.array_equal(np.abs(exits.position), a)


def switch(t, s):
    return np.where(t < s, -1.0, 2.0)


@pytest.mark.parametrize("kind", ["declared", "undeclared", "diffusion"])
def test_a_drift_that_jumps_at_each_paths_own_time(kind):
    s = np.where(HALVES, 0.1, 0.5)
    process = ri.Brownian(ri.PerPath(switch, s, breaks=s if kind == "declared" else None))
    if kind == "diffusion":
        f = ri.PerPath(lambda y, t, s: switch(t, s), s, breaks=s)
        process = ri.Diffusion(f, lambda y, t: 1)
    exits = ri.first_exit(UNIT, 0, process=process, rng=4)
    for half, upper, time in ((HALVES, 0.94030, 0.59020), (~HALVES, 0.57073, 0.70500)):
        assert_mean(exits.boundary[half] == 1, upper)
        assert_mean(exits.time[half], time)


@pytest.mark.parametrize("size", [1.5, 300])
def test_a_drift_that_flips_at_many_times_of_each_paths_own(size):
    """Steps run through mild jumps and stop at strong ones. Less its drift, x is a martingale."""
    flips = uniform(0.05, 0.3, 30, (N, 9)).cumsum(axis=1)
    signs = (-1.0) ** np.arange(9)
    drift = ri.PerPath(
        lambda t, s: size * (t > s[0]) * (-1.0) ** (t > s).sum(0), flips, breaks=flips
    )
    exits = ri.first_exit(UNIT, 0, process=ri.Brownian(drift), rng=31)
    lasted = np.diff(np.minimum(np.c_[flips, np.full(N, np.inf)], exits.time[:, None]))
    w = exits.position + size * lasted @ signs
    assert_mean(w, 0)
    assert_mean(w**2 - exits.time, 0)
    assert abs(z_score(w**2 - 1.05 * exits.time, 0)) > LIMIT


def test_a_wall_by_path_takes_shared_breaks_and_its_own():
    s, dates = uniform(0.3, 0.7, 32, 5000), np.linspace(0.01, 0.2, 20)
    gate = ri.PerPath(
        lambda t, s: np.where(
            (s < t) & (t < s + 1e-6) | (t > 0.1) & (t < 0.11) & (s < 0.4), -9, 99
        ),
        s,
        breaks=np.c_[s, s + 1e-6],
    )
    exits = ri.first_exit(ri.Interval(upper=ri.Wall(gate, breaks=dates)), 0, t_max=1, rng=33)
    assert np.allclose(exits.time, np.where(s < 0.4, 0.1, s), rtol=0, atol=1e-9)


def weibull(t, a, b, c):
    return a * np.exp(-((t / b) ** c))


def test_collapsing_walls_have_the_law_of_separate_calls():
    models = np.array([[0.5, 0.5, 0.5, -2], [2, 0.5, 4, 1], [1.3, 4, 0.7, 0.2], [2, 1, 1.5, 0]])
    a, b, c, v = np.tile(models, (N, 1)).T
    walls = ri.Interval(ri.PerPath(weibull, -a, b, c), ri.PerPath(weibull, a, b, c))
    mixed = ri.first_exit(walls, 0, process=ri.Brownian(v), rng=5)
    assert np.allclose(np.abs(mixed.position), weibull(mixed.time, a, b, c), rtol=0, atol=1e-9)
    for i, (a, b, c, v) in enumerate(models):
        shared = ri.Interval(
            lambda t, p=(-a, b, c): weibull(t, *p), lambda t, p=(a, b, c): weibull(t, *p)
        )
        alone = ri.first_exit(shared, 0, process=ri.Brownian(v), n_paths=N, rng=6)
        assert follows(mixed.time[i::4], alone.time)
        assert_mean(mixed.boundary[i::4] - alone.boundary, 0)
    assert not follows(mixed.time[3::4] * 1.02, alone.time)


@pytest.mark.parametrize("declared", [True, False])
def test_a_wall_that_is_there_only_for_a_short_while(declared):
    s = uniform(0.2, 0.8, 7, 5000)
    breaks = np.c_[s, s + 0.01, np.nan * s] if declared else None
    gate = ri.PerPath(lambda t, s: np.where((s < t) & (t < s + 0.01), -9, np.inf), s, breaks=breaks)
    exits = ri.first_exit(ri.Interval(upper=gate), 0, t_max=1, rng=8)
    assert np.allclose(exits.time, s, rtol=0, atol=1e-9)
    assert follows(exits.position / np.sqrt(s), "norm")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("latest", "width", "share"), [(3, 0.05, 1), (12, 0.1, 1), (1, 0.1, 0.25)])
def test_undeclared_pulses_are_found_in_scattered_and_in_tiled_designs(latest, width, share, seed):
    s = np.where(np.arange(8000) % 4 >= 4 * (1 - share), uniform(0, latest, seed, 8000), np.inf)

    def pulse(t, s):
        return (s < t) & (t < s + width)

    gate = ri.Interval(-1, ri.PerPath(lambda t, s: 1 - 3.0 * pulse(t, s), s))
    kick = ri.Brownian(ri.PerPath(lambda t, s: 1e3 * pulse(t, s), s))
    assert np.all(ri.first_exit(gate, 0, rng=1).time <= s + 1e-6)
    assert np.all(ri.first_exit(UNIT, 0, process=kick, rng=1).time <= s + width)


@pytest.mark.parametrize("seed", range(4))
def test_long_undeclared_pulses_do_not_hide_brief_ones(seed):
    s, width = uniform(0, 1, seed, 8000), np.where(HALVES[:8000], 0.3, 0.01)
    kick = ri.PerPath(lambda t, s, width: 1e4 * ((s < t) & (t < s + width)), s, width)
    assert np.all(ri.first_exit(UNIT, 0, process=ri.Brownian(kick), rng=1).time <= s + width)


def test_a_drift_with_a_pole_at_the_horizon_carries_every_path_out():
    s = np.full(5000, 0.5)
    shared, own = (
        ri.first_exit(UNIT, 0, t_max=s, process=ri.Brownian(drift), rng=seed)
        for seed, drift in enumerate(
            [lambda t: 1 / (0.5 - t), ri.PerPath(lambda t, s: 1 / (s - t), s)]
        )
    )
    assert follows(shared.time, own.time)
    assert shared.boundary.min() >= 0
    assert_mean(shared.position + np.log(1 - 2 * shared.time), 0)


def test_a_smooth_drift_and_sigma_by_path():
    w, size = uniform(1, 9, 9, 20_000), uniform(0.5, 2, 10, 20_000)
    drift = ri.PerPath(lambda t, w: 9 * w * np.cos(w * t), w)
    sigma = ri.PerPath(lambda t, size: size * np.sqrt(2 * t), size)
    ends = ri.first_exit(ri.Interval(), 0, t_max=1, process=ri.Brownian(drift, sigma), rng=11)
    assert follows((ends.position - 9 * np.sin(w)) / size, "norm")


def test_vectors_by_path_in_shapes():
    centre, radius = uniform(-5, 5, 12, (5000, 2)), uniform(0.5, 2, 13, 5000)
    ball = ri.Ball(ri.PerPath(identity, centre), ri.PerPath(identity, radius))
    level = ri.PerPath(lambda t, x, c, r: r - np.hypot(*(x - c)), centre, radius)
    for disc in (ball, ri.Implicit(level, dim=2)):
        assert_mean(ri.first_exit(disc, centre, rng=14).time / radius**2, 0.5)
    box = ri.Box(ri.PerPath(identity, centre - 1), ri.PerPath(identity, centre + 1))
    assert_mean(ri.first_exit(box, centre, t_max=0.5, rng=15).boundary < 0, 0.469836)
    half = ri.HalfSpace(ri.PerPath(identity, centre), ri.PerPath(identity, np.hypot(*centre.T)))
    inside = ri.first_exit(half, [0, 0], t_max=1, rng=16).boundary < 0
    assert_mean(inside, 2 * stats.norm.cdf(1) - 1)
    ends = ri.first_exit(ri.Reflecting(ball), centre, t_max=0.3, rng=17).position
    assert np.all(np.hypot(*(ends - centre).T) <= radius + 1e-12)


def test_a_threshold_by_path_above_a_reflecting_floor():
    a = uniform(0.5, 2, 18)
    exits = ri.first_exit(ri.Interval(ri.Wall(0, reflecting=True), a), 0, rng=19)
    assert_mean(exits.time / a**2, 1)


def test_a_price_between_walls_by_path():
    high = uniform(110, 150, 20)
    exits = ri.first_exit(ri.Interval(90, high), 100, process=ri.GeometricBrownian(0, 0.3), rng=21)
    assert_mean((exits.boundary - 10 / (high - 90)) * (high - 125), 0)


def test_a_horizon_by_path():
    t_max = np.where(HALVES, 0.5, np.inf)
    exits = ri.first_exit(UNIT, 0, t_max=t_max, rng=22)
    assert_mean(exits.boundary[HALVES] < 0, 0.685446)
    assert_mean(exits.time[~HALVES], 1)
    assert np.all(exits.time[exits.boundary < 0] == 0.5)


def test_boundary_data_by_path():
    a, k = uniform(0.5, 2, 23), uniform(0, 1, 24)
    g = ri.PerPath(lambda t, x, a: x * x / a**2, a)
    source = ri.PerPath(lambda t, x, a: 1 / a**2 + 0 * x, a)
    u = ri.solve_parabolic(ri.Interval(-a, a), g, 0, [0, 0.4], t_max=np.inf, source=source, rng=25)
    assert_estimate(u, [2, 2 - np.mean(0.16 / a**2)])
    initial = ri.PerPath(lambda x, k: np.cos(k * x), k)
    assert_estimate(ri.solve_heat(ri.Interval(), initial, 0, 1, 0, rng=26), np.exp(-k * k).mean())
    rod = ri.Reflecting(ri.Interval(0, 1), faces=[1])
    flux = ri.PerPath(lambda t, x, k: k + 0 * x, k)
    assert_estimate(ri.solve_parabolic(rod, 0, 0, 1, t_max=np.inf, flux=flux, rng=27), 2 * k.mean())


@pytest.mark.parametrize("how", ["plain", "vectorized", "compiled"])
def test_f_and_g_by_path(how):
    rate, stop = uniform(0, 2, 28, 50), uniform(0, 1, 29, 50)
    wrap = numba.njit if how == "compiled" else lambda f: f
    f = ri.PerPath(wrap(lambda y, t, c, r, s: c * r * (t < s)), rate, stop, breaks=stop)
    G = ri.PerPath(wrap(lambda y, t, c, r: 1e-12 * r), rate)
    solution = ri.solve_sde(f, G, 0, [0, 1], args=(3,), vectorized=how == "vectorized", rng=30)
    assert np.allclose(solution.y[:, -1, 0], 3 * rate * stop, rtol=0, atol=1e-10)


def test_workers_and_pickling_change_nothing():
    s = uniform(0, 1, 31, 70_000)
    process = ri.Brownian(ri.PerPath(switch, s, breaks=s))
    one = ri.first_exit(UNIT, 0, process=process, rng=32)
    two = ri.first_exit(UNIT, 0, process=pickle.loads(pickle.dumps(process)), workers=2, rng=32)
    assert np.array_equal(one.time, two.time)


def test_memory_is_in_proportion_to_the_parameters():
    def peak(n):
        drift = ri.PerPath(switch, s := uniform(0, 1, 33, n), breaks=s)
        tracemalloc.start()
        ri.first_exit(UNIT, 0, process=ri.Brownian(drift), rng=34)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(100)
    assert peak(400_000) - peak(100_000) < 300_000 * 8 * 10


A = np.linspace(1, 2, 100)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ri.first_exit(ri.Interval(-1, lambda t: A * np.exp(-t)), 0, n_paths=100),
        lambda: ri.first_exit(UNIT, 0, process=ri.Brownian(lambda t: A), n_paths=100),
        lambda: ri.solve_parabolic(UNIT, lambda t, x: A * x, 0, 0, t_max=1, n_paths=100),
        lambda: ri.solve_sde(lambda y, t: -A * y, np.add, 1, [0, 1], n_paths=100),
        lambda: ri.solve_sde(lambda y, t: -A * y, np.add, 1, [0, 1], n_paths=100, vectorized=True),
    ],
)
def test_a_closure_over_arrays_is_pointed_to_per_path(call):
    with pytest.raises(ValueError, match="PerPath"):
        call()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: ri.PerPath(switch, A, A[:7]),
            r"values\[1\] has values for 7 .* values\[0\] gives",
        ),
        (lambda: ri.PerPath(switch, A, breaks=A[:7]), "breaks has values for 7"),
        (lambda: ri.Interval(-A, A[:7]), "upper has values for 7 .* lower gives 100"),
        (lambda: ri.Interval(A, 1.5), "lower must lie below upper"),
        (lambda: ri.first_exit(ri.Interval(-A, A), 0, t_max=A[:7]), "100 paths but t_max gives 7"),
        (lambda: ri.first_exit(ri.Interval(-A, A), 1.5), "x0 = 1.5 lies outside"),
        (lambda: ri.first_exit(UNIT, 0, t0=1.5, t_max=A), "t_max lies before t0 for path 0"),
        (
            lambda: ri.first_exit(UNIT, 0, process=ri.Brownian(ri.PerPath(switch, A)), n_paths=7),
            "drift has values for 100 paths but n_paths gives 7",
        ),
        (
            lambda: ri.first_exit(
                UNIT, 0, process=ri.Brownian(ri.PerPath(lambda t, a: np.sqrt(a - 9 * t), A))
            ),
            "drift.* NaN",
        ),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_ladder_of_walls_is_not_quietly_averaged():
    with pytest.warns(UserWarning, match="one mean over 3 paths"):
        ri.solve_parabolic(ri.Interval([-3, -2, -1]), 1, 0, 0, t_max=1)
