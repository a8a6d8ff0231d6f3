"""Heun's predictor-corrector scheme, for Stratonovich equations."""

from .._types import Floats
from ._euler import euler
from ._step import Step
from ._system import System


def heun(system: System, step: Step) -> Floats:
    predicted, later = euler(system, step), step.t + step.dt
    drift, noise = system.drift(predicted, later), system.noise(predicted, later)
    return 0.5 * (predicted + euler(system, step._replace(drift=drift, noise=noise)))
