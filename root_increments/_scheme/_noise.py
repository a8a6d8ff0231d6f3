"""G at one point of each lane, as an operator: all that a step may ask of it is here."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._jit import summation
from .._compilation._vectorise import each, where
from .._lanes._product import multiply
from .._lanes._program import Program, lane_pass
from .._lanes._rows import Rows
from .._types import Floats, Ints


class Diagonal(NamedTuple):
    """Each component has a noise of its own, so every operation is linear in d.

    The real and the imaginary part of a complex component share one noise, and then m = d / 2.
    """

    entries: Floats  # (d, k)
    rows: Rows

    def times(self, program: Program, vector: Floats) -> Floats:
        """Return rows (d, k) that hold G @ vector."""
        program.add(_scale, self.entries, vector, product := self.rows(len(self.entries)))
        return product

    def transposed_times(self, program: Program, vector: Floats) -> Floats:
        """Return rows (m, k) that hold G' @ vector, for a real state."""
        return self.times(program, vector)

    def add_column(self, program: Program, j: Ints, column: Floats) -> None:
        """Fill `column` (d, k) with G[:, j[0]]. j[1] is the number of columns."""
        program.add(_diagonal_column, self.entries, j, column)

    def add_row_lengths(self, program: Program, lengths: Floats) -> None:
        """Fill `lengths` (d, k) with the size of each component's noise."""
        program.add(_absolute, self.entries, lengths)


class Dense(NamedTuple):
    """Any matrix. The methods are those of `Diagonal`."""

    entries: Floats  # (d, m, k), with k = 1 if all lanes share it
    rows: Rows

    def times(self, program: Program, vector: Floats) -> Floats:
        product = self.rows(len(self.entries))
        if self.rows.stride == 1:
            program.add(_multiply_one, self.entries[..., 0], vector[:, 0], product[:, 0])
        else:
            program.add(multiply, self.entries, False, vector, product)
        return product

    def transposed_times(self, program: Program, vector: Floats) -> Floats:
        product = self.rows(self.entries.shape[1])
        program.add(multiply, self.entries, True, vector, product)
        return product

    def add_column(self, program: Program, j: Ints, column: Floats) -> None:
        program.add(_dense_column, self.entries, j, column)

    def add_row_lengths(self, program: Program, lengths: Floats) -> None:
        program.add(_row_lengths, self.entries, lengths)


Noise = Diagonal | Dense


def constant_noise(values: Floats, rows: Rows) -> Noise:
    """`values` is a diagonal (d,) or a matrix (d, m)."""
    if values.ndim == 2:
        return Dense(np.ascontiguousarray(values)[..., None], rows)
    entries = rows(len(values))
    entries[:] = values[:, None]
    return Diagonal(entries, rows)


@lane_pass
def _scale(n: int, entries: Floats, vector: Floats, product: Floats) -> None:
    """product[i] = entries[i] * vector[i mod m]."""
    for i in range(len(product)):
        j = i if i < len(vector) else i - len(vector)
        for k in each(n):
            product[i, k] = entries[i, k] * vector[j, k]


@lane_pass
def _diagonal_column(n: int, entries: Floats, j: Ints, column: Floats) -> None:
    """column[i] = entries[i] where i mod j[1] is j[0], and 0 elsewhere."""
    for i in range(len(column)):
        is_chosen = i == j[0] or i == j[0] + j[1]
        for k in each(n):
            column[i, k] = where(is_chosen, entries[i, k], 0.0)


@lane_pass
def _absolute(n: int, entries: Floats, lengths: Floats) -> None:
    """lengths = |entries|, both (d, k)."""
    for i in range(len(lengths)):
        for k in each(n):
            lengths[i, k] = abs(entries[i, k])


@summation
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for j in range(first.size):
        total += first[j] * second[j]
    return total


@lane_pass
def _multiply_one(n: int, matrix: Floats, vector: Floats, product: Floats) -> None:
    """product (d,) = matrix (d, m) @ vector (m,). With one lane, vectors run along the rows."""
    for i in range(product.size):
        product[i] = _dot(matrix[i], vector)


@lane_pass
def _dense_column(n: int, entries: Floats, j: Ints, column: Floats) -> None:
    """column = entries[:, j[0]], for a G that the lanes do not share."""
    for i in range(len(column)):
        for k in each(n):
            column[i, k] = entries[i, j[0], k]


@lane_pass
def _row_lengths(n: int, entries: Floats, lengths: Floats) -> None:
    """lengths[i] = |entries[i]|, for a G that the lanes do not share."""
    for i in range(len(lengths)):
        for j in range(entries.shape[1]):
            for k in each(n):
                lengths[i, k] = where(j > 0, lengths[i, k], 0.0) + entries[i, j, k] ** 2
        for k in each(n):
            lengths[i, k] = sqrt(lengths[i, k])
