"""NumPy's default bit generator, inlined: calling it costs more than the rest of a Root step.

The algorithm is O'Neill's PCG XSL RR 128/64. NumPy promises never to change its stream, and the
tests compare the two.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._compilation._jit import device

_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


@intrinsic
def _advance(typing_context: Any, high: Any, low: Any, add_high: Any, add_low: Any) -> Any:
    """One step of the 128-bit congruence, a width that numba has no type for."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, wide = ir.IntType(64), ir.IntType(128)
        state, increment = (
            builder.or_(builder.shl(builder.zext(high, wide), wide(64)), builder.zext(low, wide))
            for high, low in (args[:2], args[2:])
        )
        state = builder.add(builder.mul(state, wide(_MULTIPLIER)), increment)
        halves = [builder.trunc(half, word) for half in (builder.lshr(state, wide(64)), state)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.uint64, 2)(*[types.uint64] * 4), build


@device
def next_bits(high: Any, low: Any, add_high: Any, add_low: Any) -> tuple[Any, Any, Any]:
    """Return the next state and its 64 random bits."""
    high, low = _advance(high, low, add_high, add_low)  # type: ignore[call-arg]
    mixed, turn = high ^ low, high >> np.uint64(58)
    return high, low, (mixed >> turn) | (mixed << ((np.uint64(64) - turn) & np.uint64(63)))
