"""Measuring the bias from eps or layer by comparing three levels, each twice as fine as the last.

The model is mean(h) = truth + A h**p. The order p is 4 for smooth coefficients, 2 beside reflecting
walls and 1 at a jump in the noise, so it is not assumed: every order that the three means allow is
tried, and the worst counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats

_ORDERS = np.array([1.0, 1.5, 2.0, 3.0, 4.0])
# An order is ruled out if the means miss it by this many standard errors.
_RULED_OUT = 2.5
# A term of high order may hide one of lower order that matters on the finest level. So the bias is
# at least what the two finest levels show at order 2.
_LEAST_RATIO = 4.0
# For the same reason, this share of an extrapolation counts as bias that is left.
_DOUBT = 0.25


class Level(NamedTuple):
    """Arrays over the points."""

    value: Floats
    standard_error: Floats
    bias: Floats | float = 0.0  # the estimated size of that which is left in `value`

    @property
    def total_error(self) -> Floats:
        return np.hypot(self.standard_error, self.bias)

    def where(self, points: Bools, otherwise: "Level") -> "Level":
        return Level(*(np.where(points, a, b) for a, b in zip(self, otherwise, strict=True)))


class PowerLaws:
    """The model, fitted to three independent levels for each of the orders at once.

    The levels come coarsest first, each `ratio` times as fine as the last. Weights have the axes
    order, level and point.

    Attributes
    ----------
    for_slope, for_truth
        The weights of the means that give A and the truth, by least squares.
    misfit, allowed
        For each order and point: the squared distance from the means, in standard errors, and
        whether that leaves the order possible.
    """

    def __init__(self, levels: Sequence[Level], ratio: float, orders: Floats) -> None:
        self._values = np.array([level.value for level in levels])
        errors = np.array([level.standard_error for level in levels])
        self._errors = np.maximum(
            errors, 1e-3 * errors.max(axis=0) + 1e-15 * np.abs(self._values[2]) + 1e-100
        )
        weights = (self._errors.max(axis=0) / self._errors) ** 2
        size = np.array([ratio**2, ratio, 1.0])[:, None] ** orders[:, None, None]
        centre = (weights * size).sum(axis=1, keepdims=True) / weights.sum(axis=0)
        spread = (weights * (size - centre) ** 2).sum(axis=1, keepdims=True)
        for_mean = weights / weights.sum(axis=0)
        self.for_slope = weights * (size - centre) / spread
        self.for_truth = for_mean - centre * self.for_slope
        fitted = self.applied(for_mean) + self.applied(self.for_slope)[:, None] * (size - centre)
        self.misfit = (((self._values - fitted) / self._errors) ** 2).sum(axis=1)
        self.allowed = self.misfit <= _RULED_OUT**2

    def applied(self, weights: Floats) -> Floats:
        return (weights * self._values).sum(axis=-2)

    def noise(self, weights: Floats) -> Floats:
        return np.sqrt(((weights * self._errors) ** 2).sum(axis=-2))


class Comparison:
    """Three independent levels, coarsest first."""

    def __init__(self, levels: Sequence[Level]) -> None:
        self._levels, self._laws = levels, PowerLaws(levels, 2.0, _ORDERS)
        self._fits = self._laws.allowed.any(axis=0)

    def _size(self, weights: Floats) -> Floats:
        """Return the size of a combination of the means, less what its noise adds on average."""
        return np.sqrt(
            np.maximum(self._laws.applied(weights) ** 2 - self._laws.noise(weights) ** 2, 0.0)
        )

    def bias(self, level: int = 2) -> Floats:
        """Return the size of the bias on the finest level, or on the one before."""
        growth = 2.0 ** ((2 - level) * _ORDERS[:, None])
        by_order = np.where(self._laws.allowed, growth * self._size(self._laws.for_slope), 0.0).max(
            axis=0
        )
        last = self._size(np.array([[0.0], [1.0], [-1.0]]))
        # Where no order fits, levels that converge faster than any are given order 2, and others 1.
        is_quick = self._size(np.array([[1.0], [-1.0], [0.0]])) > _LEAST_RATIO * last
        ratio = np.where(self._fits | is_quick, _LEAST_RATIO, 2.0)
        return np.maximum(by_order, last * ratio ** (2 - level) / (ratio - 1))

    def best(self) -> Level:
        """Return the finest level, or Richardson's extrapolation where that has less error.

        The coarsest level only helps to find the order, since it follows the model least.
        """
        plain = self._levels[2]._replace(bias=self.bias())
        step = 1 / (2 ** _ORDERS[:, None] - 1)
        weights = np.stack([0 * step, -step, 1 + step], axis=1)
        chosen = weights[self._laws.misfit.argmin(axis=0), :, 0].T
        value = self._laws.applied(chosen)
        others = np.where(self._laws.allowed, np.abs(self._laws.applied(weights) - value), 0.0).max(
            axis=0
        )
        correction = np.maximum(np.abs(value - plain.value), plain.bias)
        extrapolated = Level(value, self._laws.noise(chosen), others + _DOUBT * correction)
        pays = self._fits & (extrapolated.total_error < plain.total_error)
        return extrapolated.where(pays, plain)
