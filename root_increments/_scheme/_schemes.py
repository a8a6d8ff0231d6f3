"""The schemes. Each adds the passes that fill `moved`."""

from math import copysign, sqrt

from .._compilation._jit import device
from .._compilation._vectorise import each
from .._lanes._program import lane_pass
from .._types import Floats
from ._stages import Stages

# Supports lie this share of a step away: near enough to keep inside the step's bound.
_SUPPORT = 0.1


def euler(step: Stages) -> None:
    """Euler-Maruyama, for Ito equations."""
    step.program.add(_euler, step.y, step.drift, step.noise, step.dt, step.dw, step.moved)


def heun(step: Stages) -> None:
    """Heun's predictor and corrector, for Stratonovich equations."""
    predicted, nothing = step.rows(len(step.y)), step.rows(len(step.y), 0)
    step.program.add(_euler, step.y, step.drift, step.noise, step.dt, step.dw, predicted)
    step.inside(predicted, step.later)
    new = step.drift_at(predicted, step.later), step.noise_at(predicted, step.later)
    known, drawn = (step.y, step.drift, step.noise), (step.dt, step.dw, step.dw)
    step.program.add(_corrected, *known, *new, 1.0, nothing, *drawn, step.moved)


def srk_ito(step: Stages) -> None:
    _srk(step, len(step.dw))


def srk_stratonovich(step: Stages) -> None:
    _srk(step, 0)


def _srk(step: Stages, n_columns: int) -> None:
    """Milstein's scheme without derivatives, with a trapezoidal drift.

    It uses the symmetric part of the iterated integrals, (dW dW' - dt I) / 2, which is exact at a
    stopping time. One difference of G along (dt, G dW) gives the first term and G's change in time.
    One along each column of G gives the second, which only Ito equations have.
    """
    points, columns = step.rows(2 + n_columns, len(step.y)), step.rows(len(step.y), n_columns)
    known, drawn = (step.y, step.drift, step.noise), (step.dt, step.dw, step.rows(n_columns))
    step.program.add(_supports, step.t, *known, *drawn, time := step.rows(), points)
    drift = step.drift_at(step.inside(points[0], step.later), step.later)
    noise = step.noise_at(step.inside(points[1], time), time)
    for j in range(n_columns):
        step.column_at(j, step.inside(points[2 + j], step.t), columns)
    step.program.add(_corrected, *known, drift, noise, _SUPPORT, columns, *drawn, step.moved)


@device
def fill_euler(
    n: int, y: Floats, drift: Floats, noise: Floats, dt: Floats, dw: Floats, out: Floats
) -> None:
    for i in range(len(y)):
        for k in each(n):
            out[i, k] = y[i, k] + drift[i, k] * dt[k] + noise[i, 0, k] * dw[0, k]
        for j in range(1, len(dw)):
            for k in each(n):
                out[i, k] += noise[i, j, k] * dw[j, k]


@lane_pass
def _euler(
    n: int, y: Floats, drift: Floats, noise: Floats, dt: Floats, dw: Floats, out: Floats
) -> None:
    fill_euler(n, y, drift, noise, dt, dw, out)


@lane_pass
def _supports(
    n: int,
    t: Floats,
    y: Floats,
    drift: Floats,
    noise: Floats,
    dt: Floats,
    dw: Floats,
    roots: Floats,
    time: Floats,
    points: Floats,
) -> None:
    """Fill in the Euler step, the support along G dW, and any supports along the columns.

    A support on the side of its dW makes the difference's error odd, so it adds no bias.
    """
    fill_euler(n, y, drift, noise, dt, dw, points[0])
    for i in range(len(y)):
        for k in each(n):
            time[k] = t[k] + _SUPPORT * dt[k]
            points[1, i, k] = y[i, k] + _SUPPORT * (points[0, i, k] - y[i, k] - drift[i, k] * dt[k])
    for j in range(len(roots)):
        for k in each(n):
            roots[j, k] = copysign(sqrt(dt[k]), dw[j, k])
        for i in range(len(y)):
            for k in each(n):
                points[2 + j, i, k] = y[i, k] + _SUPPORT * roots[j, k] * noise[i, j, k]


@lane_pass
def _corrected(
    n: int,
    y: Floats,
    drift: Floats,
    noise: Floats,
    new_drift: Floats,
    new_noise: Floats,
    support: float,
    columns: Floats,
    dt: Floats,
    dw: Floats,
    roots: Floats,
    moved: Floats,
) -> None:
    """Take the mean of both ends. `new_noise` comes from the share `support` of the way."""
    weight = 0.5 / support
    for i in range(len(y)):
        for k in each(n):
            moved[i, k] = y[i, k] + 0.5 * (drift[i, k] + new_drift[i, k]) * dt[k]
        for j in range(len(dw)):
            for k in each(n):
                moved[i, k] += (
                    noise[i, j, k] + weight * (new_noise[i, j, k] - noise[i, j, k])
                ) * dw[j, k]
        for j in range(columns.shape[1]):
            for k in each(n):
                moved[i, k] -= weight * roots[j, k] * (columns[i, j, k] - noise[i, j, k])
