"""Tables of the coefficients that depend on time, and how close they must be."""

from dataclasses import replace

import numpy as np

from .._callbacks._callback import Callback
from .._curve._curve import Curve
from .._curve._fit import Tolerance
from .._curve._spans import NO_KNOTS, Recipe
from .._scales._problem import Scales

# A drift counts as mild up to this many extents in a span, which is four times as fast as a path
# typically moves. Steps stop before a larger one grows much, since its bound would shorten them.
_MILD = 16.0
# Over a span, a drift's table may be off by this share of a wall's margin, or this share of itself.
_DRIFT_SHARE, _DRIFT_RTOL = 1 / 16, 1e-10
_VARIANCE_RTOL = 1e-9
# The share of a wall's margin by which one cell may spoil a rate's integral. It spares the many
# short cells beside a pole a precision that would not show.
_CELL_SHARE = 1 / 256
# Tables for each path serve just once, so they are this much looser: only as close as delta needs.
_LOOSER_PER_PATH = 128


def drift_curve(drift: Callback, scales: Scales, runs_on: bool) -> Curve:
    """If it `runs_on`, steps pass over mild jumps instead of landing on them."""
    atol = scales.margin / scales.span * _DRIFT_SHARE
    recipe = _rate(drift, scales, Tolerance(atol, _DRIFT_RTOL), scales.extent)
    return Curve(replace(recipe, mild=_MILD * scales.extent / scales.span, runs_on=runs_on))


def mean_curve(mean: Callback, scales: Scales, theta: float) -> Curve:
    """Tabulate the mean of an Ornstein-Uhlenbeck process, which acts as the drift theta * mean."""
    time = min(1 / theta, scales.longest - scales.t0)
    recipe = _rate(mean, scales, Tolerance(scales.margin * _DRIFT_SHARE, 0.0), scales.extent * time)
    return Curve(
        replace(recipe, mild=abs(scales.centre) + _MILD * scales.extent * time / scales.span)
    )


def variance_curve(sigma: Callback, scales: Scales) -> Curve:
    rtol = min(_VARIANCE_RTOL, scales.margin / scales.extent)
    recipe = _rate(sigma, scales, Tolerance(scales.margin**2 / scales.span, rtol), scales.extent**2)
    return Curve(replace(recipe, transform=np.square))


def _rate(function: Callback, scales: Scales, close: Tolerance, scale: float) -> Recipe:
    looser = _LOOSER_PER_PATH if function.per_path else 1
    area = _CELL_SHARE * scale * scales.margin / scales.extent
    tolerance = Tolerance(looser * close.atol, looser * close.rtol, 0.0, looser * area)
    return Recipe(function, scales, tolerance, NO_KNOTS, is_rate=True, scale=scale)
