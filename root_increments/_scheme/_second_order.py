"""The scheme "srk": weak order two without derivatives, for any step that is round and Brownian.

For dY = a dt + b_j dW_j and a step (dt, X), with sums over repeated indices,

    Y' = Y + a dt + b_j X_j + L_i b_j ((X_i X_j - dt I_ij) / 2 + A_ij) + q X_i L_i a
           + (dt**2 / 2) T a + (c / 2) S a + ((c - dt**2 / 2) / 2) V a
           + X_j ((dt - q) T b_j + (q / 2) S b_j + (q - dt / 2) V b_j),

    L_i = b_i . grad,   T = d/dt + a . grad,   S = b_i b_i : hessian,   V = (L_i b_i) . grad.

Heun's weights of 1/2 are right for Gaussian steps only, since a Root step is short when X is large.
The order needs the means of q X_1**2 and of c to be E|X|**4 / (2 m (m + 2)). So a whole uniform
step takes q = kappa dt and c = rho dt**2, with two constants of its law. Rim steps and landings,
whose laws vary, take q = |X|**2 / (2 (m + 2)) and c = q |X|**2 / m. That has the right means under
any law, but would leave uniform steps about ten times the error.

The supports give L along their direction, and S with some T. One more point for a, and one for b,
give the rest of T, and V. A stands in for the Lévy area, whose variance it has.
"""

from functools import cache
from math import copysign, sqrt
from typing import NamedTuple

import numpy as np

from .._barrier._radial import ball_barrier
from .._compilation._jit import device
from .._compilation._vectorise import each, where
from .._draw._laws import UNIFORM
from .._lanes._program import lane_pass
from .._types import Floats, Ints
from ._stages import Stages, Trial
from ._supports import AHEAD, NUDGE, Supports, add_ito_drift


class _Weights(NamedTuple):
    """A function's terms in T, S and V come to  mean * (its mean at the supports - its start)
    + last * (its value at `point` and `time` - its start).
    """

    mean: Floats
    last: Floats
    time: Floats
    point: Floats  # (d, k)


class _Law(NamedTuple):
    """Each lane's law of step, and the constants of the uniform one."""

    drawn: Ints
    kappa: float
    rho: float


class _Moments(NamedTuple):
    square: Floats  # |X|**2
    q: Floats
    along: Floats  # X . signs, for the first signs
    trace: Floats  # (d, k): the sum of L_j b_j, right on average
    of_drift: _Weights
    of_noise: _Weights


def add_second_order(stages: Stages, supports: Supports | None) -> None:
    assert supports is not None
    program, evaluator, step = stages.program, stages.evaluator, stages.step
    rows, dim, m = evaluator.rows, len(step.moved), len(step.dw)
    of_drift, of_noise = (_Weights(rows(), rows(), rows(), rows(dim)) for _ in range(2))
    moments = _Moments(rows(), rows(), rows(), rows(dim), of_drift, of_noise)
    program.add(_weigh, supports, step, _Law(stages.law, *_uniform_constants(m)), moments)
    if supports.trace.size:
        at = stages.both_at(of_drift.point, of_drift.time)
        drift = add_ito_drift(stages, at, supports.reach, supports.signs)[0].drift
    else:
        drift = stages.drift_at(of_drift.point, of_drift.time)
    noise = stages.noise_at(of_noise.point, of_noise.time)
    program.add(_advance, supports, moments, drift, noise, stages.noises_are_separate, step)
    if stages.noises_are_separate:
        return
    # Noises that change each other need G along the step itself, and for Ito along each column.
    start, trace = supports.start, supports.trace
    program.add(_nudge_along_step, supports, step, nudged := rows(dim))
    along_step = stages.noise_at(nudged, start.t)
    if not trace.size:
        trace, columns = rows(dim), rows(dim, m)
        for j in range(m):
            program.add(_nudge_along_column, supports, j, nudged := rows(dim))
            evaluator.add_column(program, j, stages.inside(nudged, start.t), columns)
        program.add(_sum_columns, supports, columns, trace)
    program.add(_add_iterated_integrals, supports, along_step, trace, moments.square, step)


@cache
def _uniform_constants(m: int) -> tuple[float, float]:
    """Return kappa and rho, by quadrature over the radius. Its nodes crowd at the steep rim."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    root = (nodes + 1) / 2
    radius, weights = (1 - root**4) ** (1 / m), 2 * weights * root**3
    time, wanted = ball_barrier(m)(radius), 1 / (2 * (m + 2) * (m + 4))
    return float(wanted * m / (weights @ (time * radius**2))), float(wanted / (weights @ time**2))


@device
def _place(
    supports: Supports, k: int, by_time: float, by_hessian: float, by_trace: float, out: _Weights
) -> tuple[float, float]:
    """Set the weights for by_time T + by_hessian S + by_trace V. Return the last point's shifts.

    Those are its multiples of the drift and of the trace. It stays within the step's own time.
    """
    dt, lever = max(supports.reach.dt[k], 1e-300), supports.reach.lever[k]
    out.mean[k] = 2 * by_hessian / (lever * lever)
    rest = by_time - out.mean[k] * AHEAD * dt
    out.last[k] = copysign(max(abs(rest) / dt, 1.0), rest)
    per_weight = 1 / out.last[k]
    out.time[k] = supports.start.t[k] + rest * per_weight
    return rest * per_weight, by_trace * per_weight


@lane_pass
def _weigh(n: int, supports: Supports, step: Trial, law: _Law, moments: _Moments) -> None:
    """Find the weights in the module's formula, and the last point for a and for b.

    Those for a are divided by the step's longest time, to be of the same size as those for b.
    """
    (start, plus, minus, reach, (signs, _), _), m = supports, len(step.dw)
    square, _, along, trace, of_drift, of_noise = moments
    for j in range(m):
        for k in each(n):
            square[k] = where(j > 0, square[k], 0.0) + step.dw[j, k] ** 2
            along[k] = where(j > 0, along[k], 0.0) + step.dw[j, k] * signs[j, k]
    for i in range(len(trace)):
        for j in range(m):
            for k in each(n):
                change = (plus.noise[i, j, k] - minus.noise[i, j, k]) * signs[j, k]
                trace[i, k] = where(j > 0, trace[i, k], 0.0) + change
        for k in each(n):
            dt, per_time, whole = step.dt[k], 1 / max(reach.dt[k], 1e-300), law.drawn[k] == UNIFORM
            moments.q[k] = q = where(whole, law.kappa * dt, square[k] * (0.5 / (m + 2)))
            c = where(whole, law.rho * dt * dt, q * square[k] * (1 / m)) * per_time
            half_square = dt * dt / 2 * per_time
            # A lane that sits out may have undefined supports.
            trace[i, k] = v = where(dt > 0, trace[i, k] / (2 * reach.lever[k]), 0.0)
            by_drift, by_trace = _place(
                supports, k, half_square, c / 2, (c - half_square) / 2, of_drift
            )
            of_drift.point[i, k] = start.y[i, k] + by_drift * start.drift[i, k] + by_trace * v
            if supports.trace.size:
                # T a would multiply two estimates with the same signs, so v replaces one of them.
                swap = (v - supports.trace[i, k]) * half_square / (2 * of_drift.last[k])
                of_drift.point[i, k] += swap
            by_drift, by_trace = _place(supports, k, dt - q, q / 2, q - dt / 2, of_noise)
            of_noise.point[i, k] = start.y[i, k] + by_drift * start.drift[i, k] + by_trace * v


@device
def _higher_terms(
    weights: _Weights, k: int, start: float, plus: float, minus: float, last: float
) -> float:
    return weights.mean[k] * ((plus + minus) / 2 - start) + weights.last[k] * (last - start)


@lane_pass
def _advance(
    n: int,
    supports: Supports,
    moments: _Moments,
    drift: Floats,
    noise: Floats,
    separate: bool,
    step: Trial,
) -> None:
    """moved = the module's formula; `drift` (d, k) and `noise` (d, m, k) are from the last points.

    The terms in L_i b_j are left out unless the noises are `separate`, so that only i = j counts.
    """
    (start, plus, minus, reach, (signs, _), _), (dt, dw, _, moved) = supports, step
    for i in range(len(moved)):
        for k in each(n):
            a, a_plus, a_minus = start.drift[i, k], plus.drift[i, k], minus.drift[i, k]
            higher = reach.dt[k] * _higher_terms(
                moments.of_drift, k, a, a_plus, a_minus, drift[i, k]
            )
            higher += moments.q[k] * moments.along[k] * (a_plus - a_minus) / (2 * reach.lever[k])
            moved[i, k] = a * dt[k] + where(dt[k] > 0, higher, 0.0)
        for j in range(len(dw)):
            for k in each(n):
                b, b_plus, b_minus = start.noise[i, j, k], plus.noise[i, j, k], minus.noise[i, j, k]
                higher = dw[j, k] * _higher_terms(
                    moments.of_noise, k, b, b_plus, b_minus, noise[i, j, k]
                )
                slope = (b_plus - b_minus) * signs[j, k] / (2 * reach.lever[k])
                higher += where(separate, slope * (dw[j, k] ** 2 - dt[k]) / 2, 0.0)
                moved[i, k] += b * dw[j, k] + where(dt[k] > 0, higher, 0.0)
        for k in each(n):
            moved[i, k] += start.y[i, k]


@lane_pass
def _nudge_along_step(n: int, supports: Supports, step: Trial, point: Floats) -> None:
    """point (d, k) = y +- NUDGE G @ dw.

    The random sign makes the difference's error average out.
    """
    start, sign = supports.start, supports.signs.second[0]
    for i in range(len(point)):
        for j in range(len(step.dw)):
            for k in each(n):
                aside = NUDGE * sign[k] * start.noise[i, j, k] * step.dw[j, k]
                point[i, k] = where(j > 0, point[i, k], start.y[i, k]) + aside


@lane_pass
def _nudge_along_column(n: int, supports: Supports, j: int, point: Floats) -> None:
    """point (d, k) = y +- NUDGE lever G[:, j]."""
    start, sign = supports.start, supports.signs.second[j]
    for i in range(len(point)):
        for k in each(n):
            point[i, k] = (
                start.y[i, k] + NUDGE * supports.reach.lever[k] * sign[k] * start.noise[i, j, k]
            )


@lane_pass
def _sum_columns(n: int, supports: Supports, columns: Floats, trace: Floats) -> None:
    """trace (d, k) = the sum of L_j b_j, from each column of G at its own nudged point."""
    for i in range(len(trace)):
        for j in range(columns.shape[1]):
            for k in each(n):
                change = (columns[i, j, k] - supports.start.noise[i, j, k]) * supports.signs.second[
                    j, k
                ]
                trace[i, k] = where(j > 0, trace[i, k], 0.0) + change / (
                    NUDGE * supports.reach.lever[k]
                )


@lane_pass
def _add_iterated_integrals(
    n: int, supports: Supports, along_step: Floats, trace: Floats, square: Floats, step: Trial
) -> None:
    """moved += L_i b_j ((X_i X_j - dt I_ij) / 2 + A_ij); `along_step` (d, m, k) is G when nudged.

    With the first signs s, A_ij = (s_i X_j - X_i s_j) |X| / sqrt(8 (m + 2)).
    """
    (start, plus, minus, reach, signs, _), (dt, dw, _, moved) = supports, step
    for i in range(len(moved)):
        for j in range(len(dw)):
            for k in each(n):
                by_step = (
                    (along_step[i, j, k] - start.noise[i, j, k]) * signs.second[0, k] * (1 / NUDGE)
                )
                by_signs = (plus.noise[i, j, k] - minus.noise[i, j, k]) / (2 * reach.lever[k])
                size = sqrt(square[k] * (1 / (8 * (len(dw) + 2))))
                terms = by_step * dw[j, k] / 2 + size * (
                    by_signs * dw[j, k] - by_step * signs.first[j, k]
                )
                moved[i, k] += where(dt[k] > 0, terms, 0.0)
        for k in each(n):
            moved[i, k] -= where(dt[k] > 0, trace[i, k] * dt[k] / 2, 0.0)
