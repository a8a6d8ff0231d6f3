"""`solve_barrier`: choose a method for the law and refine until the tolerance is met."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from .. import _checks
from .._compilation._jit import require_compiler
from .._types import Distribution
from ._base import Barrier

if TYPE_CHECKING:
    from ._law import Law


def solve_barrier(
    target: Distribution, *, initial: float | Distribution | None = None, tol: float = 1e-4
) -> Barrier:
    """Find the Root barrier that stops Brownian motion with a given law.

    Parameters
    ----------
    target : scipy.stats distribution
        Frozen, new-style, a mixture or an ``rv_histogram``; continuous or discrete. Its mean
        must be that of the start.
    initial : float or scipy.stats distribution, optional
        Where the Brownian motion starts; 0 by default. A barrier that starts from a law can be
        evaluated but not sampled.
    tol : float
        The largest error of r on the central 99% of the mass, relative to the variance (to the
        squared mean deviation, if the variance is infinite).

    Returns
    -------
    Barrier
        Its `error` is the estimated absolute error. A `RuntimeWarning` says if `tol` was missed.

    Examples
    --------
    >>> from scipy import stats
    >>> print(ri.solve_barrier(stats.norm(0, 0.7))(0.3).round(3))
    0.49
    """
    # scipy.stats takes longer to import than the rest of the package together.
    from ._law import as_law
    from ._refinement import solve_by_obstacle
    from ._symmetric import solve_by_integral_equation

    require_compiler()
    tol = _checks.positive("tol", tol)
    with np.errstate(all="ignore"):
        end = as_law("target", target)
        start = as_law("initial", 0.0 if initial is None else initial)
        _check_pair(end, start)
        variance = end.variance if np.isfinite(end.variance) else end.scale**2
        barrier = solve_by_integral_equation(end, start, tol * variance)
        barrier = barrier or solve_by_obstacle(end, start, tol * variance)
    if not barrier.error <= tol * variance:
        warnings.warn(
            f"solve_barrier missed tol={tol:g}: the estimated error is "
            f"{barrier.error / variance:.1e} of the variance",
            RuntimeWarning,
            stacklevel=2,
        )
    return barrier


def _check_pair(target: Law, initial: Law) -> None:
    if target.scale == 0:
        raise ValueError("target is a single point; give a law with some spread")
    shift = initial.mean - target.mean
    if abs(shift) > 1e-7 * target.scale + 4 * np.spacing(abs(target.mean)):
        raise ValueError(
            f"target has mean {target.mean:.10g} but the start has mean {initial.mean:.10g}; "
            f"shift target by {shift:.10g} with loc=, or pass initial=target.mean()"
        )
