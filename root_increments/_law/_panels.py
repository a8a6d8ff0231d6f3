"""Cutting time into panels on which a problem's functions are smooth, and so finding their breaks.

A *break* is a time at which a function jumps or has a kink, and a *stretch* runs from one to the
next. The same search finds the jumps of f and G in space.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._run._monitor import pulse
from .._types import Bools, Floats, Ints

# Chebyshev points of a panel: with its ends, which no jump can slip past, and without, for poles.
POINTS = (1 - np.cos(np.linspace(0, np.pi, 12))) / 2
INNER_POINTS = (1 - np.cos((np.arange(12) + 0.5) * np.pi / 12)) / 2
# This stands in for infinite and undefined values, so that a change to or from one is a jump.
_FAR = 1e100
# The search for breaks cuts a panel into this many, until its tail is this share of the function.
_SEARCH_PIECES, _SEARCH_TOLERANCE = 8, 1e-11
# A panel marks a break if it is the shortest around, and under this share of a first panel.
_BREAK_SHARE = 1 / 16
# The search does not go nearer to a known break than this share of its stretch.
_BESIDE_A_BREAK = 1e-4
# No more panels than this many, for each first one, are cut at once. That stops at rounding noise.
_MOST_GROWTH = 256


class Panels(NamedTuple):
    """In order of `owner`, which numbers their stretches, and then of time."""

    owner: Ints
    left: Floats
    right: Floats

    def part(self, chosen: Bools | Ints) -> "Panels":
        return Panels(self.owner[chosen], self.left[chosen], self.right[chosen])

    @classmethod
    def joined(cls, parts: list["Panels"]) -> "Panels":
        owner, left, right = (np.concatenate(field) for field in zip(*parts, strict=True))
        return cls(owner, left, right).part(np.lexsort((right, left, owner)))

    def cut(self, pieces: int) -> "Panels":
        edges = self.at(np.linspace(0, 1, pieces + 1))
        return Panels(self.owner.repeat(pieces), edges[:, :-1].ravel(), edges[:, 1:].ravel())

    def at(self, shares: Floats) -> Floats:
        points = self.left[:, None] + (self.right - self.left)[:, None] * shares
        return np.where(shares == 1, self.right[:, None], points)


# Given panels, each function's values at their POINTS.
Signals: TypeAlias = Callable[[Panels], list[Floats]]


def to_coefficients(points: Floats) -> Floats:
    """Return the matrix that takes values at these shares of a panel to their Chebyshev series."""
    vandermonde = np.polynomial.chebyshev.chebvander(2 * points - 1, len(points) - 1)
    return np.linalg.inv(vandermonde).astype(np.float64)


class Roughness:
    """How far functions are from polynomials on each panel, given their values at `points`.

    That is measured against a function's mean size in the owner's group, which the first call
    finds: once with its size on the panel added, and once without.
    """

    def __init__(self, points: Floats, group: Ints) -> None:
        self._group, self._typical = group, list[Floats]()
        self._last_coefficients = to_coefficients(points)[-3:].T

    def __call__(self, panels: Panels, signals: list[Floats]) -> tuple[Floats, Floats]:
        (locally, overall), group = np.zeros((2, len(panels.owner))), self._group[panels.owner]
        for i, signal in enumerate(signals):
            values = np.fmax(np.fmin(signal, _FAR), -_FAR)
            sizes = np.abs(values)
            if i == len(self._typical):
                inner, length = (
                    (sizes * (sizes < _FAR))[:, 1:-1].mean(axis=1),
                    panels.right - panels.left,
                )
                self._typical.append(
                    np.bincount(group, inner * length) / np.bincount(group, length)
                )
            tail = np.abs((values - values[:, :1]) @ self._last_coefficients).max(axis=1)
            typical, largest = self._typical[i][group], sizes.max(axis=1)
            locally = np.maximum(locally, tail / (largest + typical + 1e-300))
            overall = np.maximum(
                overall, np.where((largest < _FAR) & (typical > 0), tail / typical, 0)
            )
        return locally, overall


def refined(panels: Panels, too_long: Callable[[Panels], Bools], pieces: int, most: int) -> Panels:
    """Cut panels until none is too long, but no more than `most` of one owner at once."""
    done = []
    while len(panels.owner):
        pulse(float)
        cut = too_long(panels)
        cut &= np.bincount(panels.owner, cut)[panels.owner] <= most
        done.append(panels.part(~cut))
        panels = panels.part(cut).cut(pieces)
    return Panels.joined(done)


def find_breaks(
    stretches: Panels, signals: Signals, first_panels: int, resolution: Floats
) -> tuple[Ints, Floats]:
    """Return the breaks within the stretches, and their owners. `resolution` is by stretch."""
    roughness, length = Roughness(POINTS, stretches.owner), stretches.right - stretches.left

    def too_long(panels: Panels) -> Bools:
        beside = (
            (panels.left == stretches.left[panels.owner]) * _BESIDE_A_BREAK * length[panels.owner]
        )
        may_cut = panels.right - panels.left > np.maximum(resolution[panels.owner] / 2, beside)
        return may_cut & (roughness(panels, signals(panels))[0] > _SEARCH_TOLERANCE)

    panels = refined(
        stretches.cut(first_panels), too_long, _SEARCH_PIECES, _MOST_GROWTH * first_panels
    )
    panels = panels.part(panels.right > panels.left)
    depth = np.log(length[panels.owner] / first_panels / (panels.right - panels.left))
    depth = np.round(depth / np.log(_SEARCH_PIECES))

    # A run of equally short panels between longer ones holds a break, in its roughest panel.
    is_new = np.r_[True, np.diff(panels.owner) != 0]
    begins = np.flatnonzero(is_new | np.r_[True, np.diff(depth) != 0])
    own, ends = depth[begins], np.r_[is_new[begins[1:]], True]
    peaks = ~is_new[begins] & (own > np.roll(own, 1)) & (ends | (own > np.roll(own, -1)))
    peaks &= float(_SEARCH_PIECES) ** -own < _BREAK_SHARE
    run = np.searchsorted(begins, np.arange(len(depth)), "right") - 1
    panels, run = panels.part(peaks[run]), run[peaks[run]]
    if not len(run):
        return run, np.zeros(0)
    order = np.lexsort((-roughness(panels, signals(panels))[0], run))
    roughest = panels.part(order[np.r_[True, np.diff(run[order]) != 0]])
    return roughest.owner, roughest.right


def as_table(rows: Ints, values: Floats, n_rows: int) -> Floats:
    """Put each value in its row, which are given in order, and pad with inf."""
    column = np.arange(len(rows)) - rows.searchsorted(rows)
    table = np.full((n_rows, column.max(initial=-1) + 1), np.inf)
    table[rows, column] = values
    return table
