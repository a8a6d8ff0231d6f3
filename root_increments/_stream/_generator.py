"""`RootGenerator`: NumPy's generator with Root increments added."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import _checks
from .._barrier._base import Barrier, Increments
from .._barrier._radial import ball_barrier, checked_dim
from .._types import Seed, Values
from ._fill import step_from_uniform
from ._increments import SAFE_EPS_HIGH, SAFE_EPS_LOW, draw_increments, draw_plain
from ._paths import BrownianPath, Stream, path_by_rule, path_of_equal_steps

_TABLE, _MAX_TIME = ball_barrier(1)._table, ball_barrier(1).max_time
_REALS = (float, np.float64, int)
_FLOAT64 = np.float64
_new_tuple = tuple.__new__


class RootGenerator(np.random.Generator):
    """A `numpy.random.Generator` that also draws bounded Brownian increments.

    Every inherited method gives NumPy's own values. Build one with `default_rng`, or from any
    BitGenerator.

    Examples
    --------
    >>> rng = ri.RootGenerator(np.random.SFC64(1))
    >>> normals, steps = rng.normal(size=3), rng.increments(0.1, size=3)
    """

    def increments(
        self,
        eps: ArrayLike = 1.0,
        size: int | tuple[int, ...] | None = None,
        *,
        dim: int | None = None,
        max_dt: ArrayLike | None = None,
        barrier: Barrier | None = None,
        dtype: DTypeLike = np.float64,
        out: tuple[NDArray[np.floating], NDArray[np.floating]] | None = None,
    ) -> Increments:
        """Draw exact Brownian increments with ``|dw| <= eps`` and ``dt <= eps**2 * max_time``.

        The whole path between the two ends stays within `eps` of its start.

        Parameters
        ----------
        eps : float or array_like
            The size of each step.
        size : int or tuple of ints, optional
            The shape of `dt`. By default, that of `eps` and `max_dt` broadcast together.
        dim : int, optional
            Draw `dw` uniformly in a ball of this dimension, on a new last axis.
        max_dt : float or array_like, optional
            A step that could run past this time ends exactly on it, or sooner only once
            ``|dw| >= eps / 2``. It is still an exact Brownian increment.
        barrier : Barrier, optional
            Draw ``dw / eps`` from this barrier's law; the bounds are then its `support` and
            `max_time`. A step that `max_dt` might cut short does not follow that law.
        dtype : dtype
            float64 or float32.
        out : pair of ndarrays, optional
            C-contiguous arrays to hold `dt` and `dw`.

        Examples
        --------
        >>> dt, dw = ri.default_rng(1).increments(0.1, size=1000)
        >>> bool(abs(dw).max() <= 0.1)
        True
        """
        # A plain call has no time for the general checks.
        if (
            dim is barrier is out is None
            and dtype is _FLOAT64
            and type(eps) in _REALS
            and SAFE_EPS_LOW < eps < SAFE_EPS_HIGH  # type: ignore[operator]
            and (max_dt is None or (type(max_dt) in _REALS and eps * eps * _MAX_TIME <= max_dt))  # type: ignore[operator]
        ):
            if size is None:
                return _new_tuple(Increments, step_from_uniform(_TABLE, self.random(), eps + 0.0))  # type: ignore[operator]
            if type(size) is int and size > 0:
                return draw_plain(self, eps, size)  # type: ignore[arg-type]
        return draw_increments(self, eps, size, dim, max_dt, barrier, dtype, out)

    def stream(
        self, eps: float, *, t0: float = 0.0, t_max: float = np.inf, dim: int | None = None
    ) -> Stream:
        """Iterate over the steps of one path from `t0` until it lands on `t_max`.

        Set the stream's `eps` between steps to adapt their size.

        Examples
        --------
        >>> steps = ri.default_rng(1).stream(0.1, t_max=1.0)
        >>> for dt, dw in steps:
        ...     steps.eps = 0.05 + 0.1 * abs(steps.w)
        >>> steps.t
        1.0
        """
        return Stream(self.increments, eps, t0, t_max, dim)

    def brownian_path(
        self, t_max: float, eps: float | Callable[..., float], *, dim: int | None = None
    ) -> BrownianPath:
        """Sample a path on [0, `t_max`] with an envelope that it is certain to stay in.

        `eps` is a number, or a rule ``eps(t, w)`` that is asked before each step.

        Examples
        --------
        >>> path = ri.default_rng(1).brownian_path(1.0, 0.05)
        >>> lower, upper = path.envelope()
        >>> bool(lower.min() <= path.w.min() <= path.w.max() <= upper.max())
        True
        """
        t_max = _checks.positive("t_max", t_max)
        if callable(eps):
            return path_by_rule(self.stream(1.0, t_max=t_max, dim=dim), eps, t_max)
        return path_of_equal_steps(self, t_max, eps, dim)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.bit_generator,)


def default_rng(seed: Seed = None) -> RootGenerator:
    """Make a `RootGenerator` from anything that `numpy.random.default_rng` takes.

    Given a Generator, a BitGenerator, a RandomState or `numpy.random` itself, the result shares
    its state.

    Examples
    --------
    >>> ri.default_rng(7).normal() == np.random.default_rng(7).normal()
    True
    """
    if isinstance(seed, RootGenerator):
        return seed
    if type(seed) is int:
        return RootGenerator(np.random.PCG64(seed))
    if seed is np.random:
        return RootGenerator(np.random.get_bit_generator())  # type: ignore[attr-defined]
    if isinstance(seed, np.random.RandomState):  # NumPy itself takes one only from 2.2 on
        return RootGenerator(seed._bit_generator)
    return RootGenerator(np.random.default_rng(seed).bit_generator)


def as_generator(name: str, seed: Seed) -> RootGenerator:
    """As `default_rng`, with errors that name the argument."""
    try:
        return default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must be a Generator or a seed of at least 0: {error}") from None


def eps_for(
    *, mean_dt: ArrayLike | None = None, max_dt: ArrayLike | None = None, dim: int = 1
) -> Values:
    """Return the `eps` whose steps last `mean_dt` on average, or `max_dt` at most.

    Give one of the two.

    Examples
    --------
    >>> ri.eps_for(mean_dt=3.0)
    3.0
    """
    dim = checked_dim(dim)
    if (mean_dt is None) == (max_dt is None):
        raise ValueError("give exactly one of mean_dt and max_dt")
    if max_dt is None:
        eps = np.sqrt(_checks.positive_array("mean_dt", mean_dt) * (dim + 2))
    else:
        eps = np.sqrt(_checks.positive_array("max_dt", max_dt) / ball_barrier(dim).max_time)
        eps = eps * (1 - 2.0**-51)  # so that rounding cannot carry a step past max_dt
    return eps if eps.ndim else float(eps)
