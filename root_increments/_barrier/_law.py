"""One view of scipy's several kinds of distribution: atoms plus a density on resolved cells."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from .. import _checks
from .._types import Bools, Floats

_TAIL_MASS = 1e-13
_MAX_ATOMS = 5000
_MAX_CELLS = 400_000
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass
class Law:
    """A probability law, cut off far out in its tails.

    Attributes
    ----------
    points, point_masses
        The atoms, and each tail lumped at its own mean.
    grid
        Edges of cells on which the density is smooth, apart from the `rough` cells.
    corners
        Where the density jumps, blows up or starts to be zero.
    """

    mean: float
    variance: float
    support: tuple[float, float]
    scale: float
    atoms: Floats
    points: Floats
    point_masses: Floats
    grid: Floats
    rough: Bools
    corners: Floats
    scipy: "_Scipy | None" = None

    def cell_masses(self, edges: Floats) -> tuple[Floats, Floats]:
        """Return the density's mass in each cell and its first moment about the left edge."""
        n_cells = len(edges) - 1
        if self.scipy is None:
            return np.zeros(n_cells), np.zeros(n_cells)
        cuts = np.union1d(self.grid, edges[(edges > self.grid[0]) & (edges < self.grid[-1])])
        left, half = cuts[:-1], np.diff(cuts) / 2
        offset = half[:, None] * (1 + _GAUSS_NODES)
        weights = self.scipy.pdf(left[:, None] + offset) * half[:, None] * _GAUSS_WEIGHTS
        mass, moment = weights.sum(axis=1), (weights * offset).sum(axis=1)
        rough = self.rough[np.searchsorted(self.grid, left, "right") - 1]
        if rough.any():
            below, above = left[rough], cuts[1:][rough]
            mass[rough] = np.maximum(self.scipy.cdf(above) - self.scipy.cdf(below), 0.0)
            moment[rough] = mass[rough] * half[rough]
        cell = np.clip(np.searchsorted(edges, left, "right") - 1, 0, n_cells - 1)
        moment += mass * (left - edges[cell])
        return _sums(cell, mass, n_cells), _sums(cell, moment, n_cells)

    def point_weights(self, nodes: Floats) -> Floats:
        """Share each point mass between its two neighbouring nodes, keeping its mean."""
        cell = np.clip(np.searchsorted(nodes, self.points, "right") - 1, 0, len(nodes) - 2)
        right = self.point_masses * (self.points - nodes[cell]) / np.diff(nodes)[cell]
        left = self.point_masses - right
        return _sums(cell, left, len(nodes)) + _sums(cell + 1, right, len(nodes))


_sums: Any = np.bincount  # NumPy types it as whole numbers even with weights


def as_law(name: str, value: Any) -> Law:
    """Wrap a number or a scipy distribution. `name` is the argument it came in."""
    if isinstance(value, Real):
        point = _checks.real(name, value)
        return _atomic(point, 0.0, (point, point), np.array([point]), np.ones(1))
    law = _Scipy(name, value)
    if law.is_discrete:
        return _atomic(law.mean, law.variance, law.support, *law.atoms())
    return _continuous(law)


class _Scipy:
    """The methods that frozen and new-style distributions spell differently."""

    def __init__(self, name: str, distribution: Any) -> None:
        self.name, self.distribution = name, distribution
        methods = ("cdf", "support", "mean")
        if isinstance(distribution, type) or not all(hasattr(distribution, m) for m in methods):
            raise TypeError(
                f"{name} must be a scipy.stats distribution such as norm(0, 1), "
                f"got {distribution!r:.60}"
            )
        if getattr(distribution, "numargs", 0):
            raise TypeError(f"{name} needs its parameters: call it, as in stats.t(5)")
        frozen = hasattr(distribution, "ppf")
        self.cdf = distribution.cdf
        self.ppf = distribution.ppf if frozen else distribution.icdf
        self.family = getattr(distribution, "dist", distribution)
        self.is_discrete = isinstance(self.family, stats.rv_discrete) or any(
            kind.__name__ == "DiscreteDistribution" for kind in type(distribution).__mro__
        )
        support = np.asarray(distribution.support(), float)
        if support.shape != (2,) or np.isnan(support).any():
            raise ValueError(f"{name} must be one distribution with valid, scalar parameters")
        self.support = float(support[0]), float(support[1])
        self.mean = float(distribution.mean())
        if not np.isfinite(self.mean):
            raise self.no_mean()
        variance = float(distribution.var() if frozen else distribution.variance())
        self.variance = variance if variance >= 0 else np.inf

    def no_mean(self) -> ValueError:
        return ValueError(
            f"{self.name} has no mean, so no Root barrier embeds it; truncate it or use a law "
            "with lighter tails"
        )

    def pdf(self, x: Floats) -> Floats:
        # Some densities raise at their poles, which scipy reports as an overflow.
        try:
            return np.nan_to_num(self.distribution.pdf(x), nan=0.0, posinf=np.inf)
        except OverflowError:
            return self.distribution.pdf(np.where(np.abs(x) < 1e-290, 1e-290, x))

    def atoms(self) -> tuple[Floats, Floats]:
        if hasattr(self.family, "xk"):
            return self.family.xk + (self.support[0] - self.family.xk[0]), self.family.pk
        low, high = self.ppf(np.array([_TAIL_MASS, 1 - _TAIL_MASS]))
        if not high - low <= _MAX_ATOMS:
            raise ValueError(f"{self.name} has over {_MAX_ATOMS} atoms; use a continuous law")
        atoms = low + np.arange(round(high - low) + 1)
        # Differences of the distribution function forgive rounding in a fractional shift.
        if hasattr(self.distribution, "ppf"):
            return atoms, self.cdf(atoms + 0.5) - self.cdf(atoms - 0.5)
        return atoms, self.distribution.pmf(atoms)


def _atomic(
    mean: float, variance: float, support: tuple[float, float], atoms: Floats, masses: Floats
) -> Law:
    atoms, masses = atoms[masses > 0].astype(float), masses[masses > 0]
    scale = float(masses @ np.abs(atoms - mean))
    return Law(
        mean, variance, support, scale, atoms, atoms, masses, atoms, np.zeros(0, bool), atoms
    )


def _continuous(law: _Scipy) -> Law:
    tail_levels = 10.0 ** -np.arange(2.5, 6)
    quantiles = law.ppf(np.r_[tail_levels[::-1], np.linspace(0.01, 0.99, 49), 1 - tail_levels])
    middle = float(np.median(quantiles))
    scale = float(np.mean(np.abs(quantiles[4:-4] - middle)))
    if law.cdf(middle + 10 * np.ptp(quantiles)) > 1.5:
        raise ValueError(
            f"{law.name} is a law on a circle, whose density repeats along the line; give one "
            "period of it, such as stats.vonmises_line for stats.vonmises"
        )
    seeds, lumps = [quantiles], []
    for end, start in zip(law.support, quantiles[[0, -1]], strict=True):
        if np.isfinite(end):
            seeds.append(np.array([end]))
        else:
            outward, lump = _tail(law, middle, start)
            beyond = abs(float(end > 0) - float(law.cdf(outward[-1])))
            if beyond > 1e-8 + 100 * lump[1]:  # a small mode lies further out
                further = law.ppf(np.abs(float(end > 0) - beyond * np.geomspace(0.999, 1e-3, 9)))
                seeds += [outward, further]
                outward, lump = _tail(law, middle, further[-1])
            seeds.append(outward)
            lumps.append(lump)
    coarse = np.unique(np.concatenate(seeds))
    grid = (coarse[:-1, None] + np.diff(coarse)[:, None] * np.arange(16) / 16).ravel()
    grid, rough = _resolve(law, np.unique(np.r_[grid, coarse[-1]]), scale)
    points, masses = np.array(lumps).reshape(-1, 2).T
    corners, atoms = _corners(law, grid, rough), np.zeros(0)
    result = Law(
        law.mean, law.variance, law.support, scale, atoms, points, masses, grid, rough, corners, law
    )
    total = result.cell_masses(grid)[0].sum() + masses.sum()
    if not abs(total - 1) < 1e-5:
        raise ValueError(
            f"the density of {law.name} integrates to {total:.6g}, not 1; give a normalised "
            "density, or a purely discrete law if it has atoms"
        )
    return result


def _tail(law: _Scipy, middle: float, start: float) -> tuple[Floats, tuple[float, float]]:
    """Return points out to a negligible mass, and the place and mass of all that lies beyond."""
    reach = start - middle
    for ratio in (1.02, 1.1, 1.6):
        offset = reach * ratio ** np.arange(120)
        density = law.pdf(middle + offset)
        felt = np.flatnonzero(density * np.abs(offset) > _TAIL_MASS)
        last = felt[-1] + 1 if felt.size else 1
        if last < len(offset):
            break
    else:
        raise law.no_mean()
    if density[last] == 0:
        return middle + offset[: last + 1], (middle + offset[last], 0.0)
    power = np.log(density[last - 1] / density[last]) / np.log(ratio)
    if not power > 2.001:
        raise law.no_mean()
    mass = density[last] * abs(offset[last]) / (power - 1)
    return middle + offset[: last + 1], (middle + offset[last] * (power - 1) / (power - 2), mass)


def _resolve(law: _Scipy, grid: Floats, scale: float) -> tuple[Floats, Bools]:
    """Halve cells until the density is smooth on each, or the cell cannot shrink."""
    left, right = grid[:-1], grid[1:]
    done: list[Floats] = []
    rough: list[Floats] = []
    while left.size:
        width, ulp = right - left, np.spacing(np.maximum(np.abs(left), np.abs(right)))
        f = law.pdf(left[:, None] + width[:, None] * np.linspace(0, 1, 5))
        top, bottom = f.max(axis=1), f.min(axis=1)
        wobble = np.abs(f @ [1, -4, 6, -4, 1])
        smooth = (
            np.isfinite(top) & (wobble <= top * (1e-6 + 64 * ulp / width)) & (top <= 1.5 * bottom)
        )
        smooth |= top * scale < 1e-100
        stuck = ~smooth & (width < np.maximum(1e-13 * scale, 1024 * ulp))
        done.append(left[smooth | stuck])
        rough.append(left[stuck])
        left, right = left[~smooth & ~stuck], right[~smooth & ~stuck]
        middle = (left + right) / 2
        left, right = np.r_[left, middle], np.r_[middle, right]
        if left.size > _MAX_CELLS:
            raise ValueError(f"the density of {law.name} is too rough; smooth it or bin it")
    edges = np.sort(np.concatenate(done))
    return np.r_[edges, grid[-1]], np.isin(edges, np.concatenate(rough))


def _corners(law: _Scipy, grid: Floats, rough: Bools) -> Floats:
    """Return one point for each run of rough cells: the end that faces a gap, if there is one."""
    change = np.diff(np.r_[0, rough, 0])
    first, last = np.flatnonzero(change == 1), np.flatnonzero(change == -1)
    inner = (first > 0) & (last < len(rough))
    first, last = first[inner], last[inner]
    gap_below = law.pdf((grid[first - 1] + grid[first]) / 2) == 0
    return np.where(gap_below, grid[first], grid[last])
