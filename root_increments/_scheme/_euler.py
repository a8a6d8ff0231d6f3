"""The Euler-Maruyama scheme, for Ito equations."""

from .._types import Floats
from ._step import Step
from ._system import System, apply


def euler(system: System, step: Step) -> Floats:
    moved = apply(step.noise, step.dw)
    moved += step.drift * step.dt
    moved += step.y
    return moved
