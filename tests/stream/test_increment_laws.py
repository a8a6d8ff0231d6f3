import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from scipy import stats
from statistics_tools import LEVEL, assert_mean, follows, is_brownian

import root_increments as ri

seeds = st.integers(0, 2**32)
dims = st.sampled_from([None, 1, 2, 3, 6])
dtypes = st.sampled_from([np.float64, np.float32])


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


def check_bounds(step, eps, dim):
    size = np.abs(step.dw) if dim is None else np.linalg.norm(step.dw, axis=-1)
    assert np.all(size.astype(float) <= eps)
    assert np.all(step.dt > 0)
    assert np.all(step.dt.astype(float) <= eps**2 * ri.uniform_barrier(dim or 1).max_time)
    return size


@given(seeds, decades(-15, 15), array_shapes(max_side=12), dims, dtypes, st.none() | decades(-4, 1))
def test_bounds_hold_for_every_draw(seed, eps, shape, dim, dtype, share):
    rng = ri.default_rng(seed)
    eps = eps * rng.uniform(0.5, 1, shape)
    limit = None if share is None else (share * eps**2).astype(dtype)
    step = rng.increments(eps, dim=dim, dtype=dtype, max_dt=limit)
    size = check_bounds(step, eps, dim)
    if limit is not None:
        could_overrun = eps**2 * ri.uniform_barrier(dim or 1).max_time > limit
        assert np.all(step.dt <= limit)
        assert np.all((step.dt == limit) | (size >= eps / 2 * (1 - 1e-6)) | ~could_overrun)


@pytest.mark.parametrize("word", [0, 0x12DD9BB3, 0x80000000], ids=["zeros", "ones", "middle"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("eps", [0.1, 1.0, 3e-7])
def test_the_most_extreme_bits(word, dtype, eps):
    bits = np.random.MT19937()
    for options in ({}, {"barrier": ri.power_barrier(4)}, {"dim": 2}):
        bits.state = {
            "bit_generator": "MT19937",
            "state": {"key": np.full(624, word, np.uint32), "pos": 0},
        }
        dt, dw = ri.default_rng(bits).increments(eps, 1, dtype=dtype, **options)
        assert np.linalg.norm(dw.astype(float)) <= eps
        assert 0 < float(dt[0]) <= eps**2 * options.get("barrier", ri.uniform_barrier()).max_time
        if word != 0x80000000 and not options:
            assert abs(dw[0]) > 0.99999 * eps


@given(seeds, decades(-100, 100), dims)
def test_brownian_scaling(seed, eps, dim):
    unit = ri.default_rng(seed).increments(1.0, 50, dim=dim, max_dt=0.05)
    scaled = ri.default_rng(seed).increments(eps, 50, dim=dim, max_dt=0.05 * eps**2)
    assert np.allclose(scaled.dt / eps**2, unit.dt, rtol=1e-9)
    assert np.allclose(scaled.dw / eps, unit.dw, rtol=1e-7, atol=1e-9)


@given(seeds, dims, st.none() | decades(-3, 0))
def test_steps_are_brownian(seed, dim, max_dt):
    dt, dw = ri.default_rng(seed).increments(1.0, 40_000, dim=dim, max_dt=max_dt)
    assert is_brownian(dt, dw if dim is None else dw[:, -1])


def test_wrong_times_are_not_brownian():
    rng = ri.default_rng(1)
    dt, dw = rng.increments(1.0, 40_000)
    assert not is_brownian(rng.permutation(dt), dw)
    assert not is_brownian(np.full(dt.shape, 1 / 3), dw)
    assert not is_brownian(np.minimum(dt, 0.2), dw * np.sqrt(np.minimum(dt, 0.2) / dt))


def sum_to_time_one(draw, rule, n, dim):
    t, w = np.zeros(n), np.zeros((n, dim))
    while (going := np.flatnonzero(t < 1)).size:
        dt, dw = draw(rule(t[going], w[going]), 1 - t[going])
        t[going] += dt
        w[going] += dw
    assert np.all(t == 1)
    return w


@given(seeds, st.floats(0.4, 3), st.floats(0, 2), st.floats(-1, 1), st.sampled_from([1, 2, 3]))
def test_any_adaptive_rule_sums_to_a_normal_vector(seed, base, slope, level, dim):
    rng = ri.default_rng(seed)
    w = sum_to_time_one(
        lambda eps, left: rng.increments(eps, dim=dim, max_dt=left),
        lambda t, w: base + slope * np.abs(w[:, 0] - level) * t,
        5000,
        dim,
    )
    assert follows(w[:, 0], stats.norm.cdf)
    assert follows(w.sum(axis=1), stats.norm(0, dim**0.5).cdf)
    assert follows((w**2).sum(axis=1), stats.chi2(dim).cdf)


def test_cutting_the_last_step_short_is_not_normal():
    rng = ri.default_rng(1)

    def cut(eps, left):
        dt, dw = rng.increments(eps, dim=1)
        return np.minimum(dt, left), dw

    assert not follows(sum_to_time_one(cut, lambda t, w: 1.5 + t, 5000, 1)[:, 0], stats.norm.cdf)


@pytest.mark.parametrize("dim", [2, 3, 40, 1024])
def test_uniform_in_the_ball(dim):
    dt, dw = ri.default_rng(1).increments(2.0, 4000, dim=dim)
    radius = np.linalg.norm(dw, axis=1) / 2
    assert follows(radius**dim, stats.uniform.cdf)
    assert np.allclose(dt, 4 * ri.uniform_barrier(dim)(radius), rtol=1e-6)
    assert_mean(dw[:, 0] * dw[:, -1], 0)


def test_the_joint_law_is_that_of_a_stopped_path():
    @numba.njit
    def stop_finely(rng, n, r, h):
        stops = np.empty((n, 2))
        for i in range(n):
            t = w = 0.0
            while t < r[min(int(abs(w) * (len(r) - 1)), len(r) - 1)]:
                t, w = t + h, w + np.sqrt(h) * rng.standard_normal()
            stops[i] = t, w
        return stops

    rng, n = ri.default_rng(1), 6000
    fine = stop_finely(rng, n, ri.uniform_barrier()(np.linspace(0, 1, 100_001)), 2e-5)

    def same_law(dt, dw):
        bins = [0, 0.25, 0.32, 0.37, 1], [-2, -0.7, -0.2, 0.2, 0.7, 2]
        counts = np.array([np.histogram2d(*pair, bins)[0].ravel() for pair in (fine.T, (dt, dw))])
        return stats.chi2_contingency(counts[:, counts.sum(axis=0) > 0]).pvalue > LEVEL

    dt, dw = rng.increments(size=n)
    assert same_law(dt, dw)
    assert not same_law(rng.permutation(dt), dw)
    assert not same_law(np.full(n, 1 / 3), dw)
