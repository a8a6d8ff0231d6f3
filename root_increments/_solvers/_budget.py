"""How many paths each point gets in each round, and how they are grouped."""

from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._types import Bools, Floats, Ints
from ._sums import Rounds

FIRST_ROUND = 2048
# With sorted draws the variance of a mean falls about as this power of the count.
SORTED_POWER = 1.6
# More groups give a surer error, and fewer a smaller one.
_FEWEST_GROUPS, _GROUPS, _FEWEST_FROM = 16, 32, 1 << 16


def group_sizes(count: int, largest: int) -> Ints:
    """Return the sizes of the groups that share `count` paths.

    Sizes differ, so that the groups' errors differ even where samples take only two values.
    """
    groups = _GROUPS if count < _FEWEST_FROM else _FEWEST_GROUPS
    groups = min(max(groups, -(-count // largest)), count)
    shares = np.linspace(0, 1, groups + 1)
    uneven = 0.15 * shares * (shares - 1) if count >= 2 * groups else 0.0
    return np.diff(np.round(count * (shares + uneven))).astype(np.int64)


@dataclass(frozen=True)
class Tolerance:
    atol: float
    rtol: float

    @classmethod
    def of(cls, atol: float | None, rtol: float | None) -> "Tolerance | None":
        if atol is None and rtol is None:
            return None
        sizes = _checks.non_negative("atol", atol or 0.0), _checks.non_negative("rtol", rtol or 0.0)
        if not any(sizes):
            raise ValueError("atol or rtol must be positive")
        return cls(*sizes)

    def times(self, share: float) -> "Tolerance":
        return Tolerance(share * self.atol, share * self.rtol)

    def allowed(self, value: Floats) -> Floats:
        return self.atol + self.rtol * np.abs(value)

    def unmet(self, sums: Rounds) -> Bools:
        allowed, error = self.allowed(sums.mean), sums.standard_error
        # Samples that are all equal may only have missed a rare event. Go on until one sample that
        # differed by 1, or by the value itself, would have been within the tolerance.
        surprise = np.where(sums.mean == 0, 1.0, np.minimum(np.abs(sums.mean), 1.0))
        return (error > allowed) | (
            (error == 0) & (sums.steps > 0) & (allowed * sums.count < surprise)
        )

    def shortfall(self, sums: Rounds) -> Floats:
        """Return how many times too large each point's variance is."""
        allowed = np.maximum(self.allowed(sums.mean), 1e-150)
        return np.minimum((sums.standard_error / allowed) ** 2, 1e100)

    def next_round(self, sums: Rounds, cap: int, is_sorted: bool) -> tuple[Ints, int]:
        """Return the paths to add at each point, and a guess of how many all will have needed."""
        if is_sorted:
            # Aim well below the tolerance. Stopping just as a noisy error dips under it would
            # favour errors that are too small.
            needed, least, most = (1.5 * self.shortfall(sums)) ** (1 / SORTED_POWER), 1.5, 16.0
            in_fewer = needed * (_FEWEST_GROUPS / _GROUPS) ** (1 - 1 / SORTED_POWER)
            regroups = (sums.count < _FEWEST_FROM) & (sums.count * in_fewer >= _FEWEST_FROM)
            needed = np.where(regroups, in_fewer, needed)
        else:
            needed, least, most = 1.05 * self.shortfall(sums) - 1, 0.125, 4.0
        growth = np.where(sums.standard_error > 0, needed, 4.0)
        # A long way is better cut into equal leaps than into long ones and a short last one.
        leaps = np.ceil(np.log(growth.clip(2)) / np.log(most)) if is_sorted else 1.0
        leap = np.where(leaps > 1, growth / most ** (leaps - 1), growth).clip(least, most)
        # Rounded up to a few values, so that points with like needs can share a block.
        more, left = 2 ** (np.ceil(4 * np.log2(sums.count * leap)) / 4), cap - sums.count
        more = np.where(1.25 * more > left, left, more).astype(np.int64) * self.unmet(sums)
        likely = np.minimum(np.maximum(sums.count * growth, more), left) * (more > 0)
        return more, int((sums.count + likely).sum())
