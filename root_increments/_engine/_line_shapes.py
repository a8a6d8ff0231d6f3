"""Step shapes for the line kernel, and how large each may be beside a moving wall.

A power law with more mass near its edge reaches a wall in fewer steps, but its cap is longer, so
a moving wall or a horizon leaves it less room. With the wall at distance d and closing at speed
v, both in units of the noise, all depends on the crowding z = v d.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._barrier._radial import radial_barrier
from .._barrier._table import cubic, evaluate, locate, tabulate
from .._jit import device
from .._types import Floats, Ints

# Each power with the largest crowding at which it is the best; found by timing.
_LADDER = ((1.0, np.inf), (4.0, 2.2), (16.0, 0.17), (64.0, 0.035), (256.0, 0.008))
_LEVEL_SHIFT = 49
LEAST_CROWDING = 2.0**-12
_FIRST_LEVEL = (1023 - 12) << 3
_N_LEVELS = (2048 << 3) - _FIRST_LEVEL
# Coarser cells than a barrier's own keep the tables in the cache, and are still good to 1e-8.
_CELL_BITS = 5
_CELLS = np.uint64((53 << _CELL_BITS) + 1)


class Shapes(NamedTuple):
    """`steps` holds cubics for |x| and r by shape, half of the uniform draw, and cell."""

    steps: Floats
    max_time: Floats
    best: Ints
    ratio: Floats


@cache
def shapes() -> Shapes:
    levels = np.arange(_FIRST_LEVEL + 1, _FIRST_LEVEL + _N_LEVELS + 1, dtype=np.uint64)
    crowding = (np.minimum(levels, 2046 << 3) << np.uint64(_LEVEL_SHIFT)).view(np.float64)
    barriers = [radial_barrier(alpha, 1) for alpha, _ in _LADDER]
    return Shapes(
        np.array([_step_tables(barrier._alpha, barrier._table) for barrier in barriers]),
        np.array([barrier.max_time * (1 + 1e-8) for barrier in barriers]),
        sum((crowding <= limit for _, limit in _LADDER[1:]), np.zeros(_N_LEVELS, np.uint8)),
        np.stack([_ratios(barrier._table, crowding) for barrier in barriers], axis=1),
    )


def _step_tables(alpha: float, table: Floats) -> list[Floats]:
    """The law is singular at both ends, so each half is indexed from its own end."""

    def half(log_mass: Any) -> Floats:
        def gap(m: Floats) -> Floats:
            return -np.expm1(log_mass(np.minimum(m, 0.75)) / alpha)

        moves, times = (lambda m: 1 - gap(m)), (lambda m: evaluate(table, gap(m)))
        return np.c_[tabulate(moves, _CELL_BITS), tabulate(times, _CELL_BITS)]

    return [half(np.log), half(lambda m: np.log1p(-m))]


def _ratios(table: Floats, crowding: Floats) -> Floats:
    """Return eps / d such that the cap's every point (eps**2 r(y), eps y) is short of the wall."""
    y = 1 - np.linspace(0, 1, 600)[:, None] ** 3
    pace = np.geomspace(1e-5, 1e4, 400)  # v eps
    reach = (y + pace * evaluate(table, 1 - y)).max(axis=0) * (1 + 1e-4)
    # `reach` grows with the pace, so the next pace up errs on the safe side.
    above = np.searchsorted(pace * reach, crowding)
    crude = 2 / (1 + np.hypot(1, 2.001 * np.sqrt(table[-1, 0]) * np.sqrt(crowding)))
    return np.where(above < len(pace), 1 / reach[np.minimum(above, len(pace) - 1)], crude)


@device
def level_of(crowding: float) -> Any:
    """Index by the leading bits. `crowding` must be at least LEAST_CROWDING."""
    return (np.float64(crowding).view(np.uint64) >> np.uint64(_LEVEL_SHIFT)) - np.uint64(
        _FIRST_LEVEL
    )


@device
def unit_step(steps: Floats, shape: Any, bits: Any) -> tuple[float, float]:
    """Turn 64 random bits into the time and the move of a step of size 1."""
    cell, s = locate(np.int64((bits >> np.uint64(12)) | np.uint64(1)) * 2.0**-53, _CELL_BITS)
    half = np.uint64(2) * np.uint64(shape) + (bits & np.uint64(1))
    first = np.uint64(8) * (half * _CELLS + cell)
    sign = np.int64(bits & np.uint64(2)) - 1
    return cubic(steps, first + np.uint64(4), s), sign * cubic(steps, first, s)
