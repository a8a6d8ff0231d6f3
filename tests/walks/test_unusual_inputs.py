"""Ordinary inputs that once gave a wrong number: each now gives the right one, or a clear error."""

import io
import os
import subprocess
import sys

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, stats
from statistics_tools import assert_estimate, assert_mean

import root_increments as ri
from root_increments._run import _progress

UNIT, DISC = ri.Interval(-1, 1), ri.Ball([0, 0], 1)
DATES = np.linspace(0, 0.1, 21)[1:]


def on_dates(t):
    return np.where(np.isin(t, DATES), 100.0, np.inf)


def spoiling(function):
    """Return a function that scribbles on its arguments, and reuses one buffer for its results."""
    buffers = {}

    def spoilt(*arguments):
        value = np.array(function(*arguments), float)
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                argument[...] = 1e9
        buffer = buffers.setdefault(value.shape, np.empty(value.shape))
        buffer[...] = value
        return buffer

    return spoilt


def an_sde(wrap, **options):
    f, G = wrap(lambda y, t: -y * (1 + t)), wrap(lambda y, t: [[0.3 * y[0], y[1]], [y[0], y[1]]])
    return ri.solve_sde(f, G, [1, 0.5], [0, 0.2, 0.4], rng=1, **{"n_paths": 20} | options).y


def own_step(f, G, y, t, dt, dw):
    return y + f(y, t) * dt + np.einsum("ij...,j...->i...", G(y, t), dw)


RUNS = {
    "looped": an_sde,
    "one path": lambda wrap: an_sde(wrap, n_paths=None),
    "on blocks": lambda wrap: an_sde(wrap, vectorized=True, domain=ri.Box(-3, [3, 3])),
    "heun": lambda wrap: an_sde(wrap, vectorized=True, method="heun", calculus="stratonovich"),
    "rule": lambda wrap: an_sde(wrap, eps=wrap(lambda y, t: 0.1 + 0.1 * abs(y[0]))),
    "own step": lambda wrap: an_sde(
        wrap, method=wrap(own_step), eps=0.3, domain=ri.Box(-3, [3, 3])
    ),
    "own block step": lambda wrap: an_sde(wrap, method=wrap(own_step), eps=0.3, vectorized=True),
    "drop-in": lambda wrap: ri.sdeint.itoint(
        wrap(lambda y, t: -y), wrap(lambda y, t: np.diag(y)), np.ones(2), np.arange(9) / 9, 1
    ),
    "forwarded": lambda wrap: ri.sdeint.stratHeun(
        wrap(lambda y, t: -y),
        wrap(lambda y, t: np.diag(y)),
        np.ones(2),
        np.arange(9) / 9,
        np.eye(8, 2),
    ),
    "walls": lambda wrap: (
        ri.first_exit(
            ri.Box(wrap(lambda t: [t - 1, t - 2]), [1, wrap(lambda t: 2 - t if t < 9 else 0)])
            & ri.Ball(wrap(lambda t: [t, 0 * t]), wrap(np.exp))
            & ri.Implicit(wrap(lambda t, x: 0.8 - x[0]), dim=2),
            [0, 0],
            process=ri.Brownian(wrap(lambda t: [t, -t]), wrap(np.exp)),
            n_paths=50,
            rng=1,
        ).position
    ),
    "data": lambda wrap: (
        ri.solve_parabolic(
            UNIT,
            wrap(lambda t, x: x + t),
            0,
            0.2,
            t_max=1,
            source=wrap(lambda t, x: x),
            potential=wrap(lambda t, x: x if x > 0 else t),
            process=ri.Diffusion(wrap(lambda y, t: -y), wrap(lambda y, t: 1 + y * y)),
            n_paths=50,
            rng=1,
        ).value
    ),
    "path": lambda wrap: (
        ri.default_rng(1).brownian_path(1, wrap(lambda t, w: 0.3 + abs(w[0])), dim=2).w
    ),
}


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_a_function_may_spoil_its_arguments_and_reuse_its_result(run):
    assert np.array_equal(run(spoiling), run(lambda function: function))


def test_a_function_that_returns_its_argument_or_its_buffer():
    def negate(y, t):
        y *= -1
        return y

    options = {"n_paths": 20_000, "vectorized": True, "rng": 1}
    assert_mean(ri.solve_sde(negate, lambda y, t: 0.1, 1.0, [0, 1], **options).y[:, -1], 0.367879)
    G = spoiling(lambda y, t: y)
    grown = ri.solve_sde(lambda y, t: 0, G, 1.0, [0, 1], calculus="stratonovich", **options)
    assert_mean(grown.y[:, -1], 1.648721)


def test_a_compiled_function_may_spoil_its_argument():
    @numba.njit
    def negate(y, t):
        y *= -1
        return y

    spoilt, clean = (
        ri.solve_sde(f, lambda y, t: np.eye(2), [1, 2], [0, 1], rng=1).y
        for f in (negate, lambda y, t: -y)
    )
    assert np.array_equal(spoilt, clean)


def masked_log(t, x):
    return np.ma.log(x)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ri.Wall.from_points([0, 1, 2], np.ma.masked_equal([1, -999, 1], -999)),
        lambda: ri.first_exit(DISC, [np.ma.array([0, 0], mask=[0, 1])]),
        lambda: ri.first_exit(UNIT, pd.Series([0, None], dtype="Float64")),
        lambda: ri.Box(np.ma.array([0, 0], mask=[0, 1]), [1, 1]),
        lambda: ri.solve_parabolic(UNIT, masked_log, 0, 0, t_max=1, n_paths=99),
        lambda: ri.solve_parabolic(
            UNIT, lambda t, x: x if x > 0 else np.ma.masked, 0, 0, t_max=1, n_paths=99
        ),
        lambda: ri.solve_sde(lambda y, t: np.ma.log(y), np.add, -1, [0, 1]),
        lambda: ri.solve_sde(lambda y, t: np.ma.log(y), np.add, -1, [0, 1], vectorized=True),
        lambda: ri.solve_sde(np.add, np.add, np.ma.array([1j], mask=True), [0, 1]),
        lambda: ri.default_rng(1).increments(np.ma.array([1, 1], mask=[0, 1])),
        lambda: ri.default_rng(1).increments(out=(np.ma.masked_all(2), np.empty(2))),
    ],
)
def test_a_masked_value_is_missing(call):
    with pytest.raises(ValueError, match=r"masked|NaN|finite"):
        call()


@pytest.mark.parametrize(
    "corner",
    [
        np.array([1, 3]),
        pd.Series([1, 3], index=[1, 0]),
        pd.DataFrame([[1, 3]], columns=[7, 5]),
        np.ma.array([1, 3]),
    ],
)
def test_look_alikes_are_read_by_position(corner):
    for upper in (corner, lambda t: corner):
        exits = ri.first_exit(ri.Box(-np.inf, upper), [0, 0], t_max=9, n_paths=999, rng=1)
        assert set(exits.position[exits.boundary == 1, 0]) == {1}
        assert set(exits.position[exits.boundary == 3, 1]) == {3}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_out_may_be_a_subclass():
    out = np.matrix(np.zeros((100, 100))), np.matrix(np.zeros((100, 100)))
    assert ri.default_rng(1).increments(out=out).dw is out[1]
    assert np.array_equal(out, ri.default_rng(1).increments(size=(100, 100)))


@pytest.mark.parametrize(
    ("domain", "process"),
    [
        (ri.Interval(upper=ri.Wall(on_dates, breaks=DATES)), ri.GeometricBrownian(0, 0.2)),
        (ri.Ball([0], ri.Wall(on_dates, breaks=DATES)), ri.GeometricBrownian(0, 0.2)),
        (
            ri.Interval(upper=ri.Wall(on_dates, breaks=DATES, max_speed=0)),
            ri.GeometricBrownian(0, 0.2),
        ),
        (
            ri.Interval(upper=ri.Wall.from_points(DATES.repeat(3), [np.inf, 100, np.inf] * 20)),
            ri.Diffusion(lambda y, t: 0, lambda y, t: 0.2 * y),
        ),
    ],
)
def test_a_barrier_watched_on_dates(domain, process):
    def payoff(t, x):
        return np.where(t == 0.1, np.maximum(x - 90, 0), 0)

    options = {"t_max": 0.1, "process": process, "n_paths": 60_000, "rng": 1}
    assert_estimate(ri.solve_parabolic(domain, payoff, 0, 95, **options), 1.96033)
    exits = ri.first_exit(domain, 95, **options)
    assert np.array_equal(np.unique(exits.time[exits.boundary >= 0]), DATES)


def test_an_instant_counts_backwards_too():
    wall = ri.Wall(lambda t: np.where(t == 0.25, 0.0, np.inf), breaks=[0.25])
    u = ri.solve_heat(ri.Interval(upper=wall), 0, 1, 0.75, -1, n_paths=20_000, rng=1)
    assert_estimate(u, stats.norm.sf(1))


def test_from_points_takes_infinite_levels_and_a_million_points():
    window = ri.Wall.from_points([0, 0.5, 1], [np.inf, 0, 0])
    exits = ri.first_exit(ri.Interval(upper=window), 0, t_max=1, n_paths=50_000, rng=1)
    assert_mean(exits.boundary == 1, 0.75)
    t = np.linspace(0, 1, 10**6)
    wavy = ri.Wall.from_points(t, 1 + 1e-7 * np.random.default_rng(1).random(t.size))
    exits = ri.first_exit(ri.Interval(upper=wavy), 0, t_max=1, n_paths=50_000, rng=1)
    assert_mean(exits.boundary == 1, 2 * stats.norm.sf(1))


@pytest.mark.parametrize(
    ("process", "mean"),
    [
        (ri.Diffusion(lambda y, t: -y, lambda y, t: 1.0), np.exp(-1)),
        (ri.OrnsteinUhlenbeck(1, 0, 1), np.exp(-1)),
        (ri.GeometricBrownian(-1, 0.5), np.exp(-1)),
        (ri.Brownian(lambda t: -2 * t), 0),
    ],
)
def test_a_domain_without_walls(process, mean):
    for domain, x0 in ((ri.Interval(), 1), (ri.Box(-np.inf, [np.inf]), [1])):
        exits = ri.first_exit(domain, x0, t_max=1, process=process, n_paths=9999, rng=1)
        assert_mean(exits.position, mean)


@pytest.mark.parametrize("on_boundary", ["stop", "reflect"])
def test_an_sde_in_a_domain_without_walls(on_boundary):
    free, walled = (
        ri.solve_sde(np.subtract, np.add, 1, [0, 1], rng=1, **options).y
        for options in ({}, {"domain": ri.Interval(), "on_boundary": on_boundary})
    )
    assert np.array_equal(free, walled)


def conflict(t):
    return 0.5 - 20 * np.exp(-t / 30) * (np.e * t / 30) * (1 / t - 1 / 30)


@pytest.mark.parametrize(
    "process", [ri.Brownian(conflict, 4), ri.Diffusion(lambda y, t: conflict(t), lambda y, t: 4)]
)
def test_a_removable_singularity_in_the_drift(process):
    exits = ri.first_exit(ri.Interval(-75, 75), 0, process=process, n_paths=20_000, rng=1)
    assert_mean(exits.boundary == 1, 0.98323)
    assert_mean(exits.time, 154.24)


@pytest.mark.parametrize(
    ("wall", "same"),
    [
        (interpolate.BarycentricInterpolator([0, 1, 2], [1, 2, 5]), lambda t: 1 + t * t),
        (lambda t: (1 - np.exp(-t)) / t, lambda t: -np.expm1(-t - 1e-99) / (t + 1e-99)),
        (lambda t: (1 - np.cos(t)) / t**2, lambda t: np.sinc(t / 2 / np.pi) ** 2 / 2),
    ],
)
def test_a_removable_singularity_in_a_wall(wall, same):
    for solve in (
        lambda domain: ri.solve_parabolic(
            domain, lambda t, x: t, 0, 0, t_max=1, n_paths=9999, rng=1
        ),
        lambda domain: ri.solve_heat(domain, 1, 0, 0.5, 0, n_paths=9999, rng=1),
    ):
        assert_estimate(solve(ri.Interval(upper=wall)), solve(ri.Interval(upper=same)).value)


@pytest.mark.parametrize("radius", [0.01, 1, 300])
@pytest.mark.parametrize(
    "rounded", [np.float32, lambda x: x.round(6), np.vectorize(lambda x: float(f"{x:.6g}"))]
)
def test_starts_that_rounding_put_outside(rounded, radius):
    angle, disc = np.linspace(0, 6, 200), ri.Ball([0, 0], radius)
    starts = rounded(radius * np.c_[np.cos(angle), np.sin(angle)])
    outside = np.hypot(*starts.T.astype(float)) > radius
    exits = ri.first_exit(disc, starts, rng=1)
    assert outside.any() and np.all(exits.time[outside] == 0)
    assert np.hypot(*exits.position.T) == pytest.approx(radius, rel=1e-12)
    with pytest.raises(ValueError, match="outside"):
        ri.first_exit(disc, 1.001 * starts)


def test_a_moving_domain_may_be_narrower_than_delta_at_the_horizon():
    closing = ri.Interval(lambda t: t - 1.001, lambda t: 1.001 - t)
    assert ri.solve_parabolic(closing, 3, 1, 0, t_max=1, delta=0.01, n_paths=9).value == 3


class Mute:
    def write(self, text):
        raise OSError

    def flush(self):
        pass


@pytest.mark.parametrize("progress", [None, True])
def test_no_bar_ends_a_run(progress, monkeypatch):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(_progress, "_DELAY", 0.0)
    for stream in (Mute(), closed, None):
        monkeypatch.setattr(sys, "stderr", stream)
        assert len(ri.first_exit(UNIT, 0, n_paths=99_999, progress=progress).time) == 99_999


def test_without_the_compiler_there_is_one_message():
    code = """
import pytest, root_increments as ri
for call in (
    lambda: ri.default_rng(1).increments(size=9),
    lambda: ri.default_rng(1).increments(size=9999),
    lambda: ri.default_rng(1).brownian_path(1, 0.1),
    lambda: ri.first_exit(ri.Interval(-1, 1), 0, n_paths=9),
    lambda: ri.sdeint.itoint(lambda y, t: y, lambda y, t: y, 1.0, [0, 1]),
):
    pytest.raises(RuntimeError, call).match("NUMBA_DISABLE_JIT")
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code], env=environment, check=True
    )


@pytest.mark.parametrize("n_paths", [1e30, 10**18])
def test_a_count_that_could_never_finish_is_refused(n_paths):
    with pytest.raises(ValueError, match="n_paths"):
        ri.solve_heat(UNIT, 1, 0, 1, 0, n_paths=n_paths)
    with pytest.raises(MemoryError, match="n_paths"):
        ri.first_exit(UNIT, 0, n_paths=n_paths)
    assert ri.solve_heat(UNIT, 1, 0, 1, 0, n_paths=n_paths, atol=0.01).standard_error < 0.01


def test_dates_in_single_precision_may_end_at_the_horizon():
    dates = np.linspace(0, 0.1, 5, dtype=np.float32)
    assert float(dates[-1]) > 0.1
    exits = ri.first_exit(ri.Interval(), 0, t_max=0.1, t_eval=dates, n_paths=9, rng=1)
    assert np.array_equal(exits.observed[:, -1], exits.position)


@pytest.mark.parametrize(
    "run",
    [
        lambda own: ri.first_exit(ri.Interval(-1, 1), 0, process=ri.Brownian(own(lambda t, a: a))),
        lambda own: ri.first_exit(ri.Interval(-1, own(lambda t, a: a + t)), 0),
        lambda own: ri.solve_sde(own(lambda y, t, a: a * y), lambda y, t: 1.0, 1.0, [0, 1]),
        lambda own: ri.solve_heat(ri.Interval(-1, 1), own(lambda x, a: a * x), 0, 0.001, 0),
    ],
)
@pytest.mark.parametrize("path", [0, 150])
def test_nan_among_the_values_of_a_per_path_is_named(run, path):
    values = np.where(np.arange(200) == path, np.nan, 1.0)
    with pytest.raises(ValueError, match=rf"values\[0\] of its PerPath is NaN for path {path}"):
        run(lambda function: ri.PerPath(function, values))
