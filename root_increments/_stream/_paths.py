"""One Brownian path, step by step or whole."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from .. import _checks
from .._barrier._base import Increments
from .._barrier._radial import checked_dim
from .._plotting import axes
from .._types import Floats, Values
from ._increments import SAFE_EPS_HIGH, SAFE_EPS_LOW, checked_eps
from ._schedule import equal_steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PACE_CHECK = 100_000
_MAX_RULE_STEPS = 1e9


class Stream(Iterator[Increments]):
    """The steps of one Brownian path, from `RootGenerator.stream`.

    Attributes
    ----------
    t : float
        The time after the latest step.
    w : float or ndarray
        The sum of the increments so far.
    eps : float
        The size of the next step. It can be set.

    Examples
    --------
    >>> stream = ri.default_rng(1).stream(0.1)
    >>> dt, dw = next(stream)
    >>> stream.eps = 0.05
    """

    def __init__(
        self, draw: Callable[..., Increments], eps: float, t0: float, t_max: float, dim: int | None
    ) -> None:
        self._draw = draw
        self._dim = None if dim is None else checked_dim(dim)
        self.eps = eps
        self.t = _checks.real("t0", t0)
        self._t_max = _checks.real("t_max", t_max, finite=False)
        if self._t_max < self.t:
            raise ValueError(f"t_max must not lie before t0 = {self.t}, got {t_max}")
        self.w: Values = 0.0 if self._dim is None else np.zeros(self._dim)

    @property
    def eps(self) -> float:
        return self._eps

    @eps.setter
    def eps(self, eps: float) -> None:
        if not (isinstance(eps, float) and SAFE_EPS_LOW < eps < SAFE_EPS_HIGH):
            eps = float(checked_eps(_checks.real("eps", eps)))
        self._eps = eps

    def __next__(self) -> Increments:
        left = self._t_max - self.t
        if left <= 0:
            raise StopIteration
        if self.t + self._eps * self._eps == self.t:
            raise ValueError(
                f"eps = {self._eps:.3g} is too small to move the clock at t = {self.t:.17g}; "
                "keep eps above a floor, or stop sooner"
            )
        step = self._draw(self._eps, dim=self._dim, max_dt=left)
        self.t = self._t_max if step.dt == left else min(self.t + float(step.dt), self._t_max)
        self.w = self.w + step.dw
        return step

    def __repr__(self) -> str:
        w = np.array2string(np.asarray(self.w), precision=4, threshold=6)
        return f"Stream(t={self.t:g}, w={w}, eps={self._eps:g}, t_max={self._t_max:g})"


@dataclass(frozen=True, eq=False, repr=False)
class BrownianPath:
    """A Brownian path known exactly at its step times.

    Attributes
    ----------
    t : ndarray, shape (n + 1,)
    w : ndarray, shape (n + 1,) or (n + 1, dim)
    eps : ndarray, shape (n,)
        From ``t[i]`` to ``t[i + 1]`` the path stays within ``eps[i]`` of ``w[i]``.

    Examples
    --------
    >>> path = ri.default_rng(1).brownian_path(1.0, 0.1)
    >>> print(path.t[-1])
    1.0
    """

    t: Floats
    w: Floats
    eps: Floats

    def envelope(self) -> tuple[Floats, Floats]:
        """Return ``(lower, upper)``: row i bounds the path from ``t[i]`` to ``t[i + 1]``."""
        reach = self.eps if self.w.ndim == 1 else self.eps[:, None]
        return self.w[:-1] - reach, self.w[:-1] + reach

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each component with its envelope, and return the axes."""
        ax = axes(ax, "time", "W")
        lower, upper = (np.atleast_2d(side.T) for side in self.envelope())
        for w, low, high in zip(np.atleast_2d(self.w.T), lower, upper, strict=True):
            (line,) = ax.plot(self.t, w, lw=1)
            ax.stairs(high, self.t, baseline=low, fill=True, color=line.get_color(), alpha=0.2)
        ax.use_sticky_edges = False
        ax.autoscale_view()
        return ax

    def __repr__(self) -> str:
        end = np.array2string(np.asarray(self.w[-1]), precision=4, threshold=6)
        return f"BrownianPath({len(self.eps):,} steps to t = {self.t[-1]:g}, ending at w = {end})"


def path_of_equal_steps(rng: Generator, t_max: float, eps: float, dim: int | None) -> BrownianPath:
    eps = float(checked_eps(_checks.real("eps", eps)))
    width = 1 if dim is None else checked_dim(dim)
    _checks.fits_in_memory(t_max / eps**2 * (width + 2) * 24 * (width + 2), "raise eps")
    ends, dw = zip(*equal_steps(rng, t_max, eps, width), strict=True)
    t = np.concatenate([[0.0], *ends])
    w = np.concatenate([np.zeros((1, width)), *dw]).cumsum(axis=0)
    return BrownianPath(t, w[:, 0] if dim is None else w, np.full(len(t) - 1, eps))


def path_by_rule(steps: Stream, rule: Callable[[float, Any], float], t_max: float) -> BrownianPath:
    t, w, sizes = [steps.t], [steps.w], []
    while steps.t < t_max:
        steps.eps = rule(steps.t, copy(steps.w))
        sizes.append(steps.eps)
        next(steps)
        t.append(steps.t)
        w.append(steps.w)
        if len(t) % _PACE_CHECK == 0:
            covered = t[-1] - t[-_PACE_CHECK]
            if (t_max - t[-1]) * _PACE_CHECK > covered * _MAX_RULE_STEPS:
                raise ValueError(
                    f"eps is so small near t = {t[-1]:.6g} that the path would take over "
                    f"{_MAX_RULE_STEPS:.0e} steps; keep it above a floor"
                )
    return BrownianPath(np.array(t), np.array(w), np.array(sizes))
