"""Elementary functions as polynomials, which vectorise where the C library's do not.

Each is good to a few units in the last place.
"""

from math import factorial, pi, sqrt

import numpy as np

from .._compilation._jit import device

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_LN2 = _LN2_HIGH + _LN2_LOW
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.float64(sqrt(0.5)).view(np.int64))
_ATANH = tuple(2 / k for k in range(21, 0, -2))
_EXPM1 = tuple(1 / factorial(k) for k in range(13, 0, -1))
_SINE = tuple((-1) ** (k // 2) * (pi / 2) ** k / factorial(k) for k in range(15, 0, -2))


@device
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for i in range(len(coefficients)):
        total = total * x + coefficients[i]
    return total


@device
def log(x: float) -> float:
    """`x` must be positive, finite and not denormal."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (rest - 1) / (rest + 1)
    return np.int32(exponent) * _LN2 + s * _polynomial(_ATANH, s * s)


@device
def log1p(x: float) -> float:
    total = 1 + x
    return log(total) + (x - (total - 1)) / total


@device
def _exp_in_parts(x: float) -> tuple[float, float]:
    """Return a power of two, and r, such that exp(x) = power (1 + r)."""
    shifted = x * (1 / _LN2) + _ROUNDER
    whole = shifted - _ROUNDER
    rest = x - whole * _LN2_HIGH - whole * _LN2_LOW
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return power, rest * _polynomial(_EXPM1, rest)


@device
def exp(x: float) -> float:
    """`x` must lie within 700 of 0."""
    power, rest = _exp_in_parts(x)
    return power * rest + power


@device
def expm1(x: float) -> float:
    """`x` must lie within 700 of 0."""
    power, rest = _exp_in_parts(x)
    return power * rest + (power - 1)


@device
def on_circle(u: float) -> tuple[float, float]:
    """Return the cosine and sine of the angle 2 pi (u - 1/2), for u in [0, 1]."""
    quarter = (u - 0.5) * _polynomial(_SINE, (u - 0.5) ** 2)
    sine, cosine = 2 * quarter * sqrt(1 - quarter * quarter), 1 - 2 * quarter * quarter
    return 1 - 2 * sine * sine, 2 * sine * cosine
