"""Functions on [2**-53, 1] as one cubic per cell, indexed by the bits of the argument.

The exponent and the top mantissa bits pick the cell, so the mesh is graded towards 0 and a
look-up needs no logarithm and no search.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._compilation._jit import device, kernel
from .._types import Floats

SMALLEST_GAP = 2.0**-53
CELL_BITS = 6
TABLE_SHAPE = ((53 << CELL_BITS) + 1, 4)


def cell_points(fractions: Floats, cell_bits: int = CELL_BITS) -> Floats:
    """Return the arguments that lie the given fractions of the way through each cell."""
    cells = np.arange((1023 - 53) << cell_bits, (1023 << cell_bits) + 1)
    edges = (cells << (52 - cell_bits)).view(np.float64)
    return edges[:-1, None] + np.diff(edges)[:, None] * fractions


def tabulate(function: Callable[[Floats], Floats], cell_bits: int = CELL_BITS) -> Floats:
    nodes = np.array([0.0, 0.28, 0.72, 1.0])  # ends included, so the table is continuous
    values = function(cell_points(nodes, cell_bits))
    table = np.zeros((len(values) + 1, 4))
    table[:-1] = (values - values[:, :1]) @ np.linalg.inv(np.vander(nodes, increasing=True)).T
    table[:, 0] = np.r_[values[:, 0], values[-1, -1]]
    table /= 2.0 ** ((52 - cell_bits) * np.arange(4))
    table.flags.writeable = False
    return table


@device
def locate(gap: float, cell_bits: int) -> tuple[Any, float]:
    """Return the cell and the place in it. Nothing checks that `gap` lies in [2**-53, 1]."""
    bits: Any = np.float64(gap).view(np.uint64)
    cell = (bits >> np.uint64(52 - cell_bits)) - np.uint64((1023 - 53) << cell_bits)
    # Integers below 2**52 become doubles by their bits, which vectorises where a cast does not.
    place = bits & np.uint64((1 << (52 - cell_bits)) - 1) | np.uint64(1075 << 52)
    return cell, np.uint64(place).view(np.float64) - 2.0**52  # type: ignore[return-value]


@device
def cubic(table: Floats, first: Any, s: float) -> float:
    flat = table.flat
    high = flat[first + np.uint64(2)] + s * flat[first + np.uint64(3)]
    return flat[first] + s * (flat[first + np.uint64(1)] + s * high)


@device
def look_up(table: Floats, gap: float) -> float:
    cell, s = locate(gap, CELL_BITS)
    return cubic(table, np.uint64(4) * cell, s)


@kernel
def _look_up_all(table: Floats, gap: Floats, out: Floats) -> None:
    for i in range(gap.size):
        out[i] = look_up(table, min(gap[i], 1.0) if gap[i] > SMALLEST_GAP else SMALLEST_GAP)


def evaluate(table: Floats, gap: Floats) -> Floats:
    """Look up an array of any shape, clipping it to the table's range."""
    out = np.empty(np.shape(gap))
    _look_up_all(table, np.ravel(gap), out.reshape(-1))
    return out
