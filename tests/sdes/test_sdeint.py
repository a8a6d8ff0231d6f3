import inspect
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import sdeint as original
from statistics_tools import LIMIT, assert_mean

from root_increments import sdeint

NAMES = ["itoint", "stratint", "itoEuler", "stratHeun", "itoSRI2", "stratSRS2"]
TSPAN = np.linspace(0, 1, 11)
SCALAR = lambda y, t: -y, lambda y, t: 0.2 * y
MATRIX = lambda y, t: -y, lambda y, t: np.diag(0.2 * y)
COLUMNS = lambda y, t: -y, [lambda y, t: 0.2 * y, lambda y, t: 0.1 * y, lambda y, t: 0 * y]


@pytest.mark.parametrize("name", NAMES)
def test_signatures_match(name):
    ours, theirs = (
        list(inspect.signature(getattr(m, name)).parameters) for m in (sdeint, original)
    )
    assert ours == [*theirs, "eps"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("functions", "y0"),
    [
        (SCALAR, 1),
        (SCALAR, 1 + 1j),
        (SCALAR, np.float32(1)),
        (MATRIX, [1, 2]),
        (MATRIX, np.ones(2, np.float32)),
        (MATRIX, np.array([1j, 1])),
    ],
)
def test_shapes_and_dtypes_match(name, functions, y0):
    rng = np.random.Generator(np.random.Philox(1))
    ours, theirs = (
        getattr(m, name)(*functions, y0, TSPAN, generator=rng) for m in (sdeint, original)
    )
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    assert np.array_equal(ours[0], theirs[0])


@pytest.mark.parametrize("name", NAMES)
def test_it_takes_what_sdeint_trips_over(name):
    def f(rate, y, t):
        return [rate * y[0], 0]

    solve = partial(
        getattr(sdeint, name), partial(f, -1), y0=[1, 2], tspan=[0, 0.1, 1], generator=3
    )
    as_matrix = solve(lambda y, t: [[0.1, 0], [0, y[0]]])
    assert np.array_equal(as_matrix, solve([lambda y, t: [0.1, 0], lambda y, t: [0, y[0]]]))
    assert solve(COLUMNS[1], eps=lambda y, t: 0.3).shape == as_matrix.shape == (3, 2)


@pytest.mark.parametrize(("eps", "bound"), [(None, (15 * 0.1) ** 0.5), (0.05, 0.05)])
def test_the_bound_on_dw(eps, bound):
    seen = []
    sdeint.itoEuler(
        lambda y, t: seen.append(y) or 0.0,
        lambda y, t: 1.0,
        0.0,
        np.arange(0, 30, 0.1),
        generator=1,
        eps=eps,
    )
    assert 0.45 * bound < np.abs(np.diff(seen)).max() <= bound


@pytest.mark.parametrize("name", ["itoint", "itoEuler", "stratHeun"])
def test_the_weak_error_is_no_larger_than_sdeints(name):
    def second_moment(module):
        rng, solve = np.random.default_rng(1), getattr(module, name)
        ends = [
            solve(lambda y, t: -3 * y, lambda y, t: 0.5, 1.0, TSPAN[:7:2], generator=rng)[-1, 0]
            for _ in range(2500)
        ]
        return np.mean(np.square(ends)) - np.exp(-3.6) + np.expm1(-3.6) / 24, np.std(
            np.square(ends)
        ) / 50

    (ours, error), (theirs, other) = second_moment(sdeint), second_moment(original)
    assert abs(ours) < abs(theirs) + LIMIT * np.hypot(error, other)


def test_own_noise_goes_to_sdeint():
    dW = original.deltaW(10, 2, 0.1, np.random.default_rng(1))
    for name, options in [
        ("itoEuler", {"dW": dW}),
        ("itoSRI2", {"Imethod": sdeint.Iwik}),
        ("stratSRS2", {"dW": dW, "J": original.Jkpw(dW, 0.1)[1]}),
    ]:
        ours, theirs = (
            getattr(m, name)(
                *MATRIX, np.ones(2), TSPAN, generator=np.random.default_rng(2), **options
            )
            for m in (sdeint, original)
        )
        assert np.array_equal(ours, theirs)
    assert sdeint.deltaW is original.deltaW
    with pytest.raises(sdeint.SDEValueError, match="eps"):
        sdeint.itoEuler(*MATRIX, np.ones(2), TSPAN, dW, eps=0.1)


@pytest.mark.parametrize("kind", [sdeint.SDEValueError, original.SDEValueError, ValueError])
def test_every_except_clause_works(kind):
    with pytest.raises(kind, match="G returned shape") as caught:
        sdeint.itoint(*SCALAR, [1, 2], TSPAN)
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), kind)
    with pytest.raises(kind):
        sdeint.itoEuler(*SCALAR, 1.0, TSPAN, dW=np.zeros(3))


def test_a_users_own_error_passes_untouched():
    with pytest.raises(ValueError, match="could not convert") as caught:
        sdeint.itoint(lambda y, t: float("f"), SCALAR[1], 1.0, TSPAN)
    assert type(caught.value) is ValueError


def test_without_sdeint_the_error_names_the_extra():
    code = """
import sys
from root_increments import sdeint
sdeint.itoint(lambda y, t: -y, lambda y, t: 1.0, 1.0, [0, 1])
assert "sdeint" not in sys.modules
sys.modules["sdeint"] = None
sdeint.deltaW
"""
    assert (
        "root_increments[sdeint]"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_an_uneven_tspan_is_a_list_of_output_times():
    rng, tspan = np.random.default_rng(1), [0, 0.01, 0.1, 1, 3]
    ends = [
        sdeint.itoint(lambda y, t: -y, lambda y, t: 0.1, 1.0, tspan, rng)[-1] for _ in range(300)
    ]
    assert_mean(ends, 0.049787)


@pytest.mark.parametrize(
    ("f", "words"),
    [(lambda y, t: np.ones(3), "f returned shape"), (lambda y, t: np.log(-y), "NaN")],
)
@pytest.mark.parametrize("tspan", [TSPAN, [0, 0.1, 1]])
def test_our_complaints_are_sdeints_error(f, words, tspan):
    with pytest.raises(sdeint.SDEValueError, match=words):
        sdeint.itoint(f, MATRIX[1], np.ones(2), tspan)


def test_every_import_form_works():
    for module in ("", ".integrate", ".wiener"):
        ours, theirs = {}, {}
        exec(f"from root_increments.sdeint{module} import *", ours)
        exec(f"from sdeint{module} import *", theirs)
        own = {name for name, v in theirs.items() if "sdeint" in str(getattr(v, "__module__", ""))}
        assert own <= set(ours)
    from root_increments.sdeint.integrate import itoint
    from root_increments.sdeint.wiener import deltaW

    assert (itoint, deltaW) == (sdeint.itoint, original.deltaW)


def test_legacy_generators():
    def seeded():
        np.random.seed(3)  # noqa: NPY002
        return np.random

    for make in (seeded, lambda: np.random.RandomState(3)):
        first, again = (sdeint.itoint(*SCALAR, 1.0, TSPAN, make()) for _ in range(2))
        assert np.array_equal(first, again)
        ours, theirs = (
            m.itoSRI2(*MATRIX, np.ones(2), TSPAN, original.Iwik, generator=make())
            for m in (sdeint, original)
        )
        assert np.array_equal(ours, theirs)


def test_args_points_to_solve_sde():
    with pytest.raises(TypeError, match="solve_sde"):
        sdeint.itoint(*SCALAR, 1.0, TSPAN, args=(1,))
