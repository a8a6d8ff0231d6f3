"""An exact process in a given dimension: its parameters, its scales and its tables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._callbacks._callback import Callback
from .._callbacks._per_path import FIRST_PATH
from .._curve._curve import Curve
from .._curve._fit import Tolerance
from .._curve._spans import NO_KNOTS, Recipe
from .._lanes._paths import Lanes, Parameters
from .._lanes._program import Program
from .._scales._problem import Scales
from .._types import Floats
from ._dynamics import Arithmetic, Geometric, MeanReverting, TimeDependent
from ._motion import norm

DynamicsFactory: TypeAlias = Callable[[Program, Lanes, Floats], Arithmetic]
# A drift, in lengths over the span, which is four times as long as a path needs to cover one.
_MILD = 16.0
# The share of a wall's margin by which one cell may spoil a rate's integral. It spares the many
# short cells beside a pole a precision that would not show.
_CELL_SHARE = 1 / 256


@dataclass
class Model:
    """Parameters have the path axis last. `drift` and `sigma` are the functions of time, if any."""

    kind: type[Arithmetic]
    parameters: Parameters
    drift: Callback | None = None
    sigma: Callback | None = None

    @property
    def dim(self) -> int:
        return len(self.parameters["scale"])

    @property
    def noise_dim(self) -> int:
        p = self.parameters
        return p["matrix"].shape[1] if "matrix" in p else self.dim

    @property
    def lengths(self) -> dict[str, int]:
        """The number of paths that each argument has values for."""
        names = {
            "drift": "mu" if self.kind is Geometric else "drift",
            "theta": "theta",
            "mean": "mean",
        }
        varied = ((name, v.shape[-1]) for name, v in self.parameters.items() if v.shape[-1] > 1)
        return {names.get(name, "sigma"): length for name, length in varied}

    @property
    def repels(self) -> bool:
        return self.kind is MeanReverting and bool(self.parameters["theta"].min() < 0)

    @property
    def has_drift(self) -> bool:
        steady = self.kind in (Geometric, MeanReverting) or self.drift is not None
        return steady or bool(self.parameters["drift"].any())

    @property
    def has_round_noise(self) -> bool:
        p = self.parameters
        if "matrix" not in p:
            return self.kind is not Geometric and bool((p["scale"] == p["scale"][:1]).all())
        return self.kind is not Geometric and bool(
            np.allclose((p["volatility"] ** 2).mean(axis=0), p["largest"] ** 2, 1e-12, 0)
        )

    def dynamics(self, scales: Scales, bounces: bool = False) -> DynamicsFactory:
        if not (self.drift or self.sigma):
            return self.kind
        drift = variance = None
        if self.drift:
            recipe = _rate(
                self.drift, scales, scales.margin / scales.span / 16, 1e-10, scales.extent, None
            )
            # Landing on a jump costs more steps than a loose bound does. Steps to a plane and to a
            # mirror need a tight one.
            runs_on = self.dim == 1 and not bounces
            drift = Curve(
                replace(recipe, mild=_MILD * scales.extent / scales.span, runs_on=runs_on)
            )
        if self.sigma:
            tolerance = scales.margin**2 / scales.span, min(1e-9, scales.margin / scales.extent)
            variance = Curve(_rate(self.sigma, scales, *tolerance, scales.extent**2, np.square))
        return partial(TimeDependent, drift, variance)

    def typical(self, t0: float, x: Floats, length: float, horizon: float) -> tuple[float, float]:
        """Return a typical size of the noise and of the drift, at the first start `x`."""
        p = self.parameters
        noise, velocity = p["volatility"], p["drift"]
        if self.kind is Geometric:
            noise, velocity = x * noise, x * velocity
        if self.kind is MeanReverting:
            velocity = p["theta"] * (p["mean"] - x)
        if noise.size == velocity.size == 1:  # the common case, kept quick for small calls
            sizes = noise.item(), abs(velocity.item())
        else:
            sizes = float(noise.max(axis=0).mean()), float(norm(velocity).mean())
        return (
            self._looking_ahead(t0, sizes, length, horizon) if self.drift or self.sigma else sizes
        )

    def _looking_ahead(
        self, t0: float, constants: tuple[float, float], length: float, horizon: float
    ) -> tuple[float, float]:
        """Either function may start at 0, so look on until `length` would be covered."""
        elapsed = 2.0 ** np.arange(-70.0, 70.0)
        elapsed = horizon * elapsed[:70] if np.isfinite(horizon) else elapsed
        sizes = []
        for function, power, constant in zip(
            (self.sigma, self.drift), (0.5, 1.0), constants, strict=True
        ):
            size = np.full(elapsed.shape, constant)
            if function:
                size = norm(
                    np.atleast_2d(function.lenient(t0 + 0.77 * elapsed, path_index=FIRST_PATH))
                )
            gains = np.nan_to_num(size, posinf=0.0) ** (1 / power) * elapsed / 2
            sizes.append(np.cumsum(gains) ** power)
        # If it never is, what counts is the time by which most of the moving is done.
        covered = sizes[0] + sizes[1]
        at = int(np.searchsorted(covered, min(length, 0.9 * covered[-1])))
        return float(sizes[0][at] / elapsed[at] ** 0.5), float(sizes[1][at] / elapsed[at])


def _rate(
    function: Callback,
    scales: Scales,
    atol: float,
    rtol: float,
    scale: float,
    transform: Callable[[Floats], Floats] | None,
) -> Recipe:
    """Tables for each path are only as close as delta needs, since each serves just once."""
    looser = 128 if function.per_path else 1
    area = _CELL_SHARE * scale * scales.margin / scales.extent
    tolerance = Tolerance(looser * atol, looser * rtol, 0.0, looser * area)
    return Recipe(function, scales, tolerance, NO_KNOTS, transform, is_rate=True, scale=scale)
