"""The engine's own increments, and the arithmetic under them."""

import numba
import numpy as np
import pytest
from scipy import stats
from statistics_tools import assert_mean, follows, is_brownian

from root_increments._compilation._jit import device
from root_increments._compilation._vectorise import each
from root_increments._draw._increment import Increment, Size, add_draw
from root_increments._draw._keyed import path_seeds
from root_increments._draw._landing import Wanted, add_bounded_draw
from root_increments._draw._laws import GAUSSIAN, LADDER, UNIFORM, step_laws
from root_increments._lanes import _arithmetic
from root_increments._lanes._paths import Lanes, Paths
from root_increments._lanes._program import Program

N = 200_000


def prepared(dim):
    seeds = path_seeds(1, [0], [0], N)
    lanes = Lanes(Paths(seeds, np.zeros(1), np.zeros((1, 1)), {}), N)
    lanes.seed[:N] = seeds
    return lanes, Increment.of(lanes.rows, dim), Program()


@pytest.mark.parametrize(
    ("dim", "shape"), [(d, s) for d in (1, 2, 3, 5, 8) for s in range(6 if d <= 3 else 2)]
)
def test_every_shape_has_its_law_and_is_brownian(dim, shape):
    lanes, step, program = prepared(dim)
    add_draw(program, lanes, Size(np.full(lanes.stride, shape), lanes.rows(fill=4)), step)
    program.run(N)
    dt, dw = step.dt[:N] / 4, step.dw[:, :N] / 2
    law = stats.chi(dim) if shape == GAUSSIAN else stats.powerlaw(LADDER[shape - 1][0] * dim)
    assert follows(np.linalg.norm(dw, axis=0), law.cdf)
    assert 0 < dt.min() <= dt.max() <= step_laws(dim).max_time[shape]
    for component in (dw[0], dw[-1], dw.sum(axis=0) / dim**0.5):
        assert is_brownian(dt, component)
    assert not is_brownian(1.05 * dt, dw[0])


@pytest.mark.parametrize("dim", [1, 2, 4])
@pytest.mark.parametrize("left", [0.002, 0.06, 0.25])
def test_a_landing_keeps_to_its_tube_and_is_brownian(dim, left):
    lanes, step, program = prepared(dim)
    ones = np.ones(lanes.stride)
    wanted = Wanted(np.full(lanes.stride, UNIFORM), ones, left * ones)
    add_bounded_draw(program, lanes, wanted, Size.of(lanes.rows), step)
    program.run(N)
    dt, dw = step.dt[:N], step.dw[:, :N]
    assert np.all((dt > 0) & (dt <= left) & (np.linalg.norm(dw, axis=0) <= 1))
    assert is_brownian(dt, dw[0])
    if dim == 1 and left > 0.1:
        assert_mean(dt < left, 4 * stats.norm.sf(2) - 4 * stats.norm.sf(6))
        gaussian = 0.5 * np.random.default_rng(1).normal(size=N)
        assert not is_brownian(np.full(N, left), gaussian.clip(-1, 1))


def test_a_loop_that_ends_in_a_call_is_vectorised_without_overlap_checks():
    @device
    def put(rows, k, value):
        rows[0, k] = max(rows[1, k], value)

    def code_of(loop):
        @device
        def fill(n, rows, values):
            for k in loop(n):
                put(rows, k, values[k])

        fill.compile("(int64, float64[:, ::1], float64[::1])")
        return fill.inspect_llvm(fill.signatures[0])

    assert "x double>" in code_of(each) and "memcheck" not in code_of(each)
    assert "x double>" not in code_of(range)


def test_the_polynomials_match_numpy():
    @numba.njit
    def ours(u, z):
        return (
            _arithmetic.log(u**9),
            _arithmetic.log1p(z * z),
            _arithmetic.expm1(z),
            *_arithmetic.on_circle(u),
        )

    rng = np.random.default_rng(1)
    u, z = rng.random(5000), rng.choice([-1, 1], 5000) * 10 ** rng.uniform(-30, 2, 5000)
    found, angle = np.array(list(map(ours, u, z))).T, 2 * np.pi * (u - 0.5)
    assert np.allclose(found[:3], [9 * np.log(u), np.log1p(z * z), np.expm1(z)], 1e-12, 0)
    assert np.allclose(found[3:], [np.cos(angle), np.sin(angle)], 0, 2e-15)
