"""Running sums of samples at each point, and the errors that follow from them."""

from copy import copy
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints


class Part(NamedTuple):
    """One block's sums for each of its points, about its first sample there.

    Samples come in independent groups, of one path each unless draws are sorted. With n a group's
    size and d its sum, `by_groups` holds the sums of d**2, d n and n**2, and the number of groups.
    """

    size: int
    first: Floats
    total: Floats
    squares: Floats
    by_groups: tuple[Floats, Floats, float, int]
    steps: Ints
    deviations: Floats  # the sum of the samples' distances from their mean
    is_rough: bool = False  # whether a step met a jump or a pole

    @classmethod
    def of(cls, samples: Floats, steps: Ints, bounds: Ints | None) -> "Part":
        first, count = samples[:, 0].copy(), samples.shape[1]
        samples = samples - first[:, None]  # so that equal samples have no error at all
        total, squares = samples.sum(axis=1), np.einsum("pk,pk->p", samples, samples)
        by_groups: tuple[Floats, Floats, float, int] = squares, total, float(count), count
        if bounds is not None:
            sums, sizes = np.add.reduceat(samples, bounds[:-1], axis=1), np.diff(bounds) + 0.0
            by_groups = (sums**2).sum(1), (sums * sizes).sum(1), float(sizes @ sizes), len(sizes)
        samples -= (total / count)[:, None]
        deviations = np.abs(samples, out=samples).sum(axis=1)
        return cls(count, first, total, squares, by_groups, steps.sum(axis=1), deviations)


class Round:
    """The sums of one round of sampling, about each point's running mean."""

    def __init__(self, n_points: int) -> None:
        self.count = np.zeros(n_points, np.int64)
        self.mean, self.steps, self.groups, self.squares, self.deviations = np.zeros((5, n_points))
        self._by_groups = np.zeros((3, n_points))
        self.is_rough = np.zeros(n_points, bool)

    def add(self, points: Ints, part: Part) -> None:
        before = self.count[points]
        centre = np.where(before > 0, self.mean[points], part.first)
        mean = centre + (part.total + part.size * (part.first - centre)) / (before + part.size)
        old, new = centre - mean, part.first - mean
        self.deviations[points] += part.deviations
        self.squares[points] += (
            before * old**2 + part.squares + new * (2 * part.total + part.size * new)
        )
        squares, cross, sizes = self._by_groups[:, points]
        kept = _moved(squares, cross, sizes, old)
        self._by_groups[:, points] = kept + _moved(*part.by_groups[:3], new)
        self.count[points] += part.size
        self.is_rough[points] |= part.is_rough
        self.groups[points] += part.by_groups[3]
        self.mean[points], self.steps[points] = mean, self.steps[points] + part.steps

    @property
    def variance(self) -> Floats:
        """That of the mean."""
        spread = self._by_groups[0].clip(0) * self.groups / (self.groups - 1) / self.count**2.0
        return np.where(self.groups > 1, spread, np.inf)

    def gain(self) -> Floats:
        """Return how many times the variance would be as large with independent paths."""
        return np.nan_to_num(self.squares / self.count**2.0 / self.variance, nan=1.0)


def _moved(squares: Floats, products: Floats, sizes: Floats | float, shift: Floats) -> Floats:
    """Return the sums over groups once every sample has grown by `shift`."""
    moved = (
        squares + shift * (2 * products + shift * sizes),
        products + shift * sizes,
        sizes + 0 * shift,
    )
    return np.array(moved)


class Rounds:
    """Rounds of samples, weighted by their count to the given power."""

    def __init__(self, n_points: int, power: float) -> None:
        self.count, self.power = np.zeros(n_points, np.int64), power
        self.mean, self.steps, self._worth, self._variance, self._doubt = np.zeros((5, n_points))
        self._squares, self._deviations = np.zeros((2, n_points))
        self.is_rough = np.zeros(n_points, bool)

    def add(self, latest: Round) -> None:
        own = latest.count > 0
        # The earlier rounds count as one round that is as good.
        weight = latest.count[own] ** self.power
        total = weight + self._worth[own] ** self.power
        share, self._worth[own] = weight / total, total ** (1 / self.power)
        variance = share**2 * latest.variance[own]
        self.mean[own] += share * (latest.mean[own] - self.mean[own])
        earlier = (1 - share) ** 2 * self._variance[own]
        self._variance[own] = earlier + variance
        # Welch and Satterthwaite's reciprocal of the degrees of freedom.
        mine = np.nan_to_num(variance / self._variance[own], nan=1.0)
        self._doubt[own] = (1 - mine) ** 2 * self._doubt[own] + mine**2 / (
            latest.groups[own] - 1
        ).clip(1)
        self.count, self.steps = self.count + latest.count, self.steps + latest.steps
        self.is_rough |= latest.is_rough
        self._squares += latest.squares
        self._deviations += latest.deviations

    def replaced_by(self, other: "Rounds") -> "Rounds":
        """Return these sums, with the other's at the points where that has any."""
        merged = copy(self)
        for name, values in vars(other).items():
            if name != "power":
                setattr(merged, name, np.where(other.count > 0, values, getattr(self, name)))
        return merged

    @property
    def telling_paths(self) -> Floats:
        """How many paths the samples' spread rests on: k, if k paths meet a rare event."""
        return np.where(self._squares > 0, self._deviations**2 / (4 * self._squares), 0.0)

    @property
    def standard_deviation(self) -> Floats:
        """That of one sample."""
        return np.sqrt(self._squares.clip(0) / self.count)

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self._variance)

    @property
    def degrees_of_freedom(self) -> Floats:
        return 1 / self._doubt
