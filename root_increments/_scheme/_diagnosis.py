"""Find out why a step gave a value that is not finite."""

from typing import Any

import numpy as np

from .._types import Floats
from ._step import Scheme, Step
from ._system import System

_OVERFLOWING = 1e30


class _Strict(System):
    def __init__(self, inner: System, start: float) -> None:
        self._inner, self.noise_dim, self._start = inner, inner.noise_dim, start

    def check(self, name: str, values: Floats, y: Floats, t: Any) -> Floats:
        if np.isfinite(values).all():
            return values
        if not np.abs(y).max() < _OVERFLOWING:
            raise blow_up(self._start)
        found = "NaN" if np.isnan(values).any() else "an infinite value"
        raise ValueError(
            f"{name} returned {found} at t = {float(np.ravel(t)[0]):.6g}, y = {np.ravel(y)}; "
            "if y has left the region where it is defined, give solve_sde a domain"
        )

    def drift(self, y: Floats, t: Any) -> Floats:
        return self.check("f", self._inner.drift(y, t), y, t)

    def noise(self, y: Floats, t: Any) -> Floats:
        return self.check("G", self._inner.noise(y, t), y, t)


def blow_up(t: float) -> ValueError:
    return ValueError(
        f"the solution blows up near t = {t:.6g}; end tspan sooner, or if the equation is only "
        "stiff, give a smaller eps"
    )


def explain(system: System, scheme: Scheme, step: Step) -> ValueError:
    """Repeat one path's step, watching f and G."""
    start = float(np.ravel(step.t)[0])
    strict = _Strict(system, start)
    try:
        strict.check("f", step.drift, step.y, step.t)
        strict.check("G", step.noise, step.y, step.t)
        if np.isnan(scheme(strict, step)).any() and np.abs(step.y).max() < _OVERFLOWING:
            return ValueError(f"method returned NaN at t = {start:.6g}")
    except ValueError as error:
        return error
    return blow_up(start)
