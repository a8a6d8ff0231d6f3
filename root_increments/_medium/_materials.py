"""The constants of each material, and the chance to cross from one into another."""

from typing import NamedTuple

from .._compilation._jit import device
from .._types import Floats


class Materials(NamedTuple):
    """Entry 0 is the background, and entry i + 1 is compartment i."""

    sigma: Floats  # sqrt(2 D)
    capacity: Floats
    permeability: Floats


class Surfaces(NamedTuple):
    """The arrays run over the materials, and describe the surface of each one's compartment."""

    materials: Materials
    layer: Floats
    most_eps: Floats
    nearness: Floats  # the most that gap / eps times the chance to cross may be; 0 where exact
    delta: float


@device
def crossing_chance(materials: Materials, here: int, there: int, depth: float) -> float:
    """Return the chance that a path which has touched the surface ends on its far side.

    With the depth z in units of the noise, and the effusivities e = c sigma, that is
    z / (z (1 + e_here / e_there) + e_here / (2 permeability)). It makes every steady, piecewise
    linear solution a martingale. In perfect contact it gives skew Brownian motion.
    """
    own = materials.capacity[here] * materials.sigma[here]
    other = materials.capacity[there] * materials.sigma[there]
    speed = materials.permeability[max(here, there)]
    if here == there:
        return 0.5
    return depth / (depth * (1 + own / other) + own / (2 * speed) + 1e-300) if speed > 0 else 0.0
