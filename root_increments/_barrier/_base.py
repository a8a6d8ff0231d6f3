"""What every barrier can do."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._plotting import axes
from .._types import Floats, Values
from . import _storage

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# For each kind of barrier that a file can hold, the function that makes it from the file's fields.
_READERS: dict[str, Callable[[dict[str, Any]], Barrier]] = {}


class Increments(NamedTuple):
    """Brownian increments, each taken at a stopping time.

    Attributes
    ----------
    dt : float or ndarray
        The time that passed.
    dw : float or ndarray
        How far the Brownian motion moved. With `dim`, the components are on the last axis.

    Examples
    --------
    >>> dt, dw = ri.default_rng(1).increments(0.1, size=5)
    """

    dt: Values
    dw: Values


class Barrier(ABC):
    """A Root barrier: Brownian motion stopped once ``t >= r(W)`` has the target law.

    Get one from `uniform_barrier`, `power_barrier`, `solve_barrier` or `Barrier.load`.

    Attributes
    ----------
    max_time : float
        A bound on r, and so on every sampled time; `inf` if there is none.
    mean_time : float
        The mean stopping time.
    support : tuple of float
        The lowest and highest value of the target law (of each component, in a ball).
    dim : int
        The dimension of the Brownian motion.
    error : float
        An estimate of the largest absolute error of r where the law has its mass.

    Examples
    --------
    >>> barrier = ri.uniform_barrier()
    >>> print(round(barrier.mean_time, 3), barrier.support)
    0.333 (-1.0, 1.0)
    """

    max_time: float
    mean_time: float
    support: tuple[float, float]
    dim: int
    error: float
    _kind: ClassVar[str]

    def __call__(self, x: ArrayLike) -> Floats:
        """Return r(x), which is 0 outside the support. `x` is the radius when `dim` > 1."""
        return self._evaluate(_checks.real_array("x", x, finite=False))[()]

    def from_uniform(self, u: ArrayLike) -> Increments:
        """Map numbers in (0, 1) to increments, for quasi-random and antithetic sampling.

        `dw` is the quantile `u` of the target law. For a step of size `eps`, multiply `dt` by
        ``eps**2`` and `dw` by `eps`.
        """
        if self.dim != 1:
            raise ValueError(f"from_uniform needs dim 1; use rng.increments(dim={self.dim})")
        self._require_sampling()
        levels = _checks.real_array("u", u)
        if levels.size and not (levels.min() > 0 and levels.max() < 1):
            raise ValueError("u must lie strictly between 0 and 1; scramble or clip the points")
        dt, dw = self._quantile(levels)
        return Increments(dt[()], dw[()])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the barrier to exactly `path`, atomically, as an ``.npz`` file without pickle."""
        _storage.write(path, self._kind, self._fields())

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Barrier:
        """Read a saved barrier. A damaged, foreign or newer file raises `ValueError`.

        So does one that holds over 64 MiB, before any of it is inflated.
        """
        return _storage.read(path, _READERS)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the barrier with time running to the right, and return the axes."""
        ax = axes(ax, "time", "position" if self.dim == 1 else "radius")
        x = self._plot_points()
        r = self(x)
        right = 1.15 * max(
            np.max(r[np.isfinite(r)]), min(self.mean_time, 1e300) * np.isinf(r).any()
        )
        (line,) = ax.plot(np.minimum(r, 2 * right), x)
        ax.fill_betweenx(x, np.minimum(r, right), right, color=line.get_color(), alpha=0.15, lw=0)
        ax.set_xlim(0, right)
        return ax

    def __repr__(self) -> str:
        low, high = self.support
        return (
            f"Barrier(dim={self.dim}, support=({low:.6g}, {high:.6g}), "
            f"mean_time={self.mean_time:.6g}, max_time={self.max_time:.6g}, error={self.error:.1e})"
        )

    def _require_sampling(self) -> None:  # noqa: B027
        """Raise if the stopping time is not a function of the increment."""

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            _READERS[cls._kind] = cls._from_fields

    def _inner_radius(self) -> float:
        """Return the distance from the start to the nearer end of the support."""
        return 1.0

    @abstractmethod
    def _evaluate(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _quantile(self, u: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _plot_points(self) -> Floats: ...

    @abstractmethod
    def _fields(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Barrier: ...
