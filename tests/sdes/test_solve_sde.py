import tracemalloc

import numpy as np
import pytest
import sdeint
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statistics_tools import LIMIT, assert_mean, follows, z_score

import root_increments as ri

GEOMETRIC = (lambda y, t: 0.5 * y, lambda y, t: 0.8 * y, 1.0), lambda w: np.exp(0.18 + 0.8 * w[0])
GEOMETRIC_STRATONOVICH = (lambda y, t: 0.18 * y, *GEOMETRIC[0][1:]), GEOMETRIC[1]
TWO_NOISES = (
    (lambda y, t: -0.02 * y, lambda y, t: [y, 2 * y], 1.0),
    lambda w: np.exp(-2.52 + w[0] + 2 * w[1]),
)
CIR = lambda y, t: 0.5 * (0.04 - y), lambda y, t: np.sqrt(y), 0.04


def ensemble(problem, n, tspan=(0, 1), **options):
    return ri.solve_sde(*problem, tspan, n_paths=n, vectorized=True, rng=1, **options)


def order(sizes, errors):
    """In units of the mean step time, eps**2."""
    return np.polyfit(2 * np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.parametrize(
    ("case", "options", "theory"),
    [
        (GEOMETRIC, {"method": "euler"}, 0.5),
        (GEOMETRIC, {"method": "srk"}, 1.0),
        (TWO_NOISES, {"method": "srk"}, 1.0),
        (GEOMETRIC_STRATONOVICH, {"method": "heun", "calculus": "stratonovich"}, 1.0),
        (GEOMETRIC_STRATONOVICH, {"method": "srk", "calculus": "stratonovich"}, 1.0),
    ],
)
def test_strong_order(case, options, theory):
    (problem, exact), sizes, errors = case, [0.2, 0.1, 0.05], []
    for eps in sizes:
        solution = ensemble(problem, 1000, eps=eps, keep_steps=True, **options)
        truth = exact(np.array([w[-1] for w in solution.step_w]).T)
        errors.append(np.abs(solution.y[:, -1, 0] / truth - 1).mean())
    assert order(sizes, errors) == pytest.approx(theory, abs=0.15)


def test_noise_that_does_not_commute_has_strong_order_one_half():
    # y[1] is the integral of W[0] dW[1], whose missing Levy area is orthogonal to what is kept.
    problem = lambda y, t: np.zeros(2), lambda y, t: [[1, 0], [0, y[0]]], [0.0, 0.0]
    sizes, heun = [1.0, 0.7, 0.5], {"method": "heun", "calculus": "stratonovich"}
    ends = (ensemble(problem, 1_000_000, eps=eps, **heun).y[:, -1, 1] for eps in sizes)
    missing = [0.5 - (y**2).mean() for y in ends]
    assert order(sizes, np.sqrt(missing)) == pytest.approx(0.5, abs=0.15)
    # "srk" makes up the variance, though not the area itself.
    assert_mean(ensemble(problem, 200_000, eps=1.0).y[:, -1, 1] ** 2, 0.5)


@pytest.mark.parametrize(
    "options",
    [{"method": "euler"}, {"method": "heun", "calculus": "stratonovich"}],
)
def test_the_simple_schemes_have_weak_order_one(options):
    # y[1] = W exactly, so the true solution serves as a control variate.
    growth = 0.18 if "calculus" in options else 0.5
    problem = lambda y, t: [growth * y[0], 0], lambda y, t: [[0.8 * y[0]], [1]], [1.0, 0.0]
    sizes, errors = [0.4, 0.28, 0.2], []
    for eps in sizes:
        y, w = ensemble(problem, 400_000, eps=eps, **options).y[:, -1].T
        errors.append(abs((np.log(y) - (0.18 + 0.8 * w)).mean()))
    assert order(sizes, errors) == pytest.approx(1.0, abs=0.15)


@pytest.mark.parametrize(("eps", "n"), [(0.1, 30_000), (None, 10_000)])
def test_cir_that_touches_zero_keeps_its_moments(eps, n):
    solution = ensemble(CIR, n, eps=eps, domain=ri.Interval(0), on_boundary="reflect")
    y = solution.y[:, -1, 0]
    assert y.min() >= 0
    assert_mean(y, 0.04)
    assert_mean((y - 0.04) ** 2, 0.0252848)
    assert_mean(y > 0.1, 0.086543)
    assert eps is None or solution.steps.mean() < 1000


def test_folding_a_gaussian_loop_gets_cir_wrong():
    rng, y = np.random.default_rng(1), np.full(30_000, 0.04)
    for _ in range(300):
        y = np.abs(y + CIR[0](y, 0) / 300 + np.sqrt(y / 300) * rng.standard_normal(y.size))
    assert z_score(y, 0.04) > LIMIT


def test_a_stiff_double_well_does_not_overflow():
    problem = lambda y, t: y - y**3, lambda y, t: 0.1**0.5, 10.0
    assert_mean(ensemble(problem, 20_000, np.arange(0, 10.1, 0.5)).y[:, -1, 0] ** 2, 0.936834)


@pytest.mark.parametrize(
    ("rate", "level", "sigma"), [(1e3, 0.0, 1.0), (50, 1e6, 1.0), (1e-3, 0, 1e-9)]
)
def test_the_default_eps_finds_the_scale(rate, level, sigma):
    y = ensemble(
        (lambda y, t: rate * (level - y), lambda y, t: sigma, level), 4000, [0, 30 / rate]
    ).y
    assert follows(y[:, -1, 0], stats.norm(level, sigma / (2 * rate) ** 0.5).cdf)


def test_values_at_uneven_times_have_the_right_law():
    w = ensemble((lambda y, t: 0, lambda y, t: 1, 0), 20_000, [0, 1e-3, 0.3, 0.31, 2], eps=0.5).y[
        ..., 0
    ]
    for change, duration in zip(np.diff(w).T, [1e-3, 0.299, 0.01, 1.69], strict=True):
        assert follows(change, stats.norm(0, duration**0.5).cdf)


def test_stopping_records_the_exit():
    solution = ensemble(
        (lambda y, t: 1, lambda y, t: 1, 0),
        20_000,
        [0, 0.5, 30],
        domain=ri.Interval(-1, 1),
        eps=0.5,
    )
    assert_mean(solution.boundary == 1, 0.880797)
    assert_mean(solution.exit_time, np.tanh(1))
    assert np.array_equal(solution.y[:, -1, 0], 2.0 * solution.boundary - 1)
    assert np.array_equal(np.abs(solution.y[:, 1, 0]) == 1, solution.exit_time <= 0.5)


def test_a_wall_that_cannot_be_reached_stops_no_path():
    solution = ensemble(TWO_NOISES[0], 200, [0, 8], domain=ri.Interval(0))
    assert 0 < np.median(solution.y[:, -1]) < 1e-7
    assert np.all((solution.boundary == -1) & (solution.exit_time == np.inf))


def test_reflection_in_a_disc_is_uniform():
    problem = lambda y, t: np.zeros(2), lambda y, t: np.eye(2), [0.0, 0.0]
    y = ensemble(problem, 4000, [0, 2], domain=ri.Ball([0, 0], 1), on_boundary="reflect").y[:, -1]
    assert follows((y**2).sum(axis=1), stats.uniform.cdf)


REGIONS = [
    (ri.Ball([0, 0], 1), lambda t, y: np.linalg.norm(y, axis=0) <= 1 + 1e-15),
    (
        ri.Box([0, -1], [1, lambda t: 1 - t]),
        lambda t, y: (y[0] >= 0) & (y[0] <= 1) & (y[1] >= -1) & (y[1] <= 1 - t),
    ),
    (
        ~ri.Ball([1, 1], 1) & ri.HalfSpace([-1, 0], 0),
        lambda t, y: (np.linalg.norm(y - 1, axis=0) >= 1 - 1e-15) & (y[0] >= 0),
    ),
]


@settings(max_examples=20)
@given(
    st.integers(0, 999),
    st.sampled_from(REGIONS),
    st.sampled_from(["stop", "reflect"]),
    st.sampled_from([("euler", "ito"), ("heun", "stratonovich"), ("srk", "ito")]),
    st.none() | st.floats(0.2, 3),
)
def test_f_and_g_are_never_called_outside(seed, region, on_boundary, scheme, eps):
    domain, inside = region

    def f(y, t):
        assert inside(t, y).all()
        return [3 * y[1] - 1, -2 * y[0]]

    def G(y, t):
        assert inside(t, y).all()
        return [[1 + y[1] ** 2, 0.3], [np.sin(3 * y[0]), 1]]

    method, calculus = scheme
    solution = ri.solve_sde(
        f,
        G,
        [0.2, 0.1],
        [0, 0.2, 0.4],
        eps=eps,
        method=method,
        calculus=calculus,
        domain=domain,
        on_boundary=on_boundary,
        n_paths=20,
        vectorized=True,
        rng=seed,
    )
    assert inside(np.minimum(0.4, solution.exit_time), solution.y[:, -1].T).all()


@given(st.integers(0, 999), st.floats(0.1, 2), st.floats(0, 1))
def test_kept_steps_obey_their_bounds(seed, base, slope):
    def rule(y, t):
        return base / (1 + slope * abs(y))

    path = ri.solve_sde(
        lambda y, t: -y,
        lambda y, t: [1, y / 2],
        1.0,
        [0, 0.3, 1],
        eps=rule,
        keep_steps=True,
        rng=seed,
    )
    eps = rule(path.step_y[:-1, 0], 0)
    assert len(eps) == path.steps
    assert np.all(np.linalg.norm(np.diff(path.step_w, axis=0), axis=1) <= eps)
    assert np.all(np.diff(path.step_t) <= eps**2 * ri.uniform_barrier(2).max_time)
    assert np.array_equal(path.step_y[np.isin(path.step_t, path.t)], path.y)


def test_looping_and_vectorising_give_the_same_paths():
    def f(y, t, rate):
        return [y[1], -rate * y[0]]

    columns = [lambda y, t, rate: [0, y[0]], lambda y, t, rate: [0.1, 0]]
    looped, at_once = (
        ri.solve_sde(f, columns, np.eye(2), [0, 1], args=(2,), vectorized=flag, rng=1)
        for flag in (False, True)
    )
    assert looped.y.shape == (2, 2, 2)
    assert np.allclose(looped.y, at_once.y, rtol=1e-12)


@pytest.mark.parametrize(
    ("method", "like", "calculus"),
    [
        (lambda f, G, y, t, dt, dw: y + f(y, t) * dt + G(y, t) @ dw, "euler", "ito"),
        (sdeint.itoEuler, "euler", "ito"),
        (sdeint.stratHeun, "heun", "stratonovich"),
        (ri.sdeint.itoSRI2, "srk", "ito"),
    ],
)
def test_outside_methods_match_ours(method, like, calculus):
    theirs, ours = (
        ri.solve_sde(*TWO_NOISES[0], [0, 1], eps=0.2, method=m, calculus=calculus, rng=1)
        for m in (method, like)
    )
    assert theirs.y == pytest.approx(ours.y, rel=1e-9)


@pytest.mark.parametrize(
    ("method", "drift", "calculus"),
    [(sdeint.itoSRI2, -0.02, "ito"), (sdeint.stratSRS2, -2.52, "stratonovich")],
)
def test_sdeints_runge_kutta_on_random_steps(method, drift, calculus):
    problem = lambda y, t: drift * y, *TWO_NOISES[0][1:]
    path = ri.solve_sde(
        *problem, [0, 1], eps=0.04, method=method, calculus=calculus, keep_steps=True, rng=1
    )
    assert path.y[-1, 0] == pytest.approx(TWO_NOISES[1](path.step_w[-1]), rel=0.02)


def test_memory_follows_the_output():
    def peak(eps):
        tracemalloc.start()
        ensemble(GEOMETRIC[0], 2000, eps=eps)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(0.5)
    assert peak(0.03) < 1.5 * peak(0.3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"f": lambda y, t: y * y, "G": lambda y, t: 0.0, "tspan": [0, 2]},
            r"blows up near t = (1|0\.99)",
        ),
        ({"f": lambda y, t: y * y, "tspan": [0, 9], "eps": 0.1}, "blows up near t = "),
        ({"f": lambda y, t: np.sqrt(0.5 - t)}, r"f returned NaN at t = 0\.5"),
        ({"G": lambda y, t: np.log(-y)}, "G returned NaN at t = 0"),
        ({"f": lambda y, t: [y, y]}, "f returned shape"),
        ({"y0": [1, 1]}, "G returned shape"),
        ({"y0": [1, 1], "vectorized": True, "f": lambda y, t: y.sum() * np.ones(2)}, "f mixes"),
        ({"f": lambda y, t: 1j}, "complex"),
        ({"tspan": [0, 2, 1]}, "tspan must be increasing"),
        ({"y0": np.nan}, "y0"),
        ({"eps": 0}, "eps"),
        ({"eps": lambda y, t: 0.5 - t - 1}, "eps returned"),
        ({"eps": 1e-9}, "eps is too small"),
        ({"method": "heun"}, "calculus"),
        ({"method": "euler", "calculus": "stratonovich"}, "calculus"),
        ({"method": sdeint.stratSRS2}, "calculus"),
        ({"method": sdeint.stratKP2iS, "calculus": "stratonovich"}, "one-step"),
        ({"method": "rk4"}, "method"),
        ({"on_boundary": "wrap"}, "on_boundary"),
        ({"domain": ri.Interval(2, 3)}, "y0"),
        ({"domain": ri.Ball([0, 0], 3)}, "domain"),
        ({"args": 3}, "args"),
    ],
)
def test_bad_input(options, words):
    arguments = {
        "f": lambda y, t: -y,
        "G": lambda y, t: 0.1 * y,
        "y0": 1.0,
        "tspan": [0, 1],
        "rng": 1,
    }
    with pytest.raises((ValueError, TypeError), match=words):
        ri.solve_sde(**arguments | options)
