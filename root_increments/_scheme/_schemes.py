"""What a scheme declares, and the schemes of first order."""

from collections.abc import Callable
from typing import NamedTuple

from .._compilation._vectorise import each
from .._lanes._program import lane_pass
from .._types import Floats
from ._evaluator import Start
from ._stages import Stages, Trial


class Scheme(NamedTuple):
    add_step: Callable[[Stages], None]  # adds the passes that fill `moved`
    is_second_order: bool = False
    calls_python: bool = False


def add_euler(stages: Stages) -> None:
    """Euler-Maruyama, for Ito equations."""
    add_euler_move(stages, stages.step.moved)


def add_euler_move(stages: Stages, moved: Floats) -> None:
    program, evaluator, step = stages.program, stages.evaluator, stages.step
    program.add(_euler, evaluator.start, step.dt, evaluator.noise.times(program, step.dw), moved)


def add_heun(stages: Stages) -> None:
    """Heun's predictor and corrector, for Stratonovich equations."""
    program, evaluator, step = stages.program, stages.evaluator, stages.step
    kick, predicted = evaluator.noise.times(program, step.dw), evaluator.rows(len(step.moved))
    program.add(_euler, evaluator.start, step.dt, kick, predicted)
    end_drift = stages.drift_at(predicted, step.later)
    end_kick = evaluator.add_noise(program, predicted, step.later).times(program, step.dw)
    program.add(_trapezoid, evaluator.start, kick, end_drift, end_kick, step)


@lane_pass
def _euler(n: int, start: Start, dt: Floats, kick: Floats, moved: Floats) -> None:
    """moved = y + f dt + kick, where kick = G dw. All three are (d, k)."""
    for i in range(len(moved)):
        for k in each(n):
            moved[i, k] = start.y[i, k] + (start.drift[i, k] * dt[k] + kick[i, k])


@lane_pass
def _trapezoid(
    n: int, start: Start, kick: Floats, end_drift: Floats, end_kick: Floats, step: Trial
) -> None:
    """moved = y + f dt + G dw, with the means of f and of the kicks G dw over both ends."""
    for i in range(len(step.moved)):
        for k in each(n):
            by_drift = (start.drift[i, k] + end_drift[i, k]) * step.dt[k]
            step.moved[i, k] = start.y[i, k] + (by_drift + kick[i, k] + end_kick[i, k]) / 2
