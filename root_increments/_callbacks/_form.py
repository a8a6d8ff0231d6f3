"""The state of an SDE as its functions get it, and as the lanes hold it."""

from typing import NamedTuple

import numpy as np

from .._types import Floats
from ._per_path import PathIndex


class Form(NamedTuple):
    """In the lanes, a complex state is twice as many real rows: real parts, then imaginary ones."""

    y0: Floats  # (d,): the first start
    t0: float
    scalar: bool  # whether the functions get a number for a state

    @property
    def is_complex(self) -> bool:
        return self.y0.dtype.kind == "c"

    def state(self, rows: Floats) -> Floats:
        """Return a copy of the state that the lanes' rows stand for."""
        return rows[: len(self.y0)] + 1j * rows[len(self.y0) :] if self.is_complex else rows.copy()

    def argument(self, y: Floats) -> Floats:
        return y[0, ...] if self.scalar else y


def as_rows(values: Floats) -> Floats:
    return np.concatenate([values.real, values.imag]) if values.dtype.kind == "c" else values


class Place(NamedTuple):
    """The rows at which a function is called."""

    y: Floats  # (d, k)
    t: Floats
    path_index: PathIndex
