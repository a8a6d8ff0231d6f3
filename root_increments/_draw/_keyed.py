"""Counter-based random words, by the SplitMix64 mixer of Steele, Lea and Flood (2014).

A path's seed is mixed from the run's key and the path's number. Its words are mixed from the seed,
its count of steps and a slot, so they do not depend on the lane, the block or the other paths.
"""

import os
from functools import lru_cache
from math import sqrt

import numpy as np

from .._compilation._jit import device, kernel
from .._lanes._arithmetic import log, on_circle
from .._lanes._rows import recycled
from .._stream._generator import as_generator
from .._stream._splitmix import GOLDEN, mix, to_uniform
from .._types import Floats, Ints, Seed, Words

_SLOT_STEP = np.uint64(0xD1B54A32D192ED03)
# Each use of a step has slots of its own. Its main words take those from 0 on.
DIRECTION, PUSHING, REACTING, LANDING, PROBING, AT_WALL, VISITING, SORTING, CROSSING = range(
    1 << 20, 10 << 20, 1 << 20
)


def run_key(rng: Seed) -> int:
    """Drawing the key, unlike spawn, follows the generator's state and moves it on."""
    if rng is None:
        return int.from_bytes(os.urandom(8))
    return _key_of_seed(rng) if type(rng) is int else _drawn_key(rng)


def _drawn_key(rng: Seed) -> int:
    return int(as_generator("rng", rng).integers(2**64, dtype=np.uint64))


# A fitting loop passes one seed again and again.
_key_of_seed = lru_cache(maxsize=16)(_drawn_key)


def path_seeds(key: int, points: Ints | list[int], first: Ints | list[int], count: int) -> Words:
    """Return the seeds of `count` paths from each point, numbered from its `first`."""
    seeds = recycled(len(points), count).view(np.uint64)
    _fill_seeds(np.uint64(key), np.asarray(points, np.int64), np.asarray(first, np.int64), seeds)
    return seeds.ravel()


@kernel
def _fill_seeds(key: np.uint64, points: Ints, first: Ints, seeds: Words) -> None:
    for i in range(len(seeds)):
        point_key = word(key, points[i], 0)
        for j in range(seeds.shape[1]):
            seeds[i, j] = word(point_key, first[i] + j, 0)


@device
def word(seed: np.uint64, step: int, slot: int) -> np.uint64:
    return mix(seed + np.uint64(step) * GOLDEN + np.uint64(slot) * _SLOT_STEP)


@device
def uniform(seed: np.uint64, step: int, slot: int) -> float:
    return to_uniform(word(seed, step, slot))


@device
def normals(seed: np.uint64, step: int, slot: int) -> tuple[float, float]:
    """Box and Muller's pair, from two slots."""
    radius = sqrt(-2 * log(uniform(seed, step, slot)))
    cosine, sine = on_circle(uniform(seed, step, slot + 1))
    return radius * cosine, radius * sine


def uniforms(seeds: Words, step: int, slot: int) -> Floats:
    out = np.empty(len(seeds))
    _fill_uniforms(seeds, step, slot, out)
    return out


@kernel
def _fill_uniforms(seeds: Words, step: int, slot: int, out: Floats) -> None:
    for k in range(seeds.size):
        out[k] = uniform(seeds[k], step, slot)
