"""Panels between two fixed walls, for integrals of the scale and speed densities.

They shrink geometrically towards a wall, and grow geometrically towards infinity. What lies beyond
the last one is then summed as a geometric series, which is right for any power of the distance.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._types import Bools, Floats, Ints
from ._panels import POINTS, Panels, refined, to_coefficients
from ._problem import SIGNS, Problem

_TO_COEFFICIENTS = to_coefficients(POINTS)
# Row i integrates from a panel's left end to its i-th point, for a panel of width 1.
_RUNNING = chebyshev.chebval(2 * POINTS - 1, chebyshev.chebint(_TO_COEFFICIENTS, lbnd=-1)).T / 2
# The panels stop this share of the gap from a wall, or the second share of the wall's level, where
# rounding would spoil the distance to it.
_NEAREST, _NEAREST_TO_LEVEL = 1e-10, 1e-8
# With no wall they go out to this many times the other gap, unless the exponent leaves the range
# that matters, by the second number, for good.
_FURTHEST, _NEGLIGIBLE = 1e30, 80.0
# A panel is cut while the exponent changes by more than _MOST_CHANGE on it, or is off by _ERROR.
_MOST_CHANGE, _ERROR = 3.0, 1e-10
# A noise that is weak against the drift is given up after so many panels, which take 0.1 seconds.
_MOST_PANELS = 60_000
# Where the variance dips to this share of that on either side, paths may be unable to pass.
_DIP = 1e-6
# A series whose terms shrink by less than this share is taken to diverge.
_LEAST_DECAY = 1e-6


class NoMeshError(Exception):
    """A coefficient is undefined, the noise dies out inside, or it would take too many panels."""


class LineMesh(NamedTuple):
    """Panels from the lower end to the upper. Values at their points are (panels, points).

    Attributes
    ----------
    term
        The term of the geometric series that each panel is a part of, from 0.
    exponent
        The integral of 2 drift / variance from the start.
    start
        The panel whose first point is the start.
    """

    term: Ints
    width: Floats
    exponent: Floats
    variance: Floats
    start: int

    @classmethod
    def of(cls, problem: Problem, trial: int, even_panels: int) -> "LineMesh":
        """Meshes with different numbers of `even_panels` share no edge but the start."""
        line = _Line(problem, trial)
        below, above = (line.edges(side, even_panels) for side in range(2))
        edges = np.r_[below[:0:-1], above]
        panels = line.resolved(Panels(np.arange(len(edges) - 1), edges[:-1], edges[1:]))
        slope, variance = line.coefficients(panels)
        if not (np.isfinite(slope).all() and (variance > 0).all()) or _has_a_dip(variance.ravel()):
            raise NoMeshError
        width, start = panels.right - panels.left, int(panels.owner.searchsorted(len(below) - 1))
        gains = width[:, None] * (slope @ _RUNNING.T)
        at_left = np.r_[0.0, gains[:-1, -1].cumsum()]
        exponent = (at_left - at_left[start])[:, None] + gains
        return cls(panels.owner, width, exponent, variance, start)

    def log_integral(self, logs: Floats, side: int) -> Floats:
        """Return the logarithm of the integral of exp(logs), from that end to each point."""
        if side:
            mirror = self._replace(term=self.term[-1] - self.term[::-1], width=self.width[::-1])
            return mirror.log_integral(logs[::-1, ::-1], 0)[::-1, ::-1]
        peak = logs.max(axis=1, keepdims=True)
        parts = (np.exp(logs - peak) @ _RUNNING.T).clip(0) * self.width[:, None]
        running = peak + np.log(parts)
        last, before = (np.logaddexp.reduce(running[self.term == i, -1]) for i in range(2))
        shrinks = last - before < -_LEAST_DECAY
        beyond = last - np.log(np.expm1(before - last)) if shrinks else np.inf
        at_left = np.logaddexp.accumulate(np.r_[beyond, running[:-1, -1]])
        return np.logaddexp(at_left[:, None], running)


def _has_a_dip(values: Floats) -> bool:
    before, after = np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1]
    return bool((values < _DIP * np.minimum(before, after)).any())


class _Line:
    def __init__(self, problem: Problem, trial: int) -> None:
        self._problem, self._trials = problem, np.array([trial])
        self._start = problem.start(self._trials).item()
        self._walls = problem.walls(self._trials, np.zeros((1, 1))).ravel()
        self._panels_left = _MOST_PANELS

    def coefficients(self, panels: Panels) -> tuple[Floats, Floats]:
        """Return the exponent's slope and the variance, at the panels' points."""
        y = panels.at(POINTS)
        drift, variance = self._problem.coefficients(
            self._trials, np.ones((1, 1)), y.reshape(1, 1, -1)
        )
        return (2 * drift / variance).reshape(y.shape), variance.reshape(y.shape)

    def edges(self, side: int, even_panels: int) -> Floats:
        """Return them from the start outwards."""
        wall, sign = self._walls[side], SIGNS[side]
        if np.isinf(wall):
            return self._edges_to_infinity(sign, even_panels)
        gap = abs(wall - self._start)
        nearest = max(_NEAREST * gap, _NEAREST_TO_LEVEL * abs(wall))
        if not gap > 8 * even_panels * nearest:
            raise NoMeshError
        halvings = np.arange(1, np.log2(gap / even_panels / nearest))
        shares = np.r_[np.arange(even_panels - 1, 0, -1), 0.5**halvings] / even_panels
        return np.r_[self._start, wall - sign * gap * shares]

    def _edges_to_infinity(self, sign: float, even_panels: int) -> Floats:
        growth = 8 / even_panels
        distances = np.expm1(np.arange(0, np.log(_FURTHEST), growth))
        edges = self._start + sign * self._problem.length(self._trials).item() * distances
        slope = self.coefficients(Panels(np.arange(len(edges) - 1), edges[:-1], edges[1:]))[0]
        exponent = np.r_[0.0, (np.diff(edges) * (slope @ _RUNNING[-1])).cumsum()]
        exponent = exponent[np.isfinite(exponent)]
        # It has fallen for good, or risen for good, beyond the last edge where it has not.
        has_fallen = exponent < np.maximum.accumulate(exponent) - _NEGLIGIBLE
        has_risen = exponent > np.minimum.accumulate(exponent) + _NEGLIGIBLE
        return edges[: min(np.flatnonzero(~gone)[-1] for gone in (has_fallen, has_risen)) + 4]

    def resolved(self, first: Panels) -> Panels:
        def tail(values: Floats) -> Floats:
            return np.abs((values - values[:, :1]) @ _TO_COEFFICIENTS[-2:].T).max(axis=1)

        def too_long(panels: Panels) -> Bools:
            self._panels_left -= len(panels.owner)
            if self._panels_left < 0:
                raise NoMeshError
            (slope, variance), width = self.coefficients(panels), panels.right - panels.left
            share = width / (first.right - first.left)[panels.owner]
            # Beside a wall, a point's distance from it is rounded, which no cut would mend.
            gap = np.minimum(panels.left - self._walls[0], self._walls[1] - panels.right)
            allowed = _ERROR + 1e-14 * np.abs(panels.left) / gap
            error = width * tail(slope) + share * tail(1 / variance) * variance.min(axis=1)
            return (width * np.abs(slope).max(axis=1) > _MOST_CHANGE) | (error > allowed)

        return refined(first, too_long, 2, _MOST_PANELS)
