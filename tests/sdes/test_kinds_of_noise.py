"""A G that is constant, diagonal or dense, and one description of an SDE for every solver."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import sdeint
from numba import njit
from statistics_tools import LIMIT, assert_mean, z_score

import root_increments as ri
from root_increments._callbacks._unused import ignores

SIZES, MIXING = np.array([0.5, 1.0, 2.0]), np.array([[1, 0], [0.5, 0.3], [0, -1.0]])


def decay(y, t):
    return -y


def solve(G, y0=(1.0, 2.0, 3.0), n=50, f=decay, tspan=(0, 1), **options):
    return ri.solve_sde(f, G, y0, tspan, n_paths=n, rng=1, **{"vectorized": True} | options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"calculus": "stratonovich"},
        {"method": "euler"},
        {"method": "heun", "calculus": "stratonovich"},
        {"method": lambda f, G, y, t, dt, dw: y + f(y, t) * dt + (G(y, t) * dw).sum(axis=1)},
        {"domain": ri.Box(0, [4, 4, 4])},
        {"domain": ri.Ball([1, 2, 3], 2), "on_boundary": "reflect"},
    ],
)
@pytest.mark.parametrize(
    ("G", "noise", "matrix"),
    [
        (0.5, "general", lambda y: 0.5 * np.eye(3)[..., None]),
        (SIZES, "general", lambda y: np.diag(SIZES)[..., None]),
        (MIXING, "general", lambda y: MIXING[..., None]),
        (lambda y, t: 1 + 0.1 * y, "diagonal", lambda y: np.eye(3)[..., None] * (1 + 0.1 * y)),
        (lambda y, t: y[::-1] / 4, "diagonal", lambda y: np.eye(3)[..., None] * y[::-1] / 4),
    ],
    ids=["number", "vector", "matrix", "diagonal", "coupled diagonal"],
)
def test_each_form_of_g_gives_the_paths_of_its_matrix(G, noise, matrix, options):
    options = options | {"eps": 0.2, "tspan": (0, 0.1)}
    dense = solve(lambda y, t: matrix(y) + 0 * t, **options)
    assert solve(G, noise=noise, **options).y == pytest.approx(dense.y, abs=1e-6)


def test_a_complex_state_shares_each_noise_between_its_parts():
    for G, noise in ((np.array([1j, 2]), "general"), (lambda y, t: [1j, 2 + 0 * t], "diagonal")):
        y = solve(G, [0j, 0j], 20_000, lambda y, t: 0 * y, noise=noise).y[:, -1]
        assert not y[:, 0].real.any() and not y[:, 1].imag.any()
        assert_mean(np.abs(y) ** 2 / [1, 4], 1)


def calls_per_step(G, **options):
    calls = {"f": 0, "G": 0}

    def counted(name, function):
        def call(y, t):
            calls[name] += 1
            return function(y, t)

        return call

    def count(end):
        calls.update(f=0, G=0)
        noise = counted("G", G) if callable(G) else G
        path = ri.solve_sde(
            counted("f", decay), noise, np.ones(8), [0, end], eps=0.3, rng=1, **options
        )
        return np.array([calls["f"], calls["G"], path.steps])

    more = count(2) - count(1)
    return list(more[:2] / more[2])


def test_a_step_pays_only_for_the_structure_that_it_meets():
    assert calls_per_step(0.5) == [2, 0]
    assert calls_per_step(lambda y, t: y, noise="diagonal") == [2, 4]
    assert calls_per_step(lambda y, t: np.diag(y)) == [2, 4]
    assert calls_per_step(lambda y, t: np.roll(y, 1), noise="diagonal") == [2, 4 + 1 + 8]


def test_a_function_that_ignores_its_arguments_is_read_as_a_constant():
    calls = []

    def G(y, t):
        calls.append(1)
        return np.diag(SIZES)

    assert np.array_equal(solve(G).y, solve(SIZES).y) and len(calls) == 2


def test_but_not_if_it_returns_what_f_has_left_for_it():
    left = {}

    def f(y, t):
        left["noise"] = 0.5 * y
        return 0 * y

    options = {"method": "euler", "eps": 0.1, "rng": 1}
    through_f = ri.solve_sde(f, lambda y, t: left["noise"], 1.0, [0, 1], **options)
    assert np.array_equal(
        through_f.y, ri.solve_sde(f, lambda y, t: 0.5 * y, 1.0, [0, 1], **options).y
    )


def test_only_an_argument_that_is_never_named_counts_as_ignored():
    class Model:
        def G(self, y, t):
            return t

    assert ignores(Model().G, 0) and ignores(njit(decay), 1) and not ignores(Model().G, 1)
    for function in (
        lambda y, t: (lambda: y)(),
        lambda y, t: [y for _ in range(2)],
        lambda y, t: locals()["y"],
        lambda y, t: t * y,
        lambda *both: both[0],
        np.add,
    ):
        assert not ignores(function, 0)


@pytest.mark.parametrize("method", ["srk", "euler"])
def test_a_coupling_that_begins_away_from_the_start_keeps_the_order(method):
    # y[1] gathers the variance max(W - 0.1, 0)**2, so E[W y[1]**2] is the integral of a known mean.
    root, w = np.sqrt(np.linspace(5e-4, 1 - 5e-4, 1000))[:, None], np.linspace(-8, 8, 1601)
    weights = np.exp(-(w**2) / 2) / np.exp(-(w**2) / 2).sum()
    truth = np.mean((root * w * np.maximum(root * w - 0.1, 0) ** 2) @ weights)
    f, G = njit(lambda y, t: (0.0, 0.0)), njit(lambda y, t: ((1.0, 0.0), (0.0, max(y[0] - 0.1, 0))))

    def errors(eps):
        y = solve(G, [0, 0], 2_000_000, f, eps=eps, method=method).y[:, -1]
        return y[:, 0] * y[:, 1] ** 2 - truth

    # Halving the steps' time should leave a quarter of the bias, where order one leaves half.
    coarse, fine = errors(1.0), errors(0.5**0.5)
    assert z_score(coarse, 0) < -3 * LIMIT
    if method == "srk":
        assert_mean(fine - coarse / 4, 0)
        assert_mean(errors(0.5), 0)
    else:
        assert z_score(fine, 0) < -4 * LIMIT and z_score(fine - coarse / 4, 0) < -2 * LIMIT


def test_a_thousand_prices_each_with_its_own_noise():
    y = solve(lambda y, t: 0.5 * y, np.ones(1000), 200, noise="diagonal").y[:, -1]
    assert_mean(y**2, 0.173774)


def test_a_ring_of_a_hundred_sites():
    def f(y, t):
        return (np.roll(y, 1, axis=0) + np.roll(y, -1, axis=0)) / 2 - y * y * y

    squares = (solve(0.5, np.zeros(100), 2000, f, (0, 2)).y[:, -1] ** 2).mean(axis=1)
    assert abs(squares.mean() - 0.397) < 0.001 + LIMIT * squares.std() / 2000**0.5


@pytest.mark.parametrize(
    "options",
    [
        {"G": 1.0},
        {"G": lambda y, t: 1 + 0 * y, "noise": "diagonal"},
        {"G": lambda y, t: 1 + 0 * y, "noise": "diagonal", "calculus": "stratonovich"},
        {"G": 1.0, "eps": 20.0},
    ],
)
def test_memory_is_linear_in_ten_thousand_components(options):
    def peak(dim):
        tracemalloc.start()
        y = solve(y0=np.zeros(dim), n=8, **options).y[:, -1]
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert_mean(y**2, -np.expm1(-2) / 2)
        return size

    peak(2500)
    assert peak(10_000) < min(4.5 * peak(2500), 1e8)


def test_the_drop_in_is_more_accurate_than_sdeint_on_its_grid():
    def miss(module, count):
        """Its standard error is about 0.001."""
        tspan, rng = np.arange(0, 5 + 3e4 / count, 0.1), np.random.default_rng(1)
        f, G = lambda y, t: -2 * np.sin(y), lambda y, t: np.eye(count)
        return abs(np.cos(module.itoint(f, G, np.zeros(count), tspan, rng)[50:]).mean() - 0.863523)

    theirs = miss(sdeint, 50)
    assert miss(ri.sdeint, 5) < theirs / 3
    assert all(miss(ri.sdeint, count) < 0.002 + LIMIT * 0.001 < theirs for count in (50, 200, 500))


@pytest.mark.parametrize(
    ("G", "options", "words"),
    [
        (lambda y, t: y, {}, r"shape \(3,\).*noise='diagonal'.*G\[:, None\]"),
        (lambda y, t: SIZES, {}, "noise='diagonal'"),
        (lambda y, t: 0.5, {}, "give that number as G"),
        (lambda y, t: 1 + t, {"noise": "diagonal"}, "ones_like"),
        (lambda y, t: MIXING.T, {}, r"\(3, m\) matrix.*transpose"),
        (
            lambda y, t: np.outer(y, y),
            {"noise": "diagonal", "vectorized": False},
            "leave noise= out",
        ),
        ([1, 2], {}, r"G has shape \(2,\).*shape \(3,\).*\(3, m\)"),
        (MIXING, {"noise": "diagonal"}, "a number or a vector"),
        ([decay, decay], {"noise": "diagonal"}, "one function"),
        ([1, np.nan, 1], {}, "G must be finite"),
        ("0.5", {}, "G must be a function"),
        (1j, {}, "make y0 complex"),
        (1, {"noise": "additive"}, "noise"),
        (1, {"refine": 0}, "refine"),
    ],
)
def test_a_wrong_g_is_told_the_form_that_would_work(G, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve(G, **options)


@pytest.mark.parametrize("n", [100, 4000])
def test_a_roll_across_the_paths_is_refused(n):
    with pytest.raises(ValueError, match=r"np\.roll and the like axis=0"):
        solve(1, [1, 1], n, lambda y, t: np.roll(y, 1) - y)


def test_scipys_order_of_arguments_and_a_random_drift_are_pointed_out():
    with pytest.warns(UserWarning, match=r"f names its arguments \(t, y\)"):
        ri.Diffusion(lambda t, y: -y, 1)
    with pytest.raises(RuntimeWarning, match="f is random"):
        ri.solve_sde(lambda y, t, rng: rng.normal(), 1, 0, [0, 1], args=(np.random.default_rng(1),))


WELL = njit(lambda y, t, depth: depth * (y - y * y * y))


@pytest.mark.parametrize("options", [{}, {"method": "euler", "refine": 0.3}, {"eps": 0.3}])
def test_every_solver_takes_the_same_steps(options):
    walls, common = ri.Interval(-2, 1), {"n_paths": 200, "rng": 1}
    process = ri.Diffusion(WELL, 0.9, args=(1.0,), **options)
    exits = ri.first_exit(walls, -1, t_max=200, process=process, **common)
    paths = ri.solve_sde(WELL, 0.9, -1, [0, 200], domain=walls, args=(1.0,), **options, **common)
    mean = ri.solve_parabolic(walls, lambda t, x: t, 0, -1, t_max=200, process=process, **common)
    assert np.array_equal(exits.steps, paths.steps) and np.array_equal(exits.time, paths.exit_time)
    assert mean.mean_steps == pytest.approx(exits.steps.mean())


def test_every_solver_reads_the_calculus_and_the_arguments():
    walls = ri.Interval(0.5, 2)
    process = ri.Diffusion(
        lambda y, t, s: 0 * y, lambda y, t, s: s * y, calculus="stratonovich", args=(0.7,)
    )
    exact = ri.exit_law(walls, 1, process=ri.GeometricBrownian(0.7**2 / 2, 0.7))
    law, times = ri.exit_law(walls, 1, process=process), [0.1, 1, 5]
    assert law.pdf(times, 1) == pytest.approx(exact.pdf(times, 1), rel=2e-6)
    assert_mean(ri.first_exit(walls, 1, process=process, n_paths=20_000, rng=1).boundary, 0.5)
    constant = ri.exit_law(ri.Interval(-2, 1), -1, process=ri.Diffusion(WELL, 0.9, args=(1.0,)))
    assert constant.mean() == pytest.approx(7.253613, rel=2e-6)


def test_an_exit_law_needs_nothing_from_the_engine():
    code = """
import importlib.util, sys, types
package = types.ModuleType("root_increments")
package.__path__ = importlib.util.find_spec("root_increments").submodule_search_locations
sys.modules["root_increments"] = package
import root_increments._solvers._exit_law
assert not [name for name in sys.modules if "._engine" in name]
"""
    subprocess.run([sys.executable, "-c", code], check=True)
