import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import sdeint
from scipy import stats

import root_increments as ri

BIT_GENERATORS = [
    np.random.PCG64,
    np.random.PCG64DXSM,
    np.random.MT19937,
    np.random.Philox,
    np.random.SFC64,
]


def test_no_inherited_method_is_overridden():
    assert not {name for name in vars(ri.RootGenerator) if name[0] != "_"} & set(
        dir(np.random.Generator)
    )
    assert np.array_equal(ri.default_rng(4).normal(size=9), np.random.default_rng(4).normal(size=9))


@pytest.mark.parametrize("kind", BIT_GENERATORS)
@pytest.mark.parametrize("size", [5, 128, 129, 256, 4096, 50_001])
def test_a_step_costs_exactly_one_of_numpys_uniforms(kind, size):
    ours, theirs = ri.default_rng(kind(1)), np.random.Generator(kind(1))
    assert ours.random(dtype=np.float32) == theirs.random(dtype=np.float32)  # leaves half a word
    dt, dw = ours.increments(size=size)
    assert np.array_equal(dw, 2 * theirs.random(size) - (1 - 2.0**-53))
    assert np.allclose(dt, ri.uniform_barrier()(dw), rtol=1e-15, atol=0)
    assert ours.random(dtype=np.float32) == theirs.random(dtype=np.float32)


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.SFC64])
@pytest.mark.parametrize("size", [7, 300, 5000])
def test_each_step_gets_its_own_eps_even_from_out(kind, size):
    eps = np.geomspace(1e-3, 1e3, size)
    unit, out = ri.default_rng(kind(1)).increments(size=size), (np.empty(size), eps.copy())
    ri.default_rng(kind(1)).increments(out[1], out=out)
    assert np.array_equal(out, [eps * eps * unit.dt, eps * unit.dw])
    single = ri.default_rng(kind(1)).increments(eps, dtype=np.float32)
    assert np.allclose(single, out, rtol=1e-6, atol=0)
    assert np.all(np.abs(single.dw) <= eps)


@pytest.mark.parametrize("dim", [None, 2, 3, 5])
def test_bulk_and_single_draws_give_one_stream(dim):
    bulk, rng = ri.default_rng(1).increments(0.3, 1000, dim=dim), ri.default_rng(1)
    assert np.allclose(
        [rng.increments(0.3, dim=dim).dw for _ in range(1000)], bulk.dw, rtol=1e-14, atol=0
    )


def test_an_existing_generator_shares_its_state():
    theirs = np.random.default_rng(1)
    ri.default_rng(theirs).increments(size=3)
    assert theirs.random() == np.random.default_rng(1).random(4)[3]


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda rng: pickle.loads(pickle.dumps(rng))]
)
def test_copies_keep_type_and_stream(clone):
    rng = ri.default_rng(1)
    rng.increments(size=2)
    assert clone(rng).increments().dw == ri.default_rng(1).increments(size=3).dw[2]


def test_spawn_matches_numpy():
    for ours, theirs in zip(
        ri.default_rng(1).spawn(2), np.random.default_rng(1).spawn(2), strict=True
    ):
        assert type(ours) is ri.RootGenerator
        assert ours.random() == theirs.random()


@pytest.mark.parametrize("options", [{"size": 20_000}, {"size": 50}, {"size": 2000, "max_dt": 0.1}])
def test_threads_never_repeat_a_draw(options):
    rng = ri.default_rng(1)
    with ThreadPoolExecutor(4) as pool:
        draws = np.concatenate(list(pool.map(lambda _: rng.increments(**options).dw, range(40))))
    assert len(np.unique(draws)) == len(draws)


def test_scipy_and_sdeint_accept_it():
    def use(rng):
        path = sdeint.itoint(
            lambda y, t: -y, lambda y, t: 0.2, 1.0, np.linspace(0, 1, 5), generator=rng
        )
        return path[-1, 0], stats.gamma(2).rvs(random_state=rng)

    assert use(ri.default_rng(1)) == use(np.random.default_rng(1))


def test_a_step_inside_a_users_compiled_loop():
    @numba.njit
    def walk(rng, eps):
        t = w = 0.0
        while t < 1:
            dt, dw = ri.jit_increment(rng, eps, 1 - t)
            t, w = t + dt, w + dw
        return t, w

    steps = ri.default_rng(1).stream(0.2, t_max=1.0)
    assert len(list(steps)) > 10
    assert walk(ri.default_rng(1), 0.2) == pytest.approx((1.0, steps.w), abs=1e-12)
    with pytest.raises(ValueError, match="eps"):
        walk(ri.default_rng(1), 0.0)


def test_shapes_dtypes_and_out():
    rng = ri.default_rng(1)
    assert [type(value) for value in rng.increments()] == [float, float]
    assert rng.increments(size=0).dt.shape == (0,)
    assert rng.increments(size=(), dim=1).dw.shape == (1,)
    assert rng.increments([[1], [2]], max_dt=[1, 2, 3], dim=4).dw.shape == (2, 3, 4)
    out = np.empty((2, 3), np.float32), np.empty((2, 3), np.float32)
    dt, dw = rng.increments([1e-3, 1, 10], dtype=np.float32, out=out)
    assert dt is out[0]
    assert dw is out[1]
    assert np.all(np.abs(dw) <= [1e-3, 1, 10])


@pytest.mark.parametrize(
    ("options", "name"),
    [
        *[
            ({"eps": eps}, "eps")
            for eps in (0, -1.0, np.nan, np.inf, 1e-170, 1e170, [1, 0], "1", 1j)
        ],
        ({"eps": 1e-25, "dtype": np.float32}, "eps"),
        ({"eps": [1, 2], "size": 3}, "eps"),
        *[({"max_dt": value}, "max_dt") for value in (0, -1.0, np.nan)],
        ({"size": -1}, "size"),
        ({"size": 2.5}, "size"),
        ({"dtype": int}, "dtype"),
        ({"dim": 0}, "dim"),
        ({"barrier": "uniform"}, "barrier"),
        ({"barrier": ri.uniform_barrier(2), "dim": 3}, "dim"),
        ({"out": np.empty(2)}, "out"),
        ({"out": (np.empty(2), np.empty(3))}, "out"),
        ({"out": (np.empty(2),) * 2}, "out"),
        ({"out": (np.empty(4)[::2], np.empty(2))}, "out"),
        ({"out": (np.empty(2, np.float32), np.empty(2))}, "out"),
    ],
)
def test_bad_input(options, name):
    with pytest.raises((ValueError, TypeError), match=name):
        ri.default_rng(1).increments(**options)
