"""`numba.njit` functions of one path give what the same plain functions give, without Python."""

import sys
import tracemalloc

import numpy as np
import pytest
from numba import njit
from statistics_tools import assert_mean

import root_increments as ri
from root_increments._lanes._program import PASSES

PROBLEMS = {
    "numbers": (lambda y, t: -y * t, lambda y, t: 0.5, 1.0, {}),
    "two noises": (lambda y, t: -y, lambda y, t: (0.3 * y, 0.2), 1.0, {"domain": ri.Interval(0.5)}),
    "arrays": (
        lambda y, t: -y,
        lambda y, t: np.outer(y, np.arange(3.0)).T.copy().T / 4,
        [1, 2],
        {},
    ),
    "sequences": (lambda y, t: [y[1], -y[0]], lambda y, t: ((0.0,), (y[0],)), [1, 0], {}),
    "columns": (lambda y, t: -y, [lambda y, t: y / 2, lambda y, t: y[::-1] / 3], [1, 2], {}),
    "complex": (lambda y, t: 1j * y, lambda y, t: 0.2, 1j, {}),
    "complex vector": (lambda y, t: 1j * y, lambda y, t: np.diag(y) / 4, [1j, 1], {}),
    "args": (lambda y, t, a, b: a @ y, lambda y, t, a, b: b * a, [1, 2], {"args": (-np.eye(2), 2)}),
    "rule": (lambda y, t: -y, lambda y, t: y, 1.0, {"eps": lambda y, t: 0.1 + t / 9}),
}


def compiled(thing):
    return (
        [*map(njit, thing)]
        if isinstance(thing, list)
        else njit(thing)
        if callable(thing)
        else thing
    )


@pytest.mark.parametrize(("f", "G", "y0", "options"), PROBLEMS.values(), ids=PROBLEMS)
def test_they_match_plain_functions_and_stay_out_of_python(f, G, y0, options):
    def solve(make):
        own = {name: make(value) for name, value in {"eps": 0.2, **options}.items()}
        functions = make(f), make(G)
        return lambda end: ri.solve_sde(*functions, y0, [0, 0.5, end], n_paths=3, rng=1, **own)

    def python_calls(run, end):
        calls = []
        sys.setprofile(lambda frame, event, _: calls.append(frame.f_code.co_qualname))
        run(end)
        sys.setprofile(None)
        return sum(name.endswith("<locals>.evaluate") for name in calls)

    plain, fast = solve(lambda thing: thing), solve(compiled)
    assert fast(1).y == pytest.approx(plain(1).y, rel=1e-9)
    assert python_calls(fast, 1) == 0 < python_calls(plain, 1)


def test_returned_arrays_are_freed():
    f = njit(lambda y, t: -y * np.ones(10_000)[:2])
    tracemalloc.start()
    ri.solve_sde(f, njit(lambda y, t: np.eye(2)), [1, 1], [0, 1], n_paths=2, rng=1)
    before = tracemalloc.get_traced_memory()[0]
    ri.solve_sde(f, lambda y, t: np.eye(2), [1, 1], [0, 1], n_paths=2, rng=1)
    kept = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert kept < 8 * 10_000 * 20


def test_a_double_well_is_right_and_no_pass_of_ours_is_compiled_again():
    def double_well(make, n):
        process = ri.Diffusion(make(lambda y, t: y - y * y * y), make(lambda y, t: 0.9))
        return ri.first_exit(ri.Interval(-2, 1), -1, process=process, n_paths=n, rng=1).time

    double_well(lambda function: function, 9)
    before = [len(step.bind.signatures) for step in PASSES]
    assert_mean(double_well(njit, 100_000), 7.253613)
    assert [len(step.bind.signatures) for step in PASSES] == before


def test_one_written_for_blocks_still_works():
    G = njit(lambda y, t: np.stack((y, 2 * y)))
    found, plain = (
        ri.solve_sde(np.subtract, g, 1.0, [0, 1], n_paths=9, vectorized=True, rng=1).y
        for g in (G, G.py_func)
    )
    assert np.array_equal(found, plain)


def test_their_errors_arrive():
    @njit
    def fails(y, t):
        if t > 0.5:
            raise KeyError("mine")
        return y

    with pytest.raises(KeyError, match="mine"):
        ri.sdeint.itoint(fails, fails, 1.0, np.linspace(0, 1, 9))
    with pytest.raises(ValueError, match="same shape"):
        ri.solve_sde(
            njit(lambda y, t: np.ones(2 + (t > 0.5))), lambda y, t: np.eye(2), [0, 0], [0, 1]
        )


def test_a_vectorised_function_gets_plain_arrays():
    def f(y, t):
        assert type(y) is np.ndarray
        return -(y**3)

    assert ri.solve_sde(f, lambda y, t: 0.5, -1.0, [0, 1], n_paths=5, vectorized=True).y.size == 10
