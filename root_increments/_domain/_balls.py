"""Many balls, perhaps repeating."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._geometry._pieces import Pieces
from .._geometry._regions import Region
from .._geometry._tree import BALL, build_tree
from .._types import Floats, Ints
from ._base import MOST_PIECES, Build, Domain


class Balls(Domain):
    """The union of fixed balls. Ball i is face i, and ``~Balls(...)`` is the space between them.

    Parameters
    ----------
    centers : array_like of shape (n, d)
    radii : float or array_like of shape (n,)
    period : float or array_like of shape (d,), optional
        The balls repeat for ever with this period; along an axis where it is `inf`, they do not.
        Positions are not wrapped.

    Examples
    --------
    >>> pores = ~ri.Balls([[0, 0, 0], [0.5, 0.5, 0.5]], 0.4, period=1)
    >>> pores.contains([[7.5, 0, 0], [7, 0, 0]])
    array([ True, False])
    """

    def __init__(
        self, centers: ArrayLike, radii: ArrayLike, *, period: ArrayLike | None = None
    ) -> None:
        points = _checks.real_array("centers", centers)
        if points.ndim != 2 or not points.size:
            raise ValueError(
                f"centers must have shape (n, d), even for one ball; got {points.shape}"
            )
        (n, dim), sizes = points.shape, _checks.positive_array("radii", radii)
        periods = _checks.positive_array(
            "period", np.inf if period is None else period, finite=False
        )
        for name, array, length in (("radii", sizes, n), ("period", periods, dim)):
            if array.shape not in ((), (1,), (length,)):
                raise ValueError(
                    f"{name} must be a number or have shape ({length},), got {array.shape}"
                )
        _check_count(n)
        balls, numbers = np.c_[points, np.broadcast_to(sizes, n)], np.arange(n)
        self._cell = np.zeros((4, 0))
        self._count, self._axes, self._least = n, dim, float(sizes.min())
        if np.isfinite(periods).any():
            balls, numbers, self._cell = _with_copies(balls, np.broadcast_to(periods, dim))
        self._tree = build_tree(BALL, balls, numbers)

    def _dim(self, t0: float) -> int:
        return self._axes

    def _region(self, build: Build, sign: int) -> Region:
        balls = BALL, self._tree, self._tree, np.arange(self._count), self._least
        return Pieces(build.number(self._count), sign, *balls, cell=self._cell)

    def __repr__(self) -> str:
        return f"Balls(<{self._count:,} in {self._axes} dimensions>)"


def _check_count(count: float) -> None:
    if count > MOST_PIECES:
        raise ValueError(
            f"centers may give {MOST_PIECES:,} balls, counting the copies that period makes "
            "round its cell; use fewer"
        )


def _with_copies(balls: Floats, periods: Floats) -> tuple[Floats, Ints, Floats]:
    """Return the balls that come within a few spacings of the cell, their numbers, and the cell."""
    repeats, numbers = np.isfinite(periods), np.arange(len(balls))
    spacing = np.exp((np.log(periods[repeats]).sum() - np.log(len(balls))) / repeats.sum())
    reach, radii = min(2 * spacing, periods.min() / 2), balls[:, -1:]
    extent = (balls[:, :-1] - radii).min(axis=0), (balls[:, :-1] + radii).max(axis=0)
    for axis in np.flatnonzero(repeats):
        period, near = periods[axis], balls[:, -1] + reach
        first = np.ceil((-near - balls[:, axis]) / period)
        counts = np.floor((period + near - balls[:, axis]) / period) - first + 1
        _check_count(counts.sum())
        own = np.arange(len(balls)).repeat(counts.astype(np.int64))
        shifts = first[own] + np.arange(len(own)) - (counts.cumsum() - counts)[own]
        balls, numbers = balls[own], numbers[own]
        balls[:, axis] += shifts * period
    return (
        balls,
        numbers,
        np.array([np.where(repeats, periods, 0), *extent, np.full(len(periods), reach)]),
    )
