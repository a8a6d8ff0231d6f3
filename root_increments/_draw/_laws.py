"""The laws that a step can have, and how large each may be beside a moving wall.

A power law with more mass near its rim reaches a wall in fewer steps, but may last longer, so
a moving wall or a horizon leaves it less room. With the wall at distance d and closing at speed
v, both in units of the noise, all depends on the crowding z = v d.
"""

from collections.abc import Callable
from functools import cache, partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._barrier._radial import radial_barrier
from .._barrier._table import evaluate, tabulate
from .._compilation._jit import device
from .._lanes._rows import Rows
from .._types import Floats

GAUSSIAN, UNIFORM, RIM = 0, 1, 3
# Each power, over the dimension, with the largest crowding at which it is the best; from timing.
LADDER = ((1.0, np.inf), (4.0, 2.2), (16.0, 0.17), (64.0, 0.035), (256.0, 0.008))
# In more dimensions a uniform step ends near the rim anyway.
_MAX_LADDER_DIM = 3
# A level of crowding is its exponent and first four bits, so sizes are rounded down by 6% at most.
_LEVEL_SHIFT = 48
LEAST_CROWDING = 2.0**-12
_FIRST_LEVEL = (1023 - 12) << 4
_N_LEVELS = (2048 << 4) - _FIRST_LEVEL
# Coarser cells than a barrier's own keep the tables in the cache, and are still good to 1e-8.
CELL_BITS = 5
CELLS = (53 << CELL_BITS) + 1


class StepLaws(NamedTuple):
    """The Gaussian law, and then the power laws of LADDER, all at eps 1."""

    cubics: Floats  # for the radius and the time, by law, half of the mass, and cell
    max_time: Floats  # the longest that a step of each law lasts
    per_max_time: Floats
    squared_ratio: Floats  # the largest (eps / d)**2 that fits, by level of crowding and then law


@cache
def step_laws(dim: int) -> StepLaws:
    ladder = LADDER if dim <= _MAX_LADDER_DIM else LADDER[:1]
    levels = np.arange(_FIRST_LEVEL + 1, _FIRST_LEVEL + _N_LEVELS + 1, dtype=np.uint64)
    crowding = (np.minimum(levels, 2046 << 4) << np.uint64(_LEVEL_SHIFT)).view(np.float64)
    barriers = [radial_barrier(power * dim, dim) for power, _ in ladder]
    ratios = [_ratios(barrier._table, barrier.max_time, crowding) for barrier in barriers]
    tables = [_gaussian_tables(dim), *(_root_tables(b._alpha, b._table) for b in barriers)]
    steps = Rows(8)(len(tables), 2, CELLS)  # a cache line for each cell
    steps[:] = np.reshape(tables, steps.shape)
    max_time = np.array([1.0, *(barrier.max_time * (1 + 1e-8) for barrier in barriers)])
    squared_ratio = np.stack([0 * crowding, *ratios], axis=1) ** 2
    return StepLaws(steps.ravel(), max_time, 1 / max_time, squared_ratio.ravel())


def _half(radius: Callable[[Floats], Floats], time: Callable[[Floats], Floats]) -> Floats:
    """A law is singular at both ends, so each half is indexed by the mass to its own end."""
    cubics = [tabulate(partial(_within_reach, f), CELL_BITS) for f in (radius, time)]
    return np.stack(cubics, axis=-1)


def _within_reach(function: Callable[[Floats], Floats], mass: Floats) -> Floats:
    return function(mass.clip(max=0.75))


def _root_tables(alpha: float, table: Floats) -> list[Floats]:
    def half(gap: Callable[[Floats], Floats]) -> Floats:
        return _half(lambda m: 1 - gap(m), lambda m: evaluate(table, gap(m)))

    return [
        half(lambda m: -np.expm1(np.log(m) / alpha)),
        half(lambda m: -np.expm1(np.log1p(-m) / alpha)),
    ]


def _gaussian_tables(dim: int) -> list[Floats]:
    if dim == 1:  # spares the commonest walks the import of scipy
        quantile = np.vectorize(NormalDist().inv_cdf)
        radii = [lambda m: quantile(0.5 + m / 2), lambda m: -quantile(m / 2)]
    else:
        from scipy.special import gammainccinv, gammaincinv

        radii = [
            lambda m: np.sqrt(2 * gammaincinv(dim / 2, m)),
            lambda m: np.sqrt(2 * gammainccinv(dim / 2, m)),
        ]
    return [_half(radius, np.ones_like) for radius in radii]


def _ratios(table: Floats, max_time: float, crowding: Floats) -> Floats:
    """Return eps / d such that every end (eps**2 r(y), eps y) of a step is short of the wall."""
    y = 1 - np.linspace(0, 1, 600)[:, None] ** 3
    pace = np.geomspace(1e-5, 1e4, 800)  # v eps
    reach = (y + pace * evaluate(table, 1 - y)).max(axis=0) * (1 + 1e-4)
    # `reach` grows with the pace, so the next pace up errs on the safe side.
    above = np.searchsorted(pace * reach, crowding)
    crude = 2 / (1 + np.hypot(1, 2.001 * np.sqrt(max_time) * np.sqrt(crowding)))
    return np.where(above < len(pace), 1 / reach[np.minimum(above, len(pace) - 1)], crude)


@device
def level_of(crowding: float) -> np.uint64:
    """Index by the leading bits. NaN gets the first level."""
    bits = np.float64(crowding if crowding > LEAST_CROWDING else LEAST_CROWDING).view(np.uint64)
    return (bits >> np.uint64(_LEVEL_SHIFT)) - np.uint64(_FIRST_LEVEL)
