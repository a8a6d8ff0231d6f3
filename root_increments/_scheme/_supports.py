"""The supports: two points on either side of where a step is heading, looked at before the draw.

f and G there tell the step control how long the step may be, and stand in for the derivatives that
the second-order scheme needs. With m noises, one pair along a random direction serves for all.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._vectorise import each, where
from .._draw._keyed import PROBING, word
from .._draw._laws import UNIFORM, step_laws
from .._lanes._paths import Lanes, PathState
from .._lanes._program import Program, lane_pass
from .._lanes._rows import NO_ROWS
from .._types import Floats
from ._evaluator import Coefficients
from ._stages import Stages

# The supports lie this share of the way through the longest step. At 1 they would miss a pulse that
# fills the step, and any earlier they would miss more of the jumps that come late in it.
AHEAD = 0.9
# A step that lands is taken to reach this many standard deviations.
_LANDING_REACH = 3.0
# A derivative of G along itself is a difference over this share of the way to a support. Its error
# goes as the square of this, and a jump in G is magnified by its inverse.
NUDGE = 0.02


class Reach(NamedTuple):
    """How far the step may go."""

    eps: Floats
    dt: Floats  # the longest that it may last
    lever: Floats  # eps / sqrt(m): the supports lie at +- lever * G @ signs


class Signs(NamedTuple):
    """Two independent vectors (m, k) of random signs."""

    first: Floats
    second: Floats


class Supports(NamedTuple):
    """In a Stratonovich scheme, the drifts here are those of the equivalent Ito equation."""

    start: Coefficients
    plus: Coefficients
    minus: Coefficients
    reach: Reach
    signs: Signs
    trace: Floats  # (d, k): what converting the start's drift found; empty if it was not converted


def add_signs(program: Program, lanes: Lanes, noise_dim: int, converts: bool) -> Signs:
    """One noise in an Ito equation needs no random signs."""
    signs = Signs(lanes.rows(noise_dim, fill=1), lanes.rows(noise_dim, fill=1))
    if noise_dim > 1 or converts:
        program.add(_fill_signs, lanes.state, signs)
    return signs


def add_supports(
    stages: Stages, eps: Floats, limit: Floats, signs: Signs, converts: bool
) -> Supports:
    """Look at f and G for a step of this eps. If it `converts`, the equation is Stratonovich's."""
    program, start, rows = stages.program, stages.evaluator.start, stages.evaluator.rows
    reach, dim, m, trace = Reach(rows(), rows(), rows()), len(start.y), len(signs.first), NO_ROWS
    program.add(_reach, eps, start.t, limit, step_laws(m).max_time[UNIFORM], m, reach)
    if converts:
        start, trace = add_ito_drift(stages, start, reach, signs)
    time, points = rows(), rows(2, dim)
    program.add(_aim, start, reach, signs.first, time, points)
    found = [stages.both_at(point, time, is_support=True) for point in points]
    if converts:
        found = [add_ito_drift(stages, at, reach, signs)[0] for at in found]
    return Supports(start, found[0], found[1], reach, signs, trace)


def add_ito_drift(
    stages: Stages, at: Coefficients, reach: Reach, signs: Signs
) -> tuple[Coefficients, Floats]:
    """Return `at` with the drift f + trace / 2, and the trace, which is the sum of (G_j . grad)
    G_j.

    The trace is Hutchinson's estimate: it is right on average over the second signs, and always
    right if no noise changes the size of another.
    """
    rows, dim = stages.evaluator.rows, len(at.y)
    stages.program.add(_nudge, at, reach, signs.second, nudged := rows(dim))
    converted, trace = at._replace(drift=rows(dim)), rows(dim)
    stages.program.add(
        _convert, at, stages.noise_at(nudged, at.t), reach, signs.second, trace, converted.drift
    )
    return converted, trace


@lane_pass
def _fill_signs(n: int, paths: PathState, signs: Signs) -> None:
    """Each sign is a bit of a keyed word."""
    for j in range(len(signs.first)):
        slot, bit = PROBING + j // 32, np.uint64(2 * (j % 32))
        for k in each(n):
            bits = np.int32(word(paths.seed[k], paths.steps[k], slot) >> bit)
            signs.first[j, k], signs.second[j, k] = 2.0 * (bits & 1) - 1, (bits & 2) - 1.0


@lane_pass
def _reach(
    n: int, eps: Floats, t: Floats, limit: Floats, max_time: float, m: int, reach: Reach
) -> None:
    """dt = min(max_time eps**2, limit - t), and a step that the limit cuts reaches less far."""
    per_root = 1 / sqrt(m)
    for k in each(n):
        reach.dt[k] = dt = max(min(max_time * eps[k] * eps[k], limit[k] - t[k]), 0.0)
        reach.eps[k] = min(eps[k], _LANDING_REACH * sqrt(dt))
        reach.lever[k] = max(reach.eps[k] * per_root, 1e-150)


@lane_pass
def _aim(
    n: int, start: Coefficients, reach: Reach, signs: Floats, time: Floats, points: Floats
) -> None:
    """points (2, d, k) = y + f AHEAD dt +- lever G @ signs, at the time t + AHEAD dt."""
    y, t, drift, noise = start
    for i in range(len(y)):
        for j in range(len(signs)):
            for k in each(n):
                points[1, i, k] = where(j > 0, points[1, i, k], 0.0) + noise[i, j, k] * signs[j, k]
        for k in each(n):
            centre, aside = (
                y[i, k] + drift[i, k] * (AHEAD * reach.dt[k]),
                reach.lever[k] * points[1, i, k],
            )
            points[0, i, k], points[1, i, k] = centre + aside, centre - aside
            time[k] = t[k] + AHEAD * reach.dt[k]


@lane_pass
def _nudge(n: int, at: Coefficients, reach: Reach, signs: Floats, point: Floats) -> None:
    """point (d, k) = y + NUDGE lever G @ signs."""
    for i in range(len(point)):
        for j in range(len(signs)):
            for k in each(n):
                aside = NUDGE * reach.lever[k] * at.noise[i, j, k] * signs[j, k]
                point[i, k] = where(j > 0, point[i, k], at.y[i, k]) + aside


@lane_pass
def _convert(
    n: int,
    at: Coefficients,
    nudged: Floats,
    reach: Reach,
    signs: Floats,
    trace: Floats,
    drift: Floats,
) -> None:
    """trace = (nudged - G) @ signs / (NUDGE lever), and drift = f + trace / 2. `nudged` is (d, m,
    k).
    """
    for i in range(len(trace)):
        for j in range(len(signs)):
            for k in each(n):
                change = (nudged[i, j, k] - at.noise[i, j, k]) * signs[j, k]
                trace[i, k] = where(j > 0, trace[i, k], 0.0) + change
        for k in each(n):
            trace[i, k] /= NUDGE * reach.lever[k]
            drift[i, k] = at.drift[i, k] + trace[i, k] / 2
