"""The scheme "srk": weak order two without derivatives, for any step that is round and Brownian.

With a = f(y, t), a step (dt, X) and the kappa of its law (see `_step_law.py`),

    y' = y + a dt + G X + kappa dt (f(stage, t + dt / (2 kappa)) - a),
    stage = y + a dt / (2 kappa) + G X.

A Gaussian step has kappa = 1/2, and this is Heun's scheme. A Root step is short when X is large, so
its kappa is smaller, and its stage lies past its end. That is all for a constant G. If G varies,
`_varying_noise.py` gives a better G X for y', and a shift that moves the stage by shift / kappa.
"""

from typing import NamedTuple

from .._compilation._vectorise import each, where
from .._draw._increment import Size
from .._draw._laws import GAUSSIAN, UNIFORM
from .._lanes._program import lane_pass
from .._types import Floats
from ._evaluator import Start
from ._stages import Expected, Stages, Trial
from ._step_law import StepLaw
from ._varying_noise import VaryingNoise

# A correction over this many times that expected is dropped. Fewer would drop some sound ones.
_WILD = 8.0


class _Stage(NamedTuple):
    y: Floats  # (d, k)
    t: Floats
    weight: Floats  # kappa dt
    stretch: Floats  # 1 / (2 kappa)


def add_second_order(stages: Stages) -> None:
    program, evaluator, step = stages.program, stages.evaluator, stages.step
    start, rows = evaluator.start, evaluator.rows
    stage = _Stage(rows(len(start.y)), rows(), rows(), rows())
    kick = evaluator.noise.times(program, step.dw)
    varying = VaryingNoise(stages) if evaluator.noise_varies else None
    better_kick = varying.add_kick(kick) if varying else kick
    program.add(_aim, start, stages.law, stages.size, kick, better_kick, step, stage)
    if varying:
        varying.add_shift(stage.stretch, stage.y)
    drift = stages.drift_at(stage.y, stage.t)
    if varying:
        varying.add_change_of_ito_drift(stage.y, stage.t, drift)
    if stages.expected and stages.law.noise_dim > 1:
        noise = evaluator.noise_sizes(program)
        program.add(_drop_if_wild, start.drift, drift, stages.expected, noise, stage.weight)
    program.add(_correct, start.drift, drift, stage.weight, step.moved)


def stage_time(law: StepLaw) -> tuple[float, float]:
    """Return how far ahead the stage may be, over eps**2: for a uniform and for a rim step."""
    return law.max_time / (2 * law.uniform.kappa), law.rim_time / (2 * law.rim.kappa)


@lane_pass
def _aim(
    n: int,
    start: Start,
    law: StepLaw,
    size: Size,
    kick: Floats,
    better_kick: Floats,
    step: Trial,
    stage: _Stage,
) -> None:
    """moved = y + a dt + better_kick, and the stage as in the module's formula with kick = G X.

    The kicks are (d, k).
    """
    uniform, rim = law.uniform.kappa, law.rim.kappa
    uniform_stretch, rim_stretch = 0.5 / uniform, 0.5 / rim
    for k in each(n):
        is_gaussian, is_uniform = size.law[k] == GAUSSIAN, size.law[k] == UNIFORM
        stretch = where(is_gaussian, 1.0, where(is_uniform, uniform_stretch, rim_stretch))
        stage.stretch[k] = stretch
        stage.weight[k] = step.dt[k] * where(is_gaussian, 0.5, where(is_uniform, uniform, rim))
        stage.t[k] = where(is_gaussian, step.later[k], start.t[k] + stretch * step.dt[k])
    for i in range(len(kick)):
        for k in each(n):
            y, by_drift = start.y[i, k], start.drift[i, k] * step.dt[k]
            step.moved[i, k] = y + (by_drift + better_kick[i, k])
            stage.y[i, k] = y + (by_drift * stage.stretch[k] + kick[i, k])


@lane_pass
def _drop_if_wild(
    n: int, first: Floats, at_stage: Floats, expected: Expected, noise: Floats, weight: Floats
) -> None:
    """weight = 0 where the correction to a component with noise is far over that expected.

    Several noises can take a stage where no probe has looked, as into the core of a particle. Its
    force would throw the path far away. Euler's step ends there instead, and short steps lead out.
    All but `weight` are (d, k).
    """
    for i in range(len(first)):
        for k in each(n):
            most = _WILD * expected.share * expected.spread[i, k]
            correction = weight[k] * abs(at_stage[i, k] - first[i, k])
            weight[k] = where((correction > most) & (noise[i, k] > 0), 0.0, weight[k])


@lane_pass
def _correct(n: int, first: Floats, at_stage: Floats, weight: Floats, moved: Floats) -> None:
    """moved += weight (f at the stage - f at the start). All but `weight` are (d, k)."""
    for i in range(len(moved)):
        for k in each(n):
            moved[i, k] += weight[k] * (at_stage[i, k] - first[i, k])
