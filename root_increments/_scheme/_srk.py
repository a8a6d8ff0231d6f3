"""Milstein's scheme without derivatives, with a trapezoidal drift.

It uses the symmetric part of the iterated integrals, which is exact at a stopping time.
"""

import numpy as np

from .._types import Floats
from ._euler import euler
from ._step import Step
from ._system import System, apply

# Supports lie this share of a step away: near enough to keep inside the step's bound.
_SUPPORT = 0.1


def srk_ito(system: System, step: Step) -> Floats:
    return _srk(system, step, ito=True)


def srk_stratonovich(system: System, step: Step) -> Floats:
    return _srk(system, step, ito=False)


def _srk(system: System, step: Step, ito: bool) -> Floats:
    y, t, drift, noise, dt, dw = step
    predicted = euler(system, step)
    twice_correction = (system.drift(predicted, t + dt) - drift) * dt
    # A support on the side of its dW makes the difference quotient's error odd, so it adds no bias.
    lengths = np.copysign(_SUPPORT * np.sqrt(dt), dw)
    if len(dw) == 1:
        square = dw[0] * dw[0]
        weight = (square - dt if ito else square) / lengths[0]
        twice_correction += _column_change(system, step, 0, lengths[0]) * weight
    else:
        support = y + _SUPPORT * apply(noise, dw)
        twice_correction += apply(system.noise(support, t) - noise, dw) / _SUPPORT
        for j, length in enumerate(lengths if ito else ()):
            twice_correction -= _column_change(system, step, j, length) * (dt / length)
    return predicted + 0.5 * twice_correction


def _column_change(system: System, step: Step, j: int, length: Floats) -> Floats:
    column = step.noise[:, j]
    return system.column(j, step.y + length * column, step.t) - column
