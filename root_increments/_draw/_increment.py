"""From each lane's law and size to a Brownian increment."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from .._barrier._table import locate
from .._compilation._vectorise import each, two_cubics, where
from .._lanes._arithmetic import on_circle
from .._lanes._paths import Lanes, PathState
from .._lanes._program import Program, lane_pass
from .._lanes._rows import Rows
from .._stream._splitmix import to_uniform
from .._stream._steps import NORM_SHRINK
from .._types import Floats, Ints, Words
from ._keyed import DIRECTION, normals, word
from ._laws import CELL_BITS, CELLS, step_laws

_ONE, _TOP = np.uint64(1), np.uint64(63)
# Up to this dimension the increment is a smooth function of one word for each component.
MOST_SMOOTH_DIM = 3


class Size(NamedTuple):
    """The step that each lane is to draw. A Gaussian step lasts eps**2."""

    law: Ints
    eps_squared: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Size":
        return cls(rows.whole(), rows())


class Increment(NamedTuple):
    """A Brownian increment, taken at a stopping time."""

    dt: Floats  # Brownian time, which for an exact process is its own clock's
    dw: Floats  # (m, k)

    @classmethod
    def of(cls, rows: Rows, dim: int) -> "Increment":
        return cls(rows(), rows(dim))


class _Cell(NamedTuple):
    """Where in the tables a word falls."""

    start: Words
    fraction: Floats


# Adds passes that may replace some lanes' random words, (slots, k).
WordSource: TypeAlias = Callable[[Program, Words], None]


def add_draw(
    program: Program,
    lanes: Lanes,
    size: Size,
    increment: Increment,
    more_words: int = 0,
    replace_words: WordSource | None = None,
) -> Words:
    """Add the passes that fill `increment`. Return rows of `more_words` words for other uses."""
    dim, rows = len(increment.dw), lanes.rows
    n_words = dim if dim <= MOST_SMOOTH_DIM else 1
    words = rows(n_words + more_words).view(np.uint64)
    program.add(_fill_words, lanes.seed, lanes.steps, words)
    if replace_words:
        replace_words(program, words)
    radius, cell = rows() if dim > 1 else increment.dw[0], _Cell(rows().view(np.uint64), rows())
    cubics = step_laws(dim).cubics
    program.add(_look_up, words[0], dim == 1, size, cubics, cell, dt=increment.dt, radius=radius)
    if dim > MOST_SMOOTH_DIM:
        program.add(fill_normals, lanes.state, scratch := rows(), increment.dw)
        program.add(_stretch_to, radius, scratch, increment.dw)
    elif dim > 1:
        program.add(_turn, words, radius, increment.dw)
    return words[n_words:]


@lane_pass
def _fill_words(n: int, seed: Words, steps: Ints, words: Words) -> None:
    """words[slot] = 64 random bits, which depend only on the seed, the steps and the slot."""
    for slot in range(len(words)):
        for k in each(n):
            words[slot, k] = word(seed[k], steps[k], slot)


@lane_pass
def _look_up(
    n: int,
    words: Words,
    signed: bool,
    size: Size,
    cubics: Floats,
    cell: _Cell,
    dt: Floats,
    radius: Floats,
) -> None:
    """radius = eps R and dt = eps**2 r(R), where R is the law's quantile at the word.

    The radius rises with the word. If `signed`, it rises from its most negative value.
    """
    for k in each(n):
        mass = words[k]
        if signed:
            mass = (mass << _ONE) ^ ((mass >> _TOP) - _ONE)
        half = mass >> _TOP
        number, cell.fraction[k] = locate(to_uniform(mass ^ (np.uint64(0) - half)), CELL_BITS)
        table = np.uint64(2 * size.law[k]) + half
        cell.start[k] = np.uint64(8) * (table * np.uint64(CELLS) + number)
    for k in range(n):
        radius[k], dt[k] = two_cubics(cubics, cell.start[k], cell.fraction[k])
    for k in each(n):
        eps = sqrt(size.eps_squared[k]) * NORM_SHRINK
        radius[k] *= where(signed & (words[k] >> _TOP == 0), -eps, eps)
        dt[k] *= size.eps_squared[k]


@lane_pass
def _turn(n: int, words: Words, radius: Floats, dw: Floats) -> None:
    """dw (2 or 3, k) = radius times a uniform direction, from its angle and its height."""
    if len(dw) == 3:
        for k in each(n):
            height = 2 * to_uniform(words[2, k]) - 1
            dw[2, k] = radius[k] * height
            radius[k] *= sqrt(1 - height * height)
    for k in each(n):
        cosine, sine = on_circle(to_uniform(words[1, k]))
        dw[0, k], dw[1, k] = radius[k] * cosine, radius[k] * sine


@lane_pass
def fill_normals(n: int, paths: PathState, scratch: Floats, dw: Floats) -> None:
    """dw (m, k) = independent standard normals."""
    for j in range(0, len(dw), 2):
        first, second = dw[j], dw[j + 1] if j + 1 < len(dw) else scratch
        for k in each(n):
            first[k], second[k] = normals(paths.seed[k], paths.steps[k], DIRECTION + j)


@lane_pass
def _stretch_to(n: int, radius: Floats, scratch: Floats, dw: Floats) -> None:
    """dw (m, k) = radius dw / |dw|."""
    for k in each(n):
        scratch[k] = 1e-300
    for j in range(len(dw)):
        for k in each(n):
            scratch[k] += dw[j, k] * dw[j, k]
    for k in each(n):
        radius[k] /= sqrt(scratch[k])
    for j in range(len(dw)):
        for k in each(n):
            dw[j, k] *= radius[k]
