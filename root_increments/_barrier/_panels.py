"""A radial barrier as the collocation solver leaves it."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from .._types import Floats


@dataclass
class RadialSolution:
    """Chebyshev panels in z = log((1 - x) / x), continued to the centre by a parabola."""

    edges: Floats
    coefficients: Floats
    curvature: float = 0.0
    error: float = np.nan

    def in_z(self, z: Floats, derivative: int = 0) -> Floats:
        panel = np.clip(np.searchsorted(self.edges, z) - 1, 0, len(self.edges) - 2)
        width = np.diff(self.edges)[panel]
        local = 2 * (z - self.edges[panel]) / width - 1
        series = chebyshev.chebder(self.coefficients, derivative)[:, panel]
        return chebyshev.chebval(local, series, tensor=False) * (2 / width) ** derivative

    def __call__(self, gap: Floats) -> Floats:
        """Return r at the distance `gap` from the edge."""
        with np.errstate(divide="ignore"):
            z = np.log(gap) - np.log1p(-gap)
        inner = np.maximum((1 + np.exp(self.edges[-1])) ** -2 - (1 - gap) ** 2, 0.0)
        return self.in_z(np.clip(z, self.edges[1], self.edges[-1])) + self.curvature * inner
