"""The heat kernel between two spheres about the origin, in logarithms."""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from .._types import Floats

_DEBYE_FROM_ORDER = 12.0
_DEBYE_TERMS = 12


def log_heat_kernel(dim: int, t: Floats, x: Floats, gap: Floats) -> Floats:
    """Log density at radius `x` of Brownian motion started uniformly at radius `x + gap`."""
    spread = -0.5 * dim * np.log(2 * np.pi * t) - gap**2 / (2 * t)
    return spread + _log_sphere_mean(dim, x * (x + gap) / t)


def _log_sphere_mean(dim: int, z: Floats) -> Floats:
    """Log of the mean of exp(z (cos(angle) - 1)) over the unit sphere."""
    if dim == 1:
        return np.log1p(np.exp(-2 * z)) - np.log(2)
    order = dim / 2 - 1
    z = np.maximum(z, 1e-16)
    return special.gammaln(order + 1) + order * np.log(2 / z) + _log_scaled_bessel(order, z)


def _log_scaled_bessel(order: float, z: Floats) -> Floats:
    """Return log(I_order(z) exp(-z)), also where `scipy.special.ive` underflows or gives up."""
    if order < _DEBYE_FROM_ORDER:
        hankel = -0.5 * np.log(2 * np.pi * z) - (4 * order**2 - 1) / (8 * z)
        return np.where(z < 1e8, np.log(special.ive(order, np.minimum(z, 1e8))), hankel)
    root = np.hypot(order, z)
    exponent = order**2 / (root + z) - order * np.arcsinh(order / z)
    return exponent - 0.5 * np.log(2 * np.pi * root) + np.log(_debye_series(order)(order / root))


@cache
def _debye_series(order: float) -> Polynomial:
    """Sum Debye's polynomials for large orders (DLMF 10.41.3 and 10.41.9)."""
    p = Polynomial([0.0, 1.0])
    term = total = Polynomial([1.0])
    for _ in range(_DEBYE_TERMS):
        term = (p**2 * (1 - p**2) * term.deriv() / 2 + ((1 - 5 * p**2) * term).integ() / 8) / order
        total = total + term
    return total
