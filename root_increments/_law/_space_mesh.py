"""Where the elements go: the part of the line that paths can reach, and a graded mesh on it."""

from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from ._panels import POINTS, Panels, find_breaks
from ._problem import SIGNS, Problem

# Paths get further than the reach with a chance of exp(-this), which is far below 1e-30.
_ACTION = 95.0
# The reach is looked for at these multiples of a first guess.
_MULTIPLES = 1.25 ** np.arange(-70.0, 90.0)
# The energies, times the horizon, at which the least action is bounded from below.
_ENERGIES = _ACTION * np.array([0.0, 0.03, 0.2, 1.0, 4.0])
# A wall beyond the reach is drawn in smoothly to this many reaches. Within one it moves by 1e-7 at
# most, and beyond the third number of them it takes no paths.
_DRAWN_IN, _SHARPNESS, _OUT_OF_REACH = 1.3, 48, 1.2
# The narrowest interval that the solver sees, as a share of the levels' size and in itself.
_NARROWEST_SHARE, _NARROWEST = 1e-15, 1e-100

# The mesh shares its elements out by a measure. Grading towards a point counts 1 for each factor e.
# The whole width counts _EVEN; so many standard deviations, or lengths variance / drift, count 1,
# up to _MOST for each.
_EVEN, _DEVIATIONS, _DRIFT_LENGTHS, _MOST = 2.0, 2.5, 3.0, 14.0
# Grading stops at this share of the width, which is used where the noise dies out at a wall.
# Where paths stay beside a wall, rounding in such small elements would spoil their mass.
_FINEST, _FINEST_IF_REFLECTING = 1e-11, 1e-3
_TOWARDS_WALLS = np.r_[0, 1 / (1 + np.exp(-np.linspace(-27, 27, 109))), 1]
_ABOUT_START = np.sinh(np.linspace(-9, 9, 37))
_PROBES = np.unique(np.r_[_TOWARDS_WALLS, np.linspace(0, 1, 129)])


class Reach(NamedTuple):
    """How far (2, k, 1) paths can get below and above each start (k, 1)."""

    start: Floats
    distance: Floats

    def part(self, rows: Ints) -> "Reach":
        return Reach(self.start[rows], self.distance[:, rows])

    def ends(self, walls: Floats) -> tuple[Floats, Bools]:
        """Return the ends (2, k, n) of the mesh, and which of them are walls that paths meet."""
        signs, most = SIGNS[:, None, None], _DRAWN_IN * self.distance
        ratio = ((walls - self.start) * signs / most).clip(-1e3, 1e3)
        drawn = self.start + signs * most * ratio / (1 + ratio**_SHARPNESS) ** (1 / _SHARPNESS)
        ends = np.where(np.abs(ratio) < 0.4, walls, drawn)
        ends[1] = np.maximum(ends[1], ends[0] + _NARROWEST_SHARE * np.abs(ends[0]) + _NARROWEST)
        return ends, ratio * _DRAWN_IN < _OUT_OF_REACH


def reach_of(problem: Problem, trials: Ints, horizon: Floats, panels: Panels) -> Reach:
    """The panels' owners are the runs.

    Under the most favourable drift a and variance v of any time, a path needs at least the action
    max over E of (the integral of (sqrt(a**2 + 2 E v) - a) / v dy - E T) to get somewhere by T.
    """
    own, t, start = trials[panels.owner], panels.at(np.array([0.5])), problem.start(trials)
    start = np.broadcast_to(start, (len(trials), 1))
    begins = panels.owner.searchsorted(np.arange(len(trials)))
    share = ((panels.right - panels.left) / horizon[panels.owner])[:, None]

    def most(values: Floats) -> Floats:
        """Short panels count only through the mean, so that a pole does not decide."""
        largest = np.maximum.reduceat(np.where(share > 1 / 64, values, -np.inf), begins)
        return np.maximum(largest, np.add.reduceat(share * values, begins))

    walls, distance = problem.walls(own, t), np.empty((2, len(trials), 1))
    drift, variance = problem.coefficients(
        own, t, start[panels.owner, None].clip(*walls[..., None])
    )
    guess = (
        np.sqrt(most(variance[:, 0]) * horizon[:, None])
        + most(np.abs(drift[:, 0])) * horizon[:, None]
    )
    guess = np.where((guess > 0) & (guess < np.inf), guess, problem.length(trials))
    for side, sign in enumerate(SIGNS):
        furthest = np.fmax.reduceat(sign * walls[side], begins) - sign * start
        furthest = np.fmax(furthest, problem.gaps[side, trials, None]).clip(1e-300)
        away = 1 / (1 / (np.minimum(guess, furthest) * _MULTIPLES) + 1 / furthest)
        y = (start + sign * away)[panels.owner, None].clip(*walls[..., None])
        drift, variance = (v[:, 0] for v in problem.coefficients(own, t, y))
        a, v = most(sign * drift), most(variance) + 1e-300
        energy = _ENERGIES[:, None, None]
        slope = (np.sqrt(a * a + 2 * energy / horizon[:, None] * v) - a) / v
        slope = np.nan_to_num(slope, nan=1e200, posinf=1e200).clip(max=1e200)
        # The lesser of each cell's two slopes keeps this a bound.
        gains = np.minimum(slope[..., 1:], slope[..., :-1]) * np.diff(away)
        action = (gains.cumsum(axis=2) - energy).max(axis=0)
        rows, after = (
            np.arange(len(trials)),
            (action < _ACTION).sum(axis=1).clip(1, action.shape[1] - 1),
        )
        before, beyond = action[rows, after - 1], action[rows, after]
        between = np.nan_to_num((_ACTION - before) / (beyond - before)).clip(0, 1)
        found = away[rows, after] + between * (away[rows, after + 1] - away[rows, after])
        is_open = (action[:, -1] < _ACTION) & np.isfinite(furthest[:, 0])
        distance[side, :, 0] = np.where(is_open, 1e3 * furthest[:, 0], found)
    return Reach(start, distance)


class Durations(NamedTuple):
    """The times (k, 1) in which paths spread before something is asked of them, and from where."""

    horizon: Floats
    from_start: Floats
    from_break: Floats
    edges: Floats  # (k, 2): where the density ended at the last jump, or NaN


def vertices_of(
    problem: Problem,
    trials: Ints,
    reach: Reach,
    ends: Floats,
    durations: Durations,
    n_elements: int,
) -> Floats:
    """Return the vertices (k, elements + 1), from 0 to 1. `ends` (2, k, 2) are at 0 and at T."""
    width, k = ends[1] - ends[0], len(trials)
    origin, widest = (reach.start - ends[0, :, :1]) / width[:, :1], width.max(axis=1, keepdims=True)
    # The coefficients are read halfway through, at times that are unlikely to be breaks.
    t = durations.horizon * np.array([0.137, 0.859])
    there, is_wall = reach.ends(problem.walls(trials, t))

    def coefficients(rows: Ints, places: Floats) -> tuple[Floats, Floats]:
        low, high = there[:, rows, :, None]
        return problem.coefficients(trials[rows], t[rows], low + (high - low) * places[:, None])

    rows = np.arange(k)
    noise = np.sqrt(coefficients(rows, origin)[1].mean(axis=1))
    spread = np.fmax(noise * np.sqrt(durations.from_start) / width[:, :1], _FINEST)
    places = np.c_[np.tile(_PROBES, (k, 1)), origin + spread * _ABOUT_START].clip(0, 1)
    edges = (durations.edges - ends[0, :, 1:]) / width[:, 1:]
    has_edge = (edges > _FINEST_IF_REFLECTING) & (edges < 1 - _FINEST_IF_REFLECTING)
    places.sort(axis=1)
    drift, variance = (np.nan_to_num(np.abs(v)).mean(axis=1) for v in coefficients(rows, places))
    variance += 1e-300

    measure = _EVEN * places + np.arcsinh((places - origin) / spread)
    blur = np.fmax(noise * np.sqrt(durations.from_break) / width[:, 1:], _FINEST_IF_REFLECTING)
    for side in range(2):
        measure += np.where(has_edge[:, [side]], np.arcsinh((places - edges[:, [side]]) / blur), 0)
    for side, distance in enumerate((places, 1 - places)):
        speed = drift[:, [-side]] + np.abs(np.diff(ends[side])) / durations.horizon
        layer = np.minimum(
            np.sqrt(variance[:, [-side]] * durations.from_break), variance[:, [-side]] / speed
        )
        layer = np.where(is_wall[side].any(axis=1, keepdims=True), layer / widest / 2, 1.0)
        finest = _FINEST if problem.absorbs(side) else _FINEST_IF_REFLECTING
        measure -= SIGNS[side] * np.log(distance + np.fmax(layer, finest))
    for density in (
        1 / (_DEVIATIONS * np.sqrt(variance * durations.horizon)),
        drift / variance / _DRIFT_LENGTHS,
    ):
        gains = (
            np.minimum(density[:, 1:], density[:, :-1]).clip(max=1e100) * np.diff(places) * widest
        )
        measure[:, 1:] += gains.cumsum(axis=1) / np.maximum(
            gains.sum(axis=1, keepdims=True) / _MOST, 1
        )
    measure = (measure - measure[:, :1]) / (measure[:, -1:] - measure[:, :1]) * n_elements

    owners, jumps = np.zeros(0, np.int64), np.zeros(0)
    if problem.model is None:
        whole = Panels(rows, np.full(k, 1e-6), np.full(k, 1 - 1e-6))
        owners, jumps = find_breaks(
            whole,
            lambda p: [v[:, 0] for v in coefficients(p.owner, p.at(POINTS))],
            16,
            np.full(k, 1e-15),
        )
    vertices = np.empty((k, n_elements + 1))
    for i in rows:
        vertices[i] = np.interp(np.arange(n_elements + 1), measure[i], places[i])
        # The start is best read at a vertex, and a jump of f or G must lie on one.
        if 0 < (nearest := round(np.interp(origin[i, 0], places[i], measure[i]))) < n_elements:
            vertices[i, nearest] = origin[i, 0]
        own = jumps[owners == i]
        vertices[
            i, np.interp(own, places[i], measure[i]).round().astype(int).clip(1, n_elements - 1)
        ] = own
    vertices[:, 0], vertices[:, -1] = 0.0, 1.0
    return vertices
