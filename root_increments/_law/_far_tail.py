"""A rough density where it is far too small for a mesh: at a wall that paths can hardly reach."""

import numpy as np

from .._types import Bools, Floats
from ._problem import Problem
from ._queries import Queries

_SHARES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SHARES, _WEIGHTS = (_SHARES + 1) / 2, _WEIGHTS / 2
# From this action on, a wall is beyond the mesh.
_BEYOND = 95.0


def log_density(problem: Problem, queries: Queries) -> tuple[Floats, Bools]:
    """Return the logarithms (2, queries), and where they are sure to be below exp(-_BEYOND).

    With d the integral of 1 / sqrt(v) on the way to the wall, and a the drift, the density is near
    d / sqrt(2 pi t**3) exp(-d**2 / 2t + the integral of a / v - t mean(a**2 / v) / 2). Without its
    last term, the exponent is a bound if a and v do not change in time.
    """
    trials, end = queries.trials, queries.t[:, None]
    t, start = end * _SHARES, problem.start(trials)
    walls, last = (
        problem.walls(trials, t),
        problem.walls(trials, problem.inside(trials, end, 0 * end, end)),
    )
    logs, is_sure = np.full((2, len(end)), -np.inf), np.ones((2, len(end)), bool)
    for side in filter(problem.ends_paths, range(2)):
        way = np.nan_to_num(last[side] - start, posinf=0.0, neginf=0.0)
        y = (start + way * _SHARES)[:, None].clip(*walls[..., None])
        drift, variance = problem.coefficients(trials, t, y)
        is_steady = (np.ptp(drift, axis=1) + np.ptp(variance, axis=1) == 0).all(axis=1)
        a, v, way = drift.mean(axis=1), variance.mean(axis=1), way[:, 0]
        distance = np.abs(way) * (v**-0.5 @ _WEIGHTS)
        bound = distance**2 / (2 * queries.t) - way * (a / v @ _WEIGHTS)
        action = np.fmax(bound + queries.t / 2 * (a * a / v @ _WEIGHTS), _BEYOND)
        found = np.log(distance / np.sqrt(2 * np.pi)) - 1.5 * np.log(queries.t) - action
        is_finite = np.isfinite(last[side, :, 0])
        logs[side] = np.where(
            is_finite, np.fmax(np.nan_to_num(found, nan=-action), -1e300), -np.inf
        )
        is_sure[side] = ~is_finite | is_steady & (bound > _BEYOND) & (
            queries.breaks_before(queries.t) == 0
        )
    return logs, is_sure
