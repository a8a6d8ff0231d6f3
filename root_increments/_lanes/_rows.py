"""Memory for the rows of a block."""

import weakref
from collections import deque
from contextlib import suppress
from ctypes import addressof, c_char
from math import prod

import numpy as np

from .._types import Floats, Ints

# Doubles to a cache line; and rows to an allocation, which trades calls against unused memory.
LINE, _ROWS_AT_ONCE = 8, 32
# The system hands out fresh memory page by page, which can cost a third of a run. So buffers of
# these sizes, in doubles, are used again by later blocks, and this many are kept.
_LEAST_REUSED, _MOST_REUSED, _BUFFERS_KEPT = 1 << 14, 1 << 20, 8
_idle: deque[Floats] = deque(maxlen=_BUFFERS_KEPT)

NO_ROW = np.zeros(0)
NO_ROWS = np.zeros((0, 0))


def recycled(*shape: int) -> Floats:
    """As `np.empty`. The memory is used again once the array and all its views are gone."""
    size = prod(shape)
    if not _LEAST_REUSED <= size <= _MOST_REUSED:
        return np.empty(shape)
    buffer = _idle_buffer(size)
    # Through a memoryview, views of the array hold the array itself and not the buffer.
    array = np.frombuffer(buffer.data, np.float64, size)
    weakref.finalize(array, _idle.append, buffer).atexit = False
    return array.reshape(shape)


def _idle_buffer(size: int) -> Floats:
    for _ in range(_BUFFERS_KEPT):
        with suppress(IndexError):  # another thread may have taken the last
            if size <= len(buffer := _idle.popleft()) <= 2 * size:
                return buffer
            _idle.append(buffer)
    return np.empty(size)


class Rows:
    """Hands out zeroed arrays with a last axis of `stride`, each starting on a cache line."""

    def __init__(self, stride: int) -> None:
        self.stride, self._used, self._count = stride, 0, 0

    def __call__(self, *shape: int, fill: float = 0.0) -> Floats:
        first, count = self._used, prod(shape)
        if first + count >= self._count:
            first, self._count = 0, max(count, _ROWS_AT_ONCE)
            space = np.zeros(self._count * self.stride + LINE)
            start = -addressof(c_char.from_buffer(space)) % (8 * LINE)  # type: ignore[arg-type]
            self._space: Floats = np.ndarray((self._count, self.stride), np.float64, space, start)
        self._used = first + count
        rows = self._space[first : first + count] if shape else self._space[first]
        if fill:
            rows.fill(fill)
        return rows.reshape(*shape, self.stride) if len(shape) > 1 else rows

    def whole(self) -> Ints:
        """Return a row of whole numbers."""
        return self().view(np.int64)
