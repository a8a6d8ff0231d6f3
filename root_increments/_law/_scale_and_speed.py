"""The chance of each wall and the mean time, where nothing depends on time. They need no horizon.

With phi the integral of 2 drift / variance, the scale density is exp(-phi), and the speed density
is m = 2 exp(phi) / variance. Let R_0(y) and R_1(y) be the *resistances* from y to the lower and the
upper end: the integrals of the scale density, plus variance exp(-phi) / (2 k) at a wall with the
reactivity k. Their sum W is a constant. Then

    the chance of the upper end is R_0(x) / W,
    the mean time is the integral of R_0(min(x, y)) R_1(max(x, y)) m(y) / W.

No path ends where the resistance is infinite. It then cancels against W, so both are taken as 1.
"""

from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from ._line_mesh import LineMesh, NoMeshError
from ._problem import ABSORBING, Problem

# A value counts if two meshes, which begin with these many panels to each wall, agree on it.
_EVEN_PANELS = (29, 47)


class Outcomes(NamedTuple):
    """They are NaN where the integrals do not give them."""

    chances: Floats  # (2, k): of each wall
    mean: Floats


def outcomes_of(problem: Problem, rtol: float, trials: Ints) -> Outcomes:
    found = np.full((3, len(trials)), np.nan)
    if problem.is_steady:
        distinct, places = np.unique(trials, return_inverse=True)
        found = np.array([_checked(problem, rtol, int(trial)) for trial in distinct]).T[:, places]
    return Outcomes(found[:2], found[2])


def _checked(problem: Problem, rtol: float, trial: int) -> Floats:
    """Return the two chances and the mean."""
    try:
        coarse, fine = (_logs(problem, trial, LineMesh.of(problem, trial, n)) for n in _EVEN_PANELS)
    except NoMeshError:
        return np.full(3, np.nan)
    return np.where((coarse == fine) | (np.abs(coarse - fine) < rtol / 2), np.exp(fine), np.nan)


def _logs(problem: Problem, trial: int, mesh: LineMesh) -> Floats:
    """Return the logarithms of the two chances and of the mean."""
    at_start, speed = (mesh.start, 0), mesh.exponent + np.log(2 / mesh.variance)
    resistances = _log_resistances(problem, trial, mesh)
    conducts = np.array([each[at_start] < np.inf for each in resistances])
    if not conducts.any():
        return np.array([-np.inf, -np.inf, np.inf])
    resistances[~conducts] = 0.0
    here = resistances[:, mesh.start, 0]
    total = np.logaddexp(*here) if conducts.all() else 0.0
    shares = np.where(conducts, here[::-1] - total, -np.inf)

    # The time spent on each side of the start. It is infinite if that end is out of reach (Feller).
    spent = np.array([mesh.log_integral(resistances[i] + speed, i)[at_start] for i in range(2)])
    is_wall = problem.gaps[:, trial] < np.inf
    if (is_wall & ~conducts & (spent == np.inf)).any():
        raise NoMeshError  # paths may stick to a wall that should reflect them
    exits = is_wall & (spent < np.inf)
    mean = np.logaddexp(*(spent + here[::-1])) - total if exits[conducts].all() else np.inf
    return np.r_[np.where(exits, shares, -np.inf), mean]


def _log_resistances(problem: Problem, trial: int, mesh: LineMesh) -> Floats:
    """Return shape (2, panels, points)."""
    trials, t = np.array([trial]), np.zeros((1, 1))
    speeds = problem.reactivities(trials, t, problem.walls(trials, t)).ravel()
    found = np.empty((2, *mesh.exponent.shape))
    for side, (end, speed) in enumerate(zip(((0, 0), (-1, -1)), speeds, strict=True)):
        of_wall = np.log(mesh.variance[end] / (2 * speed)) - mesh.exponent[end]
        on_the_way = mesh.log_integral(-mesh.exponent, side)
        found[side] = np.logaddexp(on_the_way, of_wall) if speed < ABSORBING else on_the_way
    return found
