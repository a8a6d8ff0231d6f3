"""The SplitMix64 mixer of Steele, Lea and Flood (2014), with Stafford's constants."""

import numpy as np

from .._compilation._jit import device

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@device
def mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@device
def to_uniform(bits: np.uint64) -> float:
    """Map a word into (0, 1), keeping its order."""
    one_to_two = np.uint64(bits >> np.uint64(12) | np.uint64(1023 << 52)).view(np.float64)
    return one_to_two - (1 - 2.0**-53)
