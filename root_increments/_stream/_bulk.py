"""Many one-dimensional uniform steps at once, which is the stream's hottest path.

Steps go in batches. One pass over a batch is pure arithmetic, and vectorises. The other reads the
table while it draws the next batch, so that look-ups fill the waits in the generator's chain.
"""

from typing import Any

import numpy as np
from numba.extending import overload
from numpy.random import PCG64, BitGenerator

from .._barrier._radial import ball_barrier
from .._barrier._table import CELL_BITS, SMALLEST_GAP, cubic, locate
from .._compilation._jit import OVERLOAD_OPTIONS, allocating_kernel, device, require_compiler
from .._types import Floats, Ints
from ._pcg64 import next_bits
from ._source import source_of, to_signed, uniform

_TABLE = ball_barrier(1)._table
_BATCH = 128
_DRAW, _FIRST, _PLACE = range(0, 3 * _BATCH, _BATCH)
_INLINE_FROM = 3000  # below this, reading and writing PCG64's state costs more than it saves
# Makes room for rounding to float32.
FLOAT32_SHRINK = 1 - 2.0**-21


def fill_uniform(bit_generator: BitGenerator, eps: Floats, dt: Floats, dw: Floats) -> None:
    """Spend one of NumPy's own uniforms on each step. An `eps` of length 1 serves them all."""
    shrink = 1.0 if dt.itemsize == 8 else FLOAT32_SHRINK
    with bit_generator.lock:
        if dt.size < _INLINE_FROM or type(bit_generator) is not PCG64:
            _fill_batches(source_of(bit_generator), _TABLE, eps, shrink, dt, dw)
            return
        require_compiler()
        state = bit_generator.state
        inner = state["state"]
        words = np.array([*divmod(inner["state"], 2**64), *divmod(inner["inc"], 2**64)], np.uint64)
        try:
            _fill_inlined(words, _TABLE, eps, shrink, dt, dw)
        finally:
            high, low, _, _ = words.tolist()
            inner["state"] = high << 64 | low
            bit_generator.state = state


def _draw(source: Any) -> Any:
    """Return the source (2 addresses, or PCG64's 4 words) after one draw, and the word drawn."""


def _signed(source: Any, word: Any) -> Any:
    """Return `to_signed` of the uniform that a word of this source stands for."""


@overload(_draw, jit_options=OVERLOAD_OPTIONS)
def _compiled_draw(source: Any) -> Any:
    def called(source: Any) -> Any:
        return source, _word(uniform(source))

    def inlined(source: Any) -> Any:
        high, low, bits = next_bits(*source)
        return (high, low, source[2], source[3]), bits

    return inlined if len(source) == 4 else called


@overload(_signed, jit_options=OVERLOAD_OPTIONS)
def _compiled_signed(source: Any, word: Any) -> Any:
    def called(source: Any, word: Any) -> Any:
        return to_signed(_real(word))

    def inlined(source: Any, word: Any) -> Any:
        # NumPy keeps 53 bits: 52 make a double in [2, 4), and the last is added by hand.
        coarse = _real(word >> np.uint64(12) | np.uint64(1024 << 52))
        return coarse - 3 + (3 * SMALLEST_GAP if word & np.uint64(1 << 11) else SMALLEST_GAP)

    return inlined if len(source) == 4 else called


@device
def _time(table: Floats, scratch: Ints, i: int) -> float:
    return cubic(table, scratch[_FIRST + i], _real(scratch[_PLACE + i]))


@device
def _real(word: Any) -> Any:
    return np.uint64(word).view(np.float64)


@device
def _word(real: float) -> Any:
    return np.float64(real).view(np.uint64)


@allocating_kernel
def _fill_batches(
    source: Any, table: Floats, eps: Floats, shrink: float, dt: Floats, dw: Floats
) -> Any:
    # All the scratch lies in one array, or the loops would run out of registers.
    scratch = np.empty(3 * _BATCH, np.uint64)
    common = eps[0] if eps.size == 1 else 1.0
    size, square = shrink * common, shrink * common * common
    for i in range(min(dt.size, _BATCH)):
        source, scratch[_DRAW + i] = _draw(source)
    for start in range(0, dt.size, _BATCH):
        count, at = min(dt.size - start, _BATCH), np.uint64(start)
        for i in range(count):
            u = _signed(source, scratch[_DRAW + i])
            cell, place = locate(1 - abs(u), CELL_BITS)
            scratch[_FIRST + i], scratch[_PLACE + i] = np.uint64(4) * cell, _word(place)
            dw[at + np.uint64(i)] = size * u
        ahead = max(min(dt.size - start - _BATCH, _BATCH), 0)
        for i in range(ahead):
            source, scratch[_DRAW + i] = _draw(source)
            dt[at + np.uint64(i)] = square * _time(table, scratch, i)
        for i in range(ahead, count):
            dt[at + np.uint64(i)] = square * _time(table, scratch, i)
        if eps.size > 1:
            for k in range(at, at + np.uint64(count)):
                dt[k], dw[k] = eps[k] * eps[k] * dt[k], eps[k] * dw[k]
    return source


@allocating_kernel
def _fill_inlined(
    words: Any, table: Floats, eps: Floats, shrink: float, dt: Floats, dw: Floats
) -> None:
    source = words[0], words[1], words[2], words[3]
    words[0], words[1], _, _ = _fill_batches(source, table, eps, shrink, dt, dw)
