"""Memory for the rows of a block."""

from ctypes import addressof, c_char
from math import prod

import numpy as np

from .._types import Floats

_LINE, _ROWS_AT_ONCE = 8, 32


class Rows:
    """Hands out arrays with a last axis of `stride`, since vectors are slow across cache lines."""

    def __init__(self, stride: int) -> None:
        self.stride, self._used, self._count = stride, 0, 0

    def __call__(self, *shape: int, fill: float = 0.0) -> Floats:
        first, count = self._used, prod(shape)
        if first + count >= self._count:
            first, self._count = 0, max(count, _ROWS_AT_ONCE)
            space = np.zeros(self._count * self.stride + _LINE)
            start = -addressof(c_char.from_buffer(space)) % (8 * _LINE)  # type: ignore[arg-type]
            self._space: Floats = np.ndarray((self._count, self.stride), np.float64, space, start)
        self._used = first + count
        rows = self._space[first : first + count] if shape else self._space[first]
        if fill:
            rows.fill(fill)
        return rows.reshape(*shape, self.stride) if len(shape) > 1 else rows
