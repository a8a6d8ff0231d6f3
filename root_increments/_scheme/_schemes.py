"""The schemes. Each adds the passes that fill `moved`."""

from math import copysign, sqrt

from .._compilation._jit import device
from .._compilation._vectorise import each
from .._lanes._program import lane_pass
from .._lanes._rows import NO_ROWS
from .._types import Floats
from ._evaluator import Coefficients
from ._stages import Stages, Trial

# Supports lie this share of a step away: near enough to keep inside the step's bound.
_SUPPORT = 0.1


def euler(stages: Stages) -> None:
    """Euler-Maruyama, for Ito equations."""
    stages.program.add(euler_step, stages.evaluator.start, stages.step, stages.step.moved)


def heun(stages: Stages) -> None:
    """Heun's predictor and corrector, for Stratonovich equations."""
    program, evaluator, step, _ = stages
    start, predicted = evaluator.start, evaluator.rows(len(step.moved))
    program.add(euler_step, start, step, predicted)
    end = evaluator.add_both(program, stages.inside(predicted, step.later), step.later)
    program.add(_corrected, start, end, 1.0, evaluator.rows(len(start.y), 0), NO_ROWS, step)


def srk_ito(stages: Stages) -> None:
    _srk(stages, len(stages.step.dw))


def srk_stratonovich(stages: Stages) -> None:
    _srk(stages, 0)


def _srk(stages: Stages, n_columns: int) -> None:
    """Milstein's scheme without derivatives, with a trapezoidal drift.

    It uses the symmetric part of the iterated integrals, (dW dW' - dt I) / 2, which is exact at a
    stopping time. One difference of G along (dt, G dW) gives the first term and G's change in time.
    One along each column of G gives the second, which only Ito equations have.
    """
    program, evaluator, step, _ = stages
    start, rows, dim = evaluator.start, evaluator.rows, len(step.moved)
    points, columns, roots, time = (
        rows(2 + n_columns, dim),
        rows(dim, n_columns),
        rows(n_columns),
        rows(),
    )
    program.add(_supports, start, step, roots, time, points)
    drift, noise = stages.drift_at(points[0], step.later), stages.noise_at(points[1], time)
    for j in range(n_columns):
        evaluator.add_column(program, j, stages.inside(points[2 + j], start.t), columns)
    program.add(
        _corrected,
        start,
        Coefficients(points[1], time, drift, noise),
        _SUPPORT,
        columns,
        roots,
        step,
    )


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
def euler_step(n: int, start: Coefficients, step: Trial, out: Floats) -> None:
    """out (d, k) = y + f dt + G dw."""
    fill_euler(n, start, step, out)


@lane_pass
def _supports(
    n: int, start: Coefficients, step: Trial, roots: Floats, time: Floats, points: Floats
) -> None:
    """Fill `points` (2 + m, d, k): the Euler step, the support along G dW, and one for each column.

    A support on the side of its dW makes the difference's error odd, so it adds no bias.
    """
    (y, t, drift, noise), dt = start, step.dt
    fill_euler(n, start, step, points[0])
    for i in range(len(y)):
        for k in each(n):
            time[k] = t[k] + _SUPPORT * dt[k]
            points[1, i, k] = y[i, k] + _SUPPORT * (points[0, i, k] - y[i, k] - drift[i, k] * dt[k])
    for j in range(len(roots)):
        for k in each(n):
            roots[j, k] = copysign(sqrt(dt[k]), step.dw[j, k])
        for i in range(len(y)):
            for k in each(n):
                points[2 + j, i, k] = y[i, k] + _SUPPORT * roots[j, k] * noise[i, j, k]


@lane_pass
def _corrected(
    n: int,
    start: Coefficients,
    end: Coefficients,
    support: float,
    columns: Floats,
    roots: Floats,
    step: Trial,
) -> None:
    """Take the mean of both ends. The noise of `end` comes from the share `support` of the way."""
    (y, _, drift, noise), (dt, dw, _, moved), weight = start, step, 0.5 / support
    for i in range(len(y)):
        for k in each(n):
            moved[i, k] = y[i, k] + 0.5 * (drift[i, k] + end.drift[i, k]) * dt[k]
        for j in range(len(dw)):
            for k in each(n):
                moved[i, k] += (
                    noise[i, j, k] + weight * (end.noise[i, j, k] - noise[i, j, k])
                ) * dw[j, k]
        for j in range(columns.shape[1]):
            for k in each(n):
                moved[i, k] -= weight * roots[j, k] * (columns[i, j, k] - noise[i, j, k])
