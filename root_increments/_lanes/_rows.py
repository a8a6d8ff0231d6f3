"""Memory for the rows of a block."""

from math import prod

import numpy as np

from .._types import Floats

_LINE, _ROWS_AT_ONCE = 8, 24


class Rows:
    """Hands out arrays with a last axis of `stride`, since vectors are slow across cache lines."""

    def __init__(self, stride: int) -> None:
        self.stride, self._free = stride, np.zeros((0, stride))

    def __call__(self, *shape: int, fill: float = 0.0) -> Floats:
        count = prod(shape)
        if count > len(self._free):
            size = max(count, _ROWS_AT_ONCE) * self.stride
            space = np.zeros(size + _LINE)
            self._free = space[-space.ctypes.data // 8 % _LINE :][:size].reshape(-1, self.stride)
        rows, self._free = self._free[:count].reshape(*shape, self.stride), self._free[count:]
        if fill:
            rows.fill(fill)
        return rows
