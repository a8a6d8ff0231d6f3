"""NumPy's default bit generator, inlined: calling it costs more than the rest of a Root step.

The algorithm is O'Neill's PCG XSL RR 128/64. NumPy promises never to change its stream, and the
tests compare the two.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._jit import device
from .._types import Ints

_MULTIPLIER_HIGH = np.uint64(2549297995355413924)
_MULTIPLIER_LOW = np.uint64(4865540595714422341)


@contextmanager
def borrowed_state(bit_generator: np.random.PCG64) -> Iterator[Ints]:
    """Lend out the state and increment as four words, high first. The caller holds the lock."""
    state = bit_generator.state
    inner = state["state"]
    words = np.array([*divmod(inner["state"], 2**64), *divmod(inner["inc"], 2**64)], np.uint64)
    try:
        yield words
    finally:
        inner["state"] = int(words[0]) << 64 | int(words[1])
        bit_generator.state = state


@intrinsic
def _high_product(typing_context: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), build


@device
def next_bits(high: Any, low: Any, add_high: Any, add_low: Any) -> tuple[Any, Any, Any]:
    """Return the next state and its 64 random bits."""
    product = low * _MULTIPLIER_LOW
    carried = _high_product(low, _MULTIPLIER_LOW)  # type: ignore[call-arg]
    high = high * _MULTIPLIER_LOW + low * _MULTIPLIER_HIGH + carried + add_high
    low = product + add_low
    high += np.uint64(low < product)
    mixed, turn = high ^ low, high >> np.uint64(58)
    return high, low, (mixed >> turn) | (mixed << ((np.uint64(64) - turn) & np.uint64(63)))


@device
def next_double(high: Any, low: Any, add_high: Any, add_low: Any) -> tuple[Any, Any, float]:
    """Return the next state and the value that `Generator.random` would."""
    high, low, bits = next_bits(high, low, add_high, add_low)
    return high, low, float(np.int64(bits >> np.uint64(11)) * 2.0**-53)
