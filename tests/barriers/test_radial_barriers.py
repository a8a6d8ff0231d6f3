import numpy as np
import pytest
from scipy import integrate, optimize
from statistics_tools import local_time

import root_increments as ri
from root_increments._barrier.__main__ import SHIPPED
from root_increments._barrier._collocation import solve_power_law
from root_increments._barrier._radial import radial_barrier

X = [0, 0.1, 0.5, 0.9, 0.99, 1 - 2.0**-20]
GAPS = np.r_[np.linspace(0, 1, 5003)[1:], 0.7 ** np.arange(1, 100)]


@pytest.mark.parametrize(
    ("barrier", "centre_digits", "known"),
    [
        (
            ri.uniform_barrier(),
            8,
            [0.39486997, 0.39385721, 0.36021842, 0.22678509, 0.12517209, 0.03943941],
        ),
        (
            ri.uniform_barrier(2),
            6,
            [0.330528, 0.32967035, 0.30158175, 0.19153655, 0.10805469, 0.03611176],
        ),
        (
            ri.uniform_barrier(3),
            6,
            [0.286106, 0.28535626, 0.26107135, 0.16688551, 0.09571929, 0.03348969],
        ),
        (
            ri.power_barrier(4),
            4,
            [1.6138, 1.59967948, 1.26149308, 0.47015598, 0.18139043, 0.04407964],
        ),
    ],
)
def test_known_values(barrier, centre_digits, known):
    assert barrier(0) == pytest.approx(known[0], abs=10.0**-centre_digits)
    assert barrier(X[1:]) == pytest.approx(known[1:], abs=1e-8)


@pytest.mark.parametrize(("alpha", "dim"), SHIPPED)
def test_shipped_tables_match_the_solver(alpha, dim):
    barrier = radial_barrier(alpha, dim)
    x = 1 - GAPS
    x = x[x**alpha > 1e-6] if dim > 1 else x
    error = np.abs(barrier(x) - solve_power_law(alpha, dim, 13)(1 - x)).max()
    assert error <= barrier.error <= (1e-8 if dim == 1 else 1e-7)


def paper_residual(r, x):
    def stopped(root):
        y = x + root**2
        elapsed = max(r(x) - r(y), 1e-300)
        return root * (local_time(elapsed, x - y) + local_time(elapsed, x + y))

    return (
        local_time(r(x), x)
        - integrate.quad(stopped, 0, np.sqrt(1 - x), epsabs=1e-10)[0]
        - (1 - x) ** 2 / 2
    )


@pytest.mark.parametrize("x", [0.0, 0.3, 0.7, 0.95])
def test_the_papers_own_equation(x):
    r = ri.uniform_barrier()
    assert abs(paper_residual(r, x)) < 1e-8
    assert abs(paper_residual(lambda y: 1.01 * r(y), x)) > 1e-6


def test_the_papers_bounds():
    r = ri.uniform_barrier()
    assert np.pi / 8 <= r(0) <= r.max_time <= 2 / np.pi
    for x in np.linspace(0, 0.99, 12):
        assert optimize.brentq(lambda t, x=x: local_time(t, x) - (1 - x) ** 2 / 2, 1e-3, 1) <= r(x)


def radial_mean(function, alpha):
    nodes, weights = np.polynomial.legendre.leggauss(20)
    edges = np.r_[2.0 ** -np.arange(45, 0, -1), 1 - 2.0 ** -np.arange(2, 45)]
    half = np.diff(edges)[:, None] / 2
    return (function((edges[:-1, None] + half * (1 + nodes)) ** (1 / alpha)) * half * weights).sum()


@pytest.mark.parametrize(
    ("alpha", "dim"),
    [
        (1, 1),
        (1.3, 1),
        (2.5, 1),
        (4, 1),
        (40, 1),
        (2, 2),
        (3, 3),
        (17, 17),
        (100, 100),
        (1024, 1024),
    ],
)
def test_martingale_identities(alpha, dim):
    r = ri.power_barrier(alpha) if dim == 1 else ri.uniform_barrier(dim)
    assert r.error < 1e-7
    assert radial_mean(r, alpha) == pytest.approx(r.mean_time, rel=1e-7)
    for rate in np.array([0.5, 2.0, 4.0]) * dim**0.5:

        def martingale(x, rate=rate):
            terms = np.cumprod(
                (rate * x[..., None]) ** 2 / 4 / ((k := np.arange(1, 200)) * (dim / 2 + k - 1)), -1
            )
            return (1 + terms.sum(-1)) * np.exp(-(rate**2) * r(x) / 2)

        assert radial_mean(martingale, alpha) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    "barrier", [ri.uniform_barrier(), ri.power_barrier(16), ri.uniform_barrier(7)]
)
def test_max_time_bounds_a_positive_barrier(barrier):
    r = barrier(np.r_[np.linspace(0, 0.02, 100_001), 1 - GAPS])
    assert r.min() > 0
    assert r.max() <= barrier.max_time
    assert barrier([-1, 1, 2, np.inf]).tolist() == [0, 0, 0, 0]


def test_from_uniform_is_antithetic_and_bounded():
    barrier, u = ri.uniform_barrier(), np.array([2.0**-53, 0.25, 0.5])
    dt, dw = barrier.from_uniform(u)
    assert np.array_equal(barrier.from_uniform(1 - u), (dt, -dw))
    assert np.array_equal(dw, 2 * u - 1)
    assert barrier.from_uniform(1e-300).dt > 0


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: ri.uniform_barrier(0), "dim"),
        (lambda: ri.uniform_barrier(1025), "dim"),
        (lambda: ri.uniform_barrier(2.5), "dim"),
        (lambda: ri.power_barrier(0.5), "alpha"),
        (lambda: ri.power_barrier(np.nan), "alpha"),
        (lambda: ri.uniform_barrier()(np.nan), "x"),
        (lambda: ri.uniform_barrier().from_uniform([0.5, 1.0]), "u"),
        (lambda: ri.uniform_barrier(2).from_uniform(0.5), "dim"),
    ],
)
def test_bad_input(call, name):
    with pytest.raises((ValueError, TypeError), match=name):
        call()
