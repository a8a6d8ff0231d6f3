"""The scales of one problem, which decide how its functions of time are sampled."""

from dataclasses import dataclass, field, replace
from math import frexp, ldexp
from typing import NamedTuple

import numpy as np

from .._types import Floats
from ._rounding import ROUNDING


class Refinement(NamedTuple):
    """The factors by which eps and layer are scaled, to measure or to lower the bias from them."""

    default: float = 1.0  # for those that the user left unset
    given: float = 1.0


class SdeScales(NamedTuple):
    """The scales of an SDE's default steps.

    Attributes
    ----------
    duration
        The time in which a path crosses the domain, or a quarter of the run if that is less.
    delta_growth
        The default delta is a share of the start's distance from the boundary. For a path that
        gets further off, it grows in proportion, up to this many times.
    """

    duration: float
    delta_growth: float = 1.0


@dataclass
class Scales:
    """Time is cut into chunks that double in length, the first lasting `span`.

    Attributes
    ----------
    delta
        How near to a wall a path must come to exit.
    centre, extent
        Where the paths start, and how far they typically go.
    samples
        Samples for each early chunk, as 3 * 2**k.
    breadth, thickness
        For reflecting walls: how much of the domain the paths see, and the least distance between
        two faces that look at each other across the first start.
    patch_edges
        For each reactivity that is a function, points (n, d) of its faces where it changes sharply.
    """

    t0: float
    t_max: float
    span: float
    delta: float
    centre: float
    extent: float
    samples: int
    breadth: float = np.inf
    thickness: float = np.inf
    refinement: Refinement = Refinement()  # noqa: RUF009
    patch_edges: dict[object, Floats] = field(default_factory=dict)

    @property
    def margin(self) -> float:
        """The error allowed in a tabulated wall. Steps keep this far from it."""
        return self.delta / 8

    @property
    def longest(self) -> float:
        """The time at which a walk without a horizon is given up."""
        return self.t_max if self.t_max < np.inf else self.t0 + 2.0**120 * self.span

    def in_logarithms(self, size: float) -> "Scales":
        """Return the scales of the logarithm of a positive state, which is at most about `size`."""
        lengths = {name: getattr(self, name) / size for name in ("extent", "breadth", "thickness")}
        delta = max(self.delta / size, 4 * ROUNDING * abs(np.log(size)))
        return replace(self, delta=delta, centre=np.log(self.centre), **lengths)

    def chunk_end(self, t: float) -> float:
        """Return the first chunk boundary after t."""
        exponent = frexp(1 + (t - self.t0) / self.span)[1] - 1
        while (end := self.t0 + self.span * (ldexp(1.0, exponent) - 1)) <= t:
            exponent += 1
        return self.t_max if end > self.t_max - 1e-3 * self.span else end
