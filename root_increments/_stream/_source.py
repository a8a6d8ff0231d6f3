"""Uniforms and normals in compiled code, from any NumPy bit generator.

Our kernels take two addresses instead of the Generator. numba unpacks a Generator by running Python
code, which is slow, and which crashes the interpreter if Ctrl-C arrives just then.
"""

import ctypes
from math import log, sqrt
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numpy.random import BitGenerator

from .._barrier._table import SMALLEST_GAP
from .._compilation._jit import OVERLOAD_OPTIONS, device, require_compiler
from ._splitmix import GOLDEN, mix, to_uniform

# The addresses of next_double and of its state; a counter in an array; or a Generator, inside
# a user's own loop.
Source: TypeAlias = Any


class _BitGen(ctypes.Structure):
    """NumPy's `bitgen_t`."""

    _fields_ = tuple(
        (name, ctypes.c_ssize_t) for name in ("state", "next_uint64", "next_uint32", "next_double")
    )


_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def source_of(bit_generator: BitGenerator) -> Source:
    """The caller keeps `bit_generator` alive, and holds its lock if it may be shared."""
    require_compiler()
    bitgen = _BitGen.from_address(_capsule_pointer(bit_generator.capsule, b"BitGenerator"))
    return bitgen.next_double, bitgen.state


@intrinsic
def _call(typing_context: Any, function: Any, state: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        target = builder.inttoptr(args[0], ir.FunctionType(ir.DoubleType(), [pointer]).as_pointer())
        return builder.call(target, [builder.inttoptr(args[1], pointer)])

    return types.float64(function, state), build


def uniform(source: Source) -> float:
    return source.random()


@overload(uniform, jit_options=OVERLOAD_OPTIONS)
def _compiled_uniform(source: Source) -> Any:
    def from_addresses(source: Source) -> float:
        return _call(source[0], source[1])  # type: ignore[call-arg]

    def from_counter(source: Source) -> float:
        source[0] += GOLDEN
        return to_uniform(mix(source[0])) - SMALLEST_GAP

    if isinstance(source, types.Array):
        return from_counter
    return from_addresses if isinstance(source, types.BaseTuple) else uniform


@device
def to_signed(u: float) -> float:
    """Map the doubles k / 2**53 in [0, 1) onto a symmetric set strictly inside (-1, 1)."""
    return 2 * u - (1 - SMALLEST_GAP)


@device
def normal_pair(source: Source) -> tuple[float, float]:
    """Marsaglia's polar method. The cap on the tries only matters for a stuck generator."""
    for _ in range(200):
        x, y = to_signed(uniform(source)), to_signed(uniform(source))
        square = x * x + y * y
        if square < 1:
            factor = sqrt(-2 * log(square) / square)
            return factor * x, factor * y
    return 0.0, 0.0
