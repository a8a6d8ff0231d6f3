"""The local weak error of "srk", by quadrature over the draw and a sum over the random signs.

With L the generator, u = phi - t L phi + t**2 L L phi / 2 solves the backward equation up to t**2,
so a step of weak order two changes its mean by O(eps**6).
"""

from itertools import product
from unittest import mock

import numpy as np
import pytest
import sympy as sp

import root_increments as ri
from root_increments._barrier._radial import radial_barrier
from root_increments._callbacks._form import Form
from root_increments._draw._increment import Size
from root_increments._draw._laws import GAUSSIAN, RIM, UNIFORM
from root_increments._lanes._paths import Lanes, Paths
from root_increments._lanes._program import Program
from root_increments._scheme import _varying_noise
from root_increments._scheme._evaluator import Evaluator
from root_increments._scheme._methods import scheme_for
from root_increments._scheme._stages import Stages, Trial
from root_increments._scheme._step_law import root_steps
from root_increments._scheme._system import System

X, Y, T = sp.symbols("x y t")
# The state, f, G, and whether the noises leave each other alone.
EQUATIONS = {
    "additive": ([X], [X - X**3 + sp.sin(2 * T)], [[0.9]], True),
    "two additive": ([X, Y], [X * Y, sp.cos(X - T)], [[0.9, 0.2], [-0.3, 0.5]], True),
    "noise of time alone": ([X], [sp.cos(X)], [[sp.exp(T)]], True),
    "scalar": ([X], [sp.cos(X) * (1 + T)], [[1 + sp.sin(X + T) / 2]], True),
    "one noise for two": ([X, Y], [Y, -sp.sin(X)], [[Y / 3], [sp.cos(X + T)]], True),
    "diagonal": ([X, Y], [X * Y, -X], [[1 + X**2 / 3, 0], [0, sp.cos(Y - T)]], True),
    "not commuting": (
        [X, Y],
        [Y * T - X, sp.sin(X)],
        [[sp.cos(Y), X / 2], [X * Y / 3, 1 + T]],
        False,
    ),
}
START = np.array([0.4, 0.7])


def nodes(law, m):
    """Return the times, the increments (m, k) and the weights of a quadrature at eps 1."""
    if law == "gaussian":
        line, weights = np.polynomial.hermite_e.hermegauss(8)
        grid = np.array(list(product(range(8), repeat=m))).T
        return np.full(8**m, 0.05), line[grid] * 0.05**0.5, (weights / weights.sum())[grid].prod(0)
    power = {"uniform": 1, "rim": 16}[law] * m
    gap, weights = np.polynomial.legendre.leggauss(60)
    gap = (gap + 1) / 2  # its fourth power is the way to the rim, where the barrier is steep
    radius, weights = 1 - gap**4, weights * gap**3 * (1 - gap**4) ** (power - 1)
    angles = np.arange(count := 2 if m == 1 else 12) * 2 * np.pi / count
    dw = np.array([np.cos(angles), np.sin(angles)])[:m, :, None] * radius
    time = radial_barrier(float(power), m)(radius)
    return np.tile(time, count), dw.reshape(m, -1), np.tile(weights / weights.sum() / count, count)


def local_error(equation, method, calculus, law, eps):
    state, f, G, is_separate = equation
    dim, G, f = len(state), sp.Matrix(G), sp.Matrix(f)
    m, drift = G.cols, f
    if calculus == "stratonovich":
        drift = f + sum((G[:, j].jacobian(state) * G[:, j] for j in range(m)), 0 * f) / 2

    def generator(phi):
        hessian = sp.hessian(phi, state)
        return (
            phi.diff(T) + drift.dot([phi.diff(x) for x in state]) + (G.T * hessian * G).trace() / 2
        )

    phi = sp.exp(state[0] / 2 + state[-1] / 3) + state[0] ** 2 * state[-1]
    u = sp.lambdify([state, T], phi - T * generator(phi) + T**2 * generator(generator(phi)) / 2)

    def numeric(rows):
        entries = sp.lambdify([state, T], rows.tolist())
        return lambda y, t: np.array([[entry + 0 * t for entry in row] for row in entries(y, t)])

    column, noise = numeric(f), numeric(G) if G.free_symbols else np.array(G, float)
    sde = ri.Diffusion(lambda y, t: column(y, t)[:, 0], noise, calculus=calculus)
    system = System(sde, Form(START[:dim], 0.0, False), vectorized=True)

    dt, dw, weights = nodes(law, m)
    signs = np.array(list(product([-1.0, 1.0], repeat=2 * m + 1))).T
    n, program = len(dt) * signs.shape[1], Program()
    lanes = Lanes(Paths(np.zeros(n, np.uint64), np.zeros(1), START[:dim, None], {}), n)
    lanes.x[:], rows = START[:dim, None], lanes.rows
    step, size, drawn = Trial(rows(), rows(m), rows(), rows(dim)), Size.of(rows), rows(len(signs))
    step.dt[:n] = step.later[:n] = eps**2 * dt.repeat(signs.shape[1])
    step.dw[:, :n], drawn[:, :n] = eps * dw.repeat(signs.shape[1], 1), np.tile(signs, len(dt))
    size.law[:] = {"uniform": UNIFORM, "rim": RIM, "gaussian": GAUSSIAN}[law]
    size.eps_squared[:] = eps**2 * (dt[0] if law == "gaussian" else 1)
    stages = Stages(program, lanes, Evaluator(program, lanes, system), root_steps(m), size, step)
    # The step is that of a path which has already met any coupling that there is.
    lanes.carry = lambda memory: rows(fill=not is_separate)
    with mock.patch.object(_varying_noise, "add_signs", return_value=drawn):
        scheme_for(method, calculus, True).add_step(stages)
    program.run(n)
    ends = u(step.moved[:, :n], step.dt[:n]).reshape(len(dt), -1).mean(axis=1)
    return abs(weights @ ends - u(START[:dim], 0.0))


def local_order(*arguments, eps=0.1):
    return np.log2(local_error(*arguments, 2 * eps) / local_error(*arguments, eps))


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("law", ["uniform", "rim", "gaussian"])
@pytest.mark.parametrize("equation", EQUATIONS.values(), ids=EQUATIONS)
def test_the_local_weak_error_falls_as_the_sixth_power(equation, law, calculus):
    assert local_order(equation, "srk", calculus, law, eps=0.04 if law == "rim" else 0.1) > 5.5


@pytest.mark.parametrize(("method", "calculus"), [("euler", "ito"), ("heun", "stratonovich")])
def test_that_of_the_other_schemes_falls_as_the_fourth(method, calculus):
    assert 3.5 < local_order(EQUATIONS["scalar"], method, calculus, "uniform") < 4.5
