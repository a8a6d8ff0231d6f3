"""The constants of a step's law, on which its size and the weights of "srk" depend.

For a round Brownian step (dt, X) with m noises, let c = E|X|**4 / (2 m (m + 2)). That is the mean
of the integral of W_1**2 over the step.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._barrier._radial import radial_barrier
from .._compilation._jit import require_compiler
from .._draw._laws import LADDER, RIM, UNIFORM, step_laws
from .._stream._steps import gaussian_ratio


class Weights(NamedTuple):
    """For one law, at eps 1. A Gaussian step then lasts 1."""

    kappa: float  # c / E[dt X_1**2]
    spread: float  # c / E[dt]
    delay: float  # E[dt**2] / (2 E[dt])


GAUSSIAN_WEIGHTS = Weights(0.5, 0.5, 0.5)


class StepLaw(NamedTuple):
    """The steps of one walk. Times are in units of eps**2.

    Attributes
    ----------
    is_root
        If not, all steps are Gaussian, and so short that their noise is sure to stay within eps.
    rim_time
        The longest that a rim step lasts, or 0 if there are none.
    """

    noise_dim: int
    is_root: bool
    mean_time: float
    max_time: float
    rim_time: float = 0.0
    uniform: Weights = GAUSSIAN_WEIGHTS
    rim: Weights = GAUSSIAN_WEIGHTS


def gaussian_steps(m: int) -> StepLaw:
    require_compiler()
    time = 1 / float(gaussian_ratio.py_func(m))
    return StepLaw(m, False, time, time)


@cache
def root_steps(m: int) -> StepLaw:
    times = step_laws(m).max_time
    law = StepLaw(m, True, 1 / (m + 2), float(times[UNIFORM]), uniform=_weights(UNIFORM, m))
    if len(times) <= RIM:
        return law
    return law._replace(rim_time=float(times[RIM]), rim=_weights(RIM, m))


def _weights(law: int, m: int) -> Weights:
    """Use quadrature over the radius, with nodes that crowd at the steep rim."""
    power = LADDER[law - UNIFORM][0] * m
    nodes, weights = np.polynomial.legendre.leggauss(200)
    root = (nodes + 1) / 2
    radius, weights = (1 - root**4) ** (1 / power), 2 * weights * root**3
    dt = radial_barrier(power, m)(radius)
    c, mean_time = weights @ radius**4 / (2 * m * (m + 2)), weights @ dt
    return Weights(
        kappa=float(c * m / (weights @ (dt * radius**2))),
        spread=float(c / mean_time),
        delay=float(weights @ dt**2 / (2 * mean_time)),
    )
