"""Many balls, perhaps repeating."""

from __future__ import annotations

from collections.abc import Sized

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._geometry._bvh import BALL, build_bvh
from .._geometry._primitive_queries import NO_CELL, PeriodicCell
from .._geometry._primitives import Primitives
from .._geometry._regions import Region
from .._types import Floats, Ints
from ._base import MOST_PRIMITIVES, Build, Domain

# The copies that a period makes may hold this many numbers, which is about 1 GB with their tree.
_MOST_COPIED_VALUES = 40_000_000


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
        _check_count(len(centers) if isinstance(centers, Sized) and np.iterable(centers) else 0)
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
        balls, numbers = np.c_[points, np.broadcast_to(sizes, n)], np.arange(n)
        self._cell = NO_CELL
        self._count, self._axes, self._least = n, dim, float(sizes.min())
        if np.isfinite(periods).any():
            balls, numbers, self._cell = _with_copies(balls, np.broadcast_to(periods, dim))
        self._bvh = build_bvh(BALL, balls, numbers)

    def _dim(self, t0: float) -> int:
        return self._axes

    def _region(self, build: Build, sign: int) -> Region:
        balls = BALL, self._bvh, self._bvh, np.arange(self._count), self._least
        return Primitives(build.number(self._count), sign, *balls, cell=self._cell)

    def __repr__(self) -> str:
        return f"Balls(<{self._count:,} in {self._axes} dimensions>)"


def _check_count(count: int) -> None:
    if count > MOST_PRIMITIVES:
        raise ValueError(
            f"centers may give {MOST_PRIMITIVES:,} balls, and gives {count:,}; use fewer"
        )


def _images(centers: Floats, near: Floats, period: float) -> tuple[Floats, Floats]:
    """Along one axis, return each ball's first image within `near` of the cell, and their count."""
    first = np.ceil((-near - centers) / period)
    return first, np.floor((period + near - centers) / period) - first + 1


def _check_copies(balls: Floats, periods: Floats, reach: float) -> None:
    copies, dim = np.ones(len(balls)), len(periods)
    for axis in np.flatnonzero(np.isfinite(periods)):
        copies *= _images(balls[:, axis], balls[:, -1] + reach, periods[axis])[1]
    if copies.sum() > (most := min(MOST_PRIMITIVES, _MOST_COPIED_VALUES // (dim + 2))):
        raise ValueError(
            f"period makes {copies.sum():.3g} copies of the balls round its cell, and in {dim} "
            f"dimensions the limit is {most:,}; use fewer balls, or a period of inf on some axes"
        )


def _with_copies(balls: Floats, periods: Floats) -> tuple[Floats, Ints, PeriodicCell]:
    """Return the balls that come within a few spacings of the cell, their numbers, and the cell."""
    repeats, numbers = np.isfinite(periods), np.arange(len(balls))
    spacing = np.exp((np.log(periods[repeats]).sum() - np.log(len(balls))) / repeats.sum())
    reach, radii = min(2 * spacing, periods.min() / 2), balls[:, -1:]
    extent = (balls[:, :-1] - radii).min(axis=0), (balls[:, :-1] + radii).max(axis=0)
    _check_copies(balls, periods, reach)
    for axis in np.flatnonzero(repeats):
        period = periods[axis]
        first, counts = _images(balls[:, axis], balls[:, -1] + reach, period)
        own = np.arange(len(balls)).repeat(counts.astype(np.int64))
        shifts = first[own] + np.arange(len(own)) - (counts.cumsum() - counts)[own]
        balls, numbers = balls[own], numbers[own]
        balls[:, axis] += shifts * period
    return (
        balls,
        numbers,
        PeriodicCell(np.where(repeats, periods, 0), *extent, float(reach)),
    )
