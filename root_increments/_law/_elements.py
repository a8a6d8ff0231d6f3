"""Spectral elements for the Fokker-Planck equation, on a mesh that moves with the walls.

The state is the mass m_i = integral of p phi_i for each basis function. With Lobatto weights w and
rho = m / w, an implicit Euler step solves

    w_j rho_j - dt sum over i of rho_i S_ij + dt k rho_j [at a wall] = m_j,
    S_ij = integral of (drift - the mesh's speed) phi_i phi_j' - variance phi_i' phi_j' / 2.

An absorbing wall has a huge reactivity k. Richardson's extrapolation of 1 to 8 such steps gives
order 8. Errors stay in proportion to the local density, so small values keep their digits.
"""

from math import exp, expm1, inf, log
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._compilation._jit import device, kernel
from .._compilation._vectorise import each, where
from .._types import Bools, Floats, Ints
from ._problem import ABSORBING

DEGREE, _ORDER = 8, 8
_LEGENDRE = legendre.Legendre.basis(DEGREE, [0, 1])
NODES = np.r_[0, np.sort(_LEGENDRE.deriv().roots().real), 1]
_WEIGHTS = 1 / (DEGREE * (DEGREE + 1) * _LEGENDRE(NODES) ** 2)
_APART = NODES[:, None] - NODES + np.eye(DEGREE + 1)
_BARYCENTRIC = 1 / _APART.prod(axis=1)
_SLOPES = _BARYCENTRIC / _BARYCENTRIC[:, None] / _APART
_SLOPES -= np.diag(_SLOPES.sum(axis=1))
_STIFFNESS, _TRANSPORT = _SLOPES.T @ (_WEIGHTS[:, None] * _SLOPES), _WEIGHTS[:, None] * _SLOPES
_GAUSS = (np.array(legendre.leggauss(DEGREE + 1)) + np.array([[1], [0]])) / 2

_COUNTS = np.arange(1, _ORDER + 1)
# The shares of a step at which the coefficients are needed, and each lane's place among them, by
# turn.
SHARES = np.unique([i / count for count in _COUNTS for i in range(count + 1)])
_PLACE = SHARES.searchsorted((np.arange(-_ORDER, 1)[:, None] + _COUNTS).clip(0) / _COUNTS)
_RICHARDSON = np.array([np.prod([n / (n - m) for m in _COUNTS if m != n]) for n in _COUNTS])
# Once hazard * dt exceeds this, a step follows the survivors' shape and the logarithm of their
# mass, which is exact in a steady decay. That must wait for so many steps after the start or a
# jump.
_STEADY, _SETTLING_STEPS = 0.7, 3
# The entries that follow the masses in a step's result, and in a run's state.
LOWER_FLUX, UPPER_FLUX, LOWER_EXITS, UPPER_EXITS, TIME_INSIDE, LOG_SURVIVAL = range(-6, 0)
TALLIES = 6


class Steps(NamedTuple):
    """Steps in order. One with a dt of 0 begins a stretch, and `cut` says if a wall jumps there."""

    run: Ints
    dt: Floats
    cut: Bools
    innermost: Floats  # (2, steps): the levels that survivors of the jump lie between
    ends: Floats  # (2, steps, shares)
    reactivity: Floats  # (2, steps, shares)
    drift: Floats  # (steps, shares, elements, nodes)
    variance: Floats


class State(NamedTuple):
    """Each run's masses, which add up to 1, and then its tallies. Fluxes are per survivor."""

    values: Floats  # (runs, nodes + TALLIES)
    vertices: Floats  # (runs, elements + 1), from 0 to 1
    ends: Floats  # (runs, 2)
    age: Ints  # the steps since the start or the last jump


class _Lanes(NamedTuple):
    """One Euler step of each lane: its length, the mesh and its move, and scratch."""

    dt: Floats
    width: Floats
    shift: Floats
    stretch: Floats
    carried: Floats
    spread: Floats
    move: Floats
    weight: Floats


class _Space(NamedTuple):
    trial: Floats  # (nodes + TALLIES, lanes)
    masses: Floats  # the weights w, likewise
    factors: Floats  # (elements, nodes, nodes, lanes)
    lanes: _Lanes
    total: Floats
    weights: Floats
    basis: Floats


def basis_at(x: Floats) -> Floats:
    """Return the basis functions (k, nodes) of an element at the places x (k,) in it."""
    others = np.where(np.eye(DEGREE + 1, dtype=bool), 1.0, (x[:, None] - NODES)[:, None])
    return others.prod(axis=2) * _BARYCENTRIC


def advance(state: State, steps: Steps) -> Floats:
    """Take the steps, and return the tallies (steps, TALLIES) after each."""
    n, n_elements, nodes = state.values.shape[1], state.vertices.shape[1] - 1, DEGREE + 1
    lanes = _Lanes(*np.empty((len(_Lanes._fields), _ORDER)))
    by_lane = (
        np.empty((n, _ORDER)),
        np.empty((n, _ORDER)),
        np.empty((n_elements, nodes, nodes, _ORDER)),
    )
    space = _Space(*by_lane, lanes, np.empty(n), np.empty(n), np.empty((2, nodes)))
    _advance(state, steps, space, out := np.empty((len(steps.dt), TALLIES)))
    return out


@kernel
def _advance(state: State, steps: Steps, space: _Space, out: Floats) -> None:
    for s in range(len(steps.dt)):
        run = steps.run[s]
        values, vertices = state.values[run], state.vertices[run]
        if values[LOG_SURVIVAL] > -inf and steps.cut[s]:
            _cut(values, vertices, state.ends[run], steps, s, space)
            _keep(space.total, values)
            state.age[run] = 0
        elif values[LOG_SURVIVAL] > -inf and steps.dt[s] > 0:
            hazard = values[LOWER_FLUX] + values[UPPER_FLUX]
            steady = state.age[run] >= _SETTLING_STEPS and hazard * steps.dt[s] > _STEADY
            _extrapolate(values, vertices, steps, s, steady, space)
            _keep(space.total, values)
            state.age[run] += 1
        state.ends[run, 0], state.ends[run, 1] = steps.ends[0, s, -1], steps.ends[1, s, -1]
        for i in range(TALLIES):
            out[s, i] = values[i - TALLIES]


@device
def _mass(values: Floats) -> float:
    total = 0.0
    for i in range(len(values) - TALLIES):
        total += values[i]
    return total


@device
def _keep(result: Floats, values: Floats) -> None:
    """Add a step's result, which is per survivor, to the run's state."""
    mass, survival = _mass(result), exp(values[LOG_SURVIVAL])
    for i in range(len(values) - TALLIES + 2):
        values[i] = result[i] / mass if mass != 0 else 0.0
    for i in (LOWER_EXITS, UPPER_EXITS, TIME_INSIDE):
        values[i] += survival * result[i]
    values[LOG_SURVIVAL] += result[LOG_SURVIVAL] + log(abs(mass))


@device
def _extrapolate(
    values: Floats, vertices: Floats, steps: Steps, s: int, steady: bool, space: _Space
) -> None:
    """total = the step's result. A step that is far too long gets that of the finest Euler steps.

    Lane k takes k + 1 Euler steps. It begins with steps of no length, so that all end together.
    """
    trial, total, n = space.trial, space.total, len(values) - TALLIES
    for i in range(len(trial)):
        for k in each(_ORDER):
            trial[i, k] = values[i] if i < n else 0.0
    for turn in range(_ORDER):
        _euler(vertices, steps, s, turn, space)
        for k in range(_ORDER - 1 - turn, _ORDER):
            dt = inside = steps.dt[s] / (k + 1)
            mass = _mass(trial[:, k])
            if steady:
                for i in range(n + 2):
                    trial[i, k] *= 1 / mass
                loss = dt * (trial[LOWER_FLUX, k] + trial[UPPER_FLUX, k])
                inside *= exp(trial[LOG_SURVIVAL, k]) * (-expm1(-loss) / loss if loss != 0 else 1.0)
                mass, trial[LOG_SURVIVAL, k] = 1.0, trial[LOG_SURVIVAL, k] - loss
            trial[LOWER_EXITS, k] += inside * trial[LOWER_FLUX, k]
            trial[UPPER_EXITS, k] += inside * trial[UPPER_FLUX, k]
            trial[TIME_INSIDE, k] += inside * mass
    for i in range(len(total)):
        total[i] = trial[i, -1]
        for k in range(_ORDER - 1):
            total[i] += _RICHARDSON[k] * (trial[i, k] - trial[i, -1])
    if not (_mass(total) > 0 and total[LOG_SURVIVAL] <= 0):
        for i in range(len(total)):
            total[i] = trial[i, -1]


@device
def _euler(vertices: Floats, steps: Steps, s: int, turn: int, space: _Space) -> None:
    """Take one implicit step in each lane and set its fluxes, eliminating along the elements."""
    m, w, factors, lanes = space.trial, space.masses, space.factors, space.lanes
    for k in range(_ORDER):
        before, at = _PLACE[turn, k], _PLACE[turn + 1, k]
        lanes.dt[k] = steps.dt[s] / (k + 1) * (at > 0)
        lanes.width[k] = steps.ends[1, s, at] - steps.ends[0, s, at]
        lanes.shift[k] = steps.ends[0, s, at] - steps.ends[0, s, before]
        lanes.stretch[k] = steps.ends[1, s, at] - steps.ends[1, s, before] - lanes.shift[k]
        lanes.carried[k], w[0, k] = lanes.dt[k] * steps.reactivity[0, s, at], 0.0
    for e in range(len(factors)):
        _assemble(vertices, steps.drift[s], steps.variance[s], e, turn, space)
        _eliminate(factors[e], m[e * DEGREE :], lanes.carried)
    last = len(factors) * DEGREE
    for k in range(_ORDER):
        m[last, k] /= lanes.carried[k] + lanes.dt[k] * steps.reactivity[1, s, _PLACE[turn + 1, k]]
    for e in range(len(factors) - 1, -1, -1):
        a, first = factors[e], e * DEGREE
        for j in range(DEGREE - 1, -1, -1):
            for i in range(DEGREE, j, -1):
                for k in each(_ORDER):
                    m[first + j, k] -= a[i, j, k] * m[first + i, k]
            for k in each(_ORDER):
                m[first + j, k] *= a[j, j, k]
    for k in range(_ORDER):
        m[LOWER_FLUX, k] = steps.reactivity[0, s, _PLACE[turn + 1, k]] * m[0, k]
        m[UPPER_FLUX, k] = steps.reactivity[1, s, _PLACE[turn + 1, k]] * m[last, k]
    for i in range(last + 1):
        for k in each(_ORDER):
            m[i, k] *= w[i, k]


@device
def _assemble(
    vertices: Floats, drift: Floats, variance: Floats, e: int, turn: int, space: _Space
) -> None:
    """Fill element e's matrix, whose row i holds the coefficients of rho_i, and its weights."""
    a, w, lanes = space.factors[e], space.masses, space.lanes
    size, first = vertices[e + 1] - vertices[e], e * DEGREE
    for i in range(DEGREE + 1):
        # Where the variance jumps at a vertex, it is variance * p that is continuous.
        other = e - (i == 0 and e > 0) + (i == DEGREE and e < len(vertices) - 2)
        twin, place = DEGREE - i if other != e else i, vertices[e] + size * NODES[i]
        for k in range(_ORDER):
            at = _PLACE[turn + 1, k]
            lanes.move[k], lanes.spread[k] = drift[at, e, i], variance[at, e, i]
            lanes.weight[k] = variance[at, other, twin]
        for k in each(_ORDER):
            own, theirs, length = (
                lanes.spread[k] + 1e-300,
                lanes.weight[k] + 1e-300,
                size * lanes.width[k],
            )
            share = theirs / ((own + theirs) * length)
            lanes.spread[k], share = lanes.dt[k] * share * own, 2 * share * length
            lanes.move[k] = share * (
                lanes.dt[k] * lanes.move[k] - lanes.shift[k] - lanes.stretch[k] * place
            )
            lanes.weight[k] = share * _WEIGHTS[i] * length
        for j in range(DEGREE + 1):
            for k in each(_ORDER):
                a[i, j, k] = lanes.spread[k] * _STIFFNESS[i, j] - lanes.move[k] * _TRANSPORT[i, j]
        for k in each(_ORDER):
            a[i, i, k] += lanes.weight[k]
            w[first + i, k] = lanes.weight[k] + where(i == 0, w[first + i, k], 0.0)


@device
def _eliminate(a: Floats, m: Floats, carried: Floats) -> None:
    """Eliminate all of an element's nodes but the last, whose pivot is carried on to the next."""
    for k in each(_ORDER):
        a[0, 0, k] += carried[k]
    for j in range(DEGREE):
        for k in each(_ORDER):
            a[j, j, k] = 1 / a[j, j, k]
        for column in range(j + 1, DEGREE + 1):
            for k in each(_ORDER):
                a[j, column, k] *= a[j, j, k]
                m[column, k] -= a[j, column, k] * m[j, k]
            for i in range(j + 1, DEGREE + 1):
                for k in each(_ORDER):
                    a[i, column, k] -= a[i, j, k] * a[j, column, k]
    for k in each(_ORDER):
        carried[k] = a[DEGREE, DEGREE, k]


@device
def _fill_basis(x: float, out: Floats) -> None:
    for i in range(DEGREE + 1):
        out[i] = _BARYCENTRIC[i]
        for j in range(DEGREE + 1):
            out[i] *= x - NODES[j] if j != i else 1.0


@device
def _cut(
    values: Floats, vertices: Floats, old: Floats, steps: Steps, s: int, space: _Space
) -> None:
    """total = the masses on the mesh after a jump, and the exits of the paths that it overtakes."""
    total, w, n_elements = space.total, space.weights, len(vertices) - 1
    low, width, old_width = (
        steps.ends[0, s, 0],
        steps.ends[1, s, 0] - steps.ends[0, s, 0],
        old[1] - old[0],
    )
    for i in range(len(total)):
        total[i] = w[i] = 0.0
    for e in range(n_elements):
        for i in range(DEGREE + 1):
            w[e * DEGREE + i] += _WEIGHTS[i] * (vertices[e + 1] - vertices[e]) * old_width
    lower, upper, x, new = steps.innermost[0, s], steps.innermost[1, s], old[0], 0
    for e in range(n_elements):
        left, right = x, old[0] + old_width * vertices[e + 1]
        while x < right:  # over pieces that lie in one element of each mesh
            while new < n_elements - 1 and low + width * vertices[new + 1] <= x:
                new += 1
            edge = low + width * vertices[new + 1] if new < n_elements - 1 else inf
            end = min(right, lower if x < lower else (min(upper, edge) if x < upper else inf))
            for g in range(DEGREE + 1):
                y, mass = x + (end - x) * _GAUSS[0, g], 0.0
                _fill_basis((y - left) / (right - left), space.basis[0])
                for i in range(DEGREE + 1):
                    mass += space.basis[0, i] * values[e * DEGREE + i] / w[e * DEGREE + i]
                mass *= (end - x) * _GAUSS[1, g]
                side = 0 if x < lower else 1
                if not lower <= x < upper and steps.reactivity[side, s, 0] >= ABSORBING:
                    total[LOWER_EXITS + side] += mass
                    continue
                place = ((min(max(y, lower), upper) - low) / width - vertices[new]) / (
                    vertices[new + 1] - vertices[new]
                )
                _fill_basis(min(max(place, 0.0), 1.0), space.basis[1])
                for i in range(DEGREE + 1):
                    total[new * DEGREE + i] += mass * space.basis[1, i]
            x = end
