import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statistics_tools import follows

import root_increments as ri


@given(st.integers(0, 999), st.floats(0.05, 3), st.sampled_from([None, 1, 3]), st.booleans())
def test_a_path_lands_on_its_horizon_inside_its_envelope(seed, eps, dim, adaptive):
    rule = (lambda t, w: eps * (1 + np.abs(w).sum() + t)) if adaptive else eps
    path = ri.default_rng(seed).brownian_path(0.7, rule, dim=dim)
    lower, upper = path.envelope()
    assert (path.t[0], path.t[-1]) == (0, 0.7)
    assert np.all(np.diff(path.t) > 0)
    assert path.w.shape == (len(path.t), *([dim] if dim else []))
    assert np.all((lower <= path.w[1:]) & (path.w[1:] <= upper))


def test_the_envelope_brackets_the_law_of_the_maximum():
    rng = ri.default_rng(1)
    paths = [rng.brownian_path(1.0, 0.2) for _ in range(3000)]
    assert follows([path.w[-1] for path in paths], stats.norm.cdf)

    def too_low(maxima):
        return stats.kstest(maxima, stats.halfnorm.cdf, alternative="greater").pvalue < 1e-6

    assert not too_low([path.envelope()[1].max() for path in paths])
    assert too_low([path.w.max() for path in paths])


def test_a_stream_follows_its_eps_and_keeps_its_sums():
    steps, total = ri.default_rng(1).stream(0.5, t0=2.0, t_max=3.0, dim=2), np.zeros(2)
    for _, dw in steps:
        assert np.linalg.norm(dw) <= steps.eps
        total += dw
        steps.eps = 0.1
    assert steps.t == 3.0
    assert np.array_equal(steps.w, total)
    assert len(list(itertools.islice(ri.default_rng(1).stream(1.0), 50))) == 50


@pytest.mark.parametrize("dim", [1, 4])
def test_eps_for(dim):
    barrier = ri.uniform_barrier(dim)
    assert ri.eps_for(mean_dt=0.01, dim=dim) ** 2 * barrier.mean_time == pytest.approx(0.01)
    limits = np.geomspace(1e-9, 1e3, 500)
    longest = ri.eps_for(max_dt=limits, dim=dim) ** 2 * barrier.max_time
    assert np.all((longest <= limits) & (longest > limits * (1 - 1e-14)))


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda rng: rng.stream(0.0), "eps"),
        (lambda rng: setattr(rng.stream(1.0), "eps", np.nan), "eps"),
        (lambda rng: rng.stream(1.0, t0=2, t_max=1), "t_max"),
        (lambda rng: rng.brownian_path(np.inf, 0.1), "t_max"),
        (lambda rng: rng.brownian_path(1.0, lambda t, w: -1), "eps"),
        (lambda rng: rng.brownian_path(1e6, lambda t, w: 0.5 * (1 - abs(w))), "eps"),
        (lambda rng: rng.brownian_path(1.0, 1e-9), "eps"),
        (lambda rng: ri.eps_for(), "mean_dt"),
        (lambda rng: ri.eps_for(mean_dt=-1), "mean_dt"),
    ],
)
def test_bad_input(call, name):
    with pytest.raises((ValueError, TypeError, MemoryError), match=name):
        call(ri.default_rng(1))
