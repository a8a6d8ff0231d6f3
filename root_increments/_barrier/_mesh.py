"""Smoothly graded meshes for the obstacle problem."""

import numpy as np
from scipy.special import exprel

from .._types import Floats
from ._law import Law

# Mass beyond this logit of the distribution function (0.15%) gets an ever coarser mesh.
_CENTRAL_LOGIT = 6.5
_STEEPEST_GRADING = 1.5


class Mesher:
    """Holds a wanted cell size at each place, and makes meshes at any multiple of it."""

    def __init__(self, target: Law, initial: Law) -> None:
        laws = (target, initial)
        known = np.concatenate([np.r_[law.grid, law.points] for law in laws])
        ends = np.array([known.min(), known.max()])
        fixed = np.unique(np.concatenate([ends, *(law.corners for law in laws)]))
        # Points that differ by rounding alone would make a cell of no width.
        fixed = fixed[np.r_[True, np.diff(fixed) > 1e-11 * target.scale]]
        self.fixed = np.r_[fixed[:-1], ends[1]]
        between = self.fixed[:-1, None] + np.diff(self.fixed)[:, None] * np.linspace(0, 1, 9)
        self.x = np.unique(np.r_[known, between.ravel().clip(*ends)])
        self.x = np.union1d(self.x, (self.x[:-1] + self.x[1:]) / 2)
        size = np.minimum(*(self._size_by_mass(law) for law in laws))
        size[np.isin(self.x, target.atoms)] = target.scale / 2
        size[np.isin(self.x, initial.atoms)] = np.minimum(
            size[np.isin(self.x, initial.atoms)], target.scale
        )
        self.size = np.maximum(size, 1e-11 * target.scale + 1e4 * np.spacing(np.abs(self.x)))
        self.limit(self.size)

    def _size_by_mass(self, law: Law) -> Floats:
        """Ask for even steps in logit(cdf), and for finer ones on the way into a gap."""
        mass = law.cell_masses(self.x)[0]
        if not mass.any():
            return np.full(self.x.shape, np.inf)
        floors = [1e-7 if np.isfinite(end) else 1e-14 for end in law.support]
        below = np.cumsum(mass) - mass / 2 + floors[0]
        above = np.cumsum(mass[::-1])[::-1] - mass / 2 + floors[1]
        outside = np.maximum(np.abs(np.log(below / above)) - _CENTRAL_LOGIT, 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            per_density = np.diff(self.x) / mass
            size = below * above * per_density * np.minimum(1 + outside / 2, 6.0)
        size = np.minimum(np.r_[size, np.inf], np.r_[np.inf, size])
        edges = _gap_edges(mass)
        size[edges] = np.minimum(size[edges], 1e-4 * law.scale)
        return size

    def limit(self, size: Floats) -> None:
        """Ask for cells no larger than `size`, keeping neighbours alike."""
        size = np.minimum(self.size, size)
        steps = _STEEPEST_GRADING * np.diff(self.x)
        for i, step in enumerate(steps):
            size[i + 1] = min(size[i + 1], size[i] + step)
        for i in range(len(steps) - 1, -1, -1):
            size[i] = min(size[i], size[i + 1] + steps[i])
        self.size = size

    def nodes(self, fineness: float) -> Floats:
        """Return a mesh whose cells are `fineness` times the wanted size."""
        ratio = np.log(self.size[1:] / self.size[:-1])
        mean_size = self.size[:-1] * exprel(ratio)
        index = np.r_[0.0, np.cumsum(np.diff(self.x) / mean_size)]
        marks = np.asarray(np.interp(self.fixed, self.x, index))
        counts = np.maximum(np.ceil(np.diff(marks) / fineness).astype(int), 2)
        wanted = np.concatenate(
            [
                np.linspace(a, b, n + 1)[1:-1]
                for a, b, n in zip(marks, marks[1:], counts, strict=False)
            ]
        )
        cell = np.clip(np.searchsorted(index, wanted) - 1, 0, len(ratio) - 1)
        along = wanted - index[cell]
        growth = ratio[cell] * along / np.diff(index)[cell]
        return np.union1d(self.fixed, self.x[cell] + self.size[cell] * along * exprel(growth))


def _gap_edges(mass: Floats) -> Floats:
    """Return the nodes that end each stretch of cells without mass inside the support."""
    filled = np.flatnonzero(mass > 0)
    jumps = np.flatnonzero(np.diff(filled) > 1)
    return np.r_[filled[jumps] + 1, filled[jumps + 1]]
