"""What a scheme declares, and the schemes of first order."""

from collections.abc import Callable
from typing import NamedTuple

from .._compilation._jit import device
from .._compilation._vectorise import each
from .._lanes._program import lane_pass
from .._types import Floats
from ._evaluator import Coefficients
from ._stages import Stages, Trial
from ._supports import Supports


class Scheme(NamedTuple):
    add_step: Callable[[Stages, Supports | None], None]  # adds the passes that fill `moved`
    uses_supports: bool = False
    converts: bool = False  # whether it turns a Stratonovich equation into Ito's
    calls_python: bool = False
    stays_in_reach: bool = True  # whether its stages lie where the step itself could end


def add_euler(stages: Stages, supports: Supports | None) -> None:
    """Euler-Maruyama, for Ito equations."""
    stages.program.add(_euler, stages.evaluator.start, stages.step, stages.step.moved)


def add_heun(stages: Stages, supports: Supports | None) -> None:
    """Heun's predictor and corrector, for Stratonovich equations."""
    start, step = stages.evaluator.start, stages.step
    stages.program.add(_euler, start, step, predicted := stages.evaluator.rows(len(start.y)))
    stages.program.add(_trapezoid, start, stages.both_at(predicted, step.later), step)


@device
def fill_euler(n: int, start: Coefficients, step: Trial, out: Floats) -> None:
    y, _, drift, noise = start
    for i in range(len(y)):
        for k in each(n):
            out[i, k] = y[i, k] + drift[i, k] * step.dt[k] + noise[i, 0, k] * step.dw[0, k]
        for j in range(1, len(step.dw)):
            for k in each(n):
                out[i, k] += noise[i, j, k] * step.dw[j, k]


@lane_pass
def _euler(n: int, start: Coefficients, step: Trial, out: Floats) -> None:
    """out (d, k) = y + f dt + G dw."""
    fill_euler(n, start, step, out)


@lane_pass
def _trapezoid(n: int, start: Coefficients, end: Coefficients, step: Trial) -> None:
    """moved = y + f dt + G dw, with the means of f and G over both ends."""
    dt, dw, _, moved = step
    for i in range(len(moved)):
        for k in each(n):
            moved[i, k] = start.y[i, k] + (start.drift[i, k] + end.drift[i, k]) / 2 * dt[k]
        for j in range(len(dw)):
            for k in each(n):
                moved[i, k] += (start.noise[i, j, k] + end.noise[i, j, k]) / 2 * dw[j, k]
