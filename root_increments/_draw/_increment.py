"""From each lane's shape and size to a Brownian increment."""

from math import sqrt

import numpy as np

from .._barrier._table import locate
from .._compilation._vectorise import each, two_cubics, where
from .._lanes._arithmetic import on_circle
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass
from .._stream._splitmix import to_uniform
from .._stream._steps import NORM_SHRINK
from .._types import Floats, Ints, Words
from ._keyed import DIRECTION, normals, word
from ._laws import CELL_BITS, CELLS, shapes

_ONE, _TOP = np.uint64(1), np.uint64(63)


class Increment:
    """Set `shape`, and `square` to eps**2; the passes then fill `clock` and `dw`.

    In up to three dimensions the increment is a smooth function of `words`, one for each.
    """

    def __init__(self, lanes: Lanes, dim: int, more_words: int = 0) -> None:
        self._lanes, self.dim, self.shapes = lanes, dim, shapes(dim)
        self.shape: Ints = lanes.rows().view(np.int64)
        self.square, self.clock, self.dw = lanes.rows(), lanes.rows(), lanes.rows(dim)
        self.words: Words = lanes.rows((dim if dim <= 3 else 1) + more_words).view(np.uint64)
        self.after_words = Program()  # passes that may replace the words

    def add_passes(self, program: Program) -> None:
        lanes = self._lanes
        radius, cells = lanes.rows(), lanes.rows().view(np.uint64)
        program.add(_fill_words, lanes.seed, lanes.steps, self.words)
        program.extend(self.after_words)
        step = self.shape, self.square, self.shapes.steps, cells, self.clock
        program.add(
            _look_up, self.words[0], self.dim == 1, *step, radius if self.dim > 1 else self.dw[0]
        )
        if self.dim > 3:
            program.add(_turn_by_normals, lanes.seed, lanes.steps, radius, lanes.rows(), self.dw)
        elif self.dim > 1:
            program.add(_turn, self.words, radius, self.dw)


@lane_pass
def _fill_words(n: int, seed: Words, steps: Ints, words: Words) -> None:
    for slot in range(len(words)):
        for k in each(n):
            words[slot, k] = word(seed[k], steps[k], slot)


@lane_pass
def _look_up(
    n: int,
    words: Words,
    signed: bool,
    shape: Ints,
    square: Floats,
    tables: Floats,
    cells: Words,
    clock: Floats,
    radius: Floats,
) -> None:
    """The radius rises with the word. If `signed`, it rises from its most negative value."""
    for k in each(n):
        mass = words[k]
        if signed:
            mass = (mass << _ONE) ^ ((mass >> _TOP) - _ONE)
        half = mass >> _TOP
        cell, radius[k] = locate(to_uniform(mass ^ (np.uint64(0) - half)), CELL_BITS)
        table = np.uint64(2 * shape[k]) + half
        cells[k] = np.uint64(8) * (table * np.uint64(CELLS) + cell)
    for k in range(n):
        radius[k], clock[k] = two_cubics(tables, cells[k], radius[k])
    for k in each(n):
        size = sqrt(square[k]) * NORM_SHRINK
        radius[k] *= where(signed & (words[k] >> _TOP == 0), -size, size)
        clock[k] *= square[k]


@lane_pass
def _turn(n: int, words: Words, radius: Floats, dw: Floats) -> None:
    if len(dw) == 3:
        for k in each(n):
            height = 2 * to_uniform(words[2, k]) - 1
            dw[2, k] = radius[k] * height
            radius[k] *= sqrt(1 - height * height)
    for k in each(n):
        cosine, sine = on_circle(to_uniform(words[1, k]))
        dw[0, k], dw[1, k] = radius[k] * cosine, radius[k] * sine


@lane_pass
def _turn_by_normals(
    n: int, seed: Words, steps: Ints, radius: Floats, length: Floats, dw: Floats
) -> None:
    for j in range(0, len(dw), 2):
        first, second = dw[j], dw[j + 1] if j + 1 < len(dw) else length
        for k in each(n):
            first[k], second[k] = normals(seed[k], steps[k], DIRECTION + j)
    for k in each(n):
        length[k] = 1e-300
    for j in range(len(dw)):
        for k in each(n):
            length[k] += dw[j, k] * dw[j, k]
    for k in each(n):
        radius[k] /= sqrt(length[k])
    for j in range(len(dw)):
        for k in each(n):
            dw[j, k] *= radius[k]
