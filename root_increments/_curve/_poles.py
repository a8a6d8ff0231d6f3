"""Rates that are infinite at one time, such as that of the power-law clock sqrt(t) at 0.

No cubic fits beside a pole, so the fit ends there in a run of tiny constant cells. They can hold
much of the integral: 2% for the clock t**0.1. So each gets the mean over it of the law

    rate(pole + x) = level + size * |x|**(power - 1),

whose three constants are read off the function a little further away, on each side of the pole.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Floats, Ints
from ._cells import FIRST, LEFT, RIGHT, STRIDE
from ._fit import Cells

# Given times (k, samples) and the owner of each of the k rows, the values (m, k, samples).
_ValuesAt: TypeAlias = Callable[[Floats, Ints], Floats]

# Where the law is read, in tiny cells from the pole. Nearer, the rounding of time would show;
# further, the function's other terms would.
_RATIO = 4.0
_DISTANCES = 64 * _RATIO ** np.arange(4)
# A pole this many tiny cells outside a run may still have caused it.
_SEARCHED = 16
# Each round narrows the search 8 times, and this many bring it down to neighbouring doubles.
_ZOOM_ROUNDS, _ZOOM_POINTS = 8, np.linspace(0, 1, 17)
# Below this power the integral counts as divergent, as it is at 0.
_LEAST_POWER = 2e-3
# The integral beside a pole must be known to this share of its scale, or the rate is refused.
_MOST_DOUBT = 1e-4
# It will also do to know it to this share of itself, should the scale be far too small.
_MOST_OWN_DOUBT = 1e-3


class _PowerLaw(NamedTuple):
    """One side of each pole, as arrays (m, k).

    At `distance` the rate is `value`, and `drop` less at _RATIO times that distance.
    """

    distance: Floats
    value: Floats
    drop: Floats
    power: Floats

    @classmethod
    def through(cls, distance: Floats, values: Floats) -> "_PowerLaw":
        """Aitken's extrapolation of three values (m, k, 3). Where they show no pole, drop is 0."""
        near, far = values[..., 0] - values[..., 1], values[..., 1] - values[..., 2]
        power = 1 - np.log(near / far) / np.log(_RATIO)
        is_pole = (np.abs(near) > 1e-9 * np.abs(values[..., 0])) & (power < 1.01)
        # The formulas divide by the power, and by 1 less it, which is 0 for a logarithm.
        power = np.where(np.abs(power) < 1e-6, 1e-6, np.minimum(power, 1 - 1e-6))
        distance = np.broadcast_to(distance, power.shape)
        return cls(
            distance, values[..., 0], np.where(is_pole, near, 0), np.where(is_pole, power, 1 / 2)
        )

    def integral(self, near: Floats | float, far: Floats) -> Floats:
        """Integrate the rate between two distances from the pole."""
        size = self.drop / (1 - _RATIO ** (self.power - 1))
        growth = (far / self.distance) ** self.power - (near / self.distance) ** self.power
        total = (self.value - size) * (far - near) + size * self.distance * growth / self.power
        return np.where(far > near, total, 0.0)


def average_over_poles(
    table: Cells, tiny: Floats, sample: _ValuesAt, times: tuple[float, float], scale: float
) -> None:
    """Give the tiny cells beside each pole their mean rate, or inf where it has no integral.

    A cell is tiny if it is shorter than its entry of `tiny`. `times` are the first and the last
    that may be sampled, and `scale` is the size of integral that matters to the problem.
    """
    rows = table.rows
    cells = np.flatnonzero(rows[:, RIGHT] - rows[:, LEFT] < tiny)
    if not cells.size:
        return
    left, right, owner = rows[cells, LEFT], rows[cells, RIGHT], table.owners[cells]
    width = tiny[cells]
    apart = (owner[1:] != owner[:-1]) | (left[1:] - right[:-1] > _SEARCHED * width[1:])
    first, run = np.flatnonzero(np.r_[True, apart]), np.r_[0, apart.cumsum()]
    ends, owner, width = (left[first], right[np.r_[apart, True]]), owner[first], width[first]
    pole = _find_poles(ends, width, lambda t: sample(t.clip(*times), owner), times)
    unit = np.minimum(width, (times[1] - times[0]) / 4 / _DISTANCES[-1])
    distances = np.exp2(np.floor(np.log2(unit)))[:, None] * _DISTANCES  # these add without rounding

    total, is_pole = np.zeros((2, (rows.shape[1] - FIRST) // STRIDE, len(cells)))
    for side in (-1, 1):
        when = pole[:, None] + side * distances
        values = sample(when.clip(*times), owner)
        values = np.where(when == when.clip(*times), values, np.nan)[:, run]
        law = _PowerLaw.through(distances[run, 0], values[..., :3])
        check = _PowerLaw.through(distances[run, 1], values[..., 1:])
        near, far = np.sort(side * (np.array([left, right]) - pole[run]), axis=0).clip(0)
        whole = law.integral(0.0, width[run])
        doubt = _RATIO * np.abs(whole - check.integral(0.0, width[run]))
        allowed = np.maximum(_MOST_DOUBT * scale, _MOST_OWN_DOUBT * np.abs(whole))
        known = (law.power > _LEAST_POWER) & (doubt <= allowed)
        diverges = (law.drop != 0) & ~known & (near == 0) & (far > 0)
        part = np.where(diverges, np.inf, law.integral(near, far))
        # The function may end at its pole, and the cell that holds the pole must survive that.
        holds_pole = (left < pole[run]) & (pole[run] < right)
        total += np.where(np.isnan(part) & holds_pole, 0.0, part)
        is_pole += law.drop != 0
    values = rows[cells, FIRST::STRIDE]
    rows[cells, FIRST::STRIDE] = np.where(is_pole.T, (total / (right - left)).T, values)


def _find_poles(
    ends: tuple[Floats, Floats],
    width: Floats,
    sample: Callable[[Floats], Floats],
    times: tuple[float, float],
) -> Floats:
    """Return the time in or beside each run at which the rate is largest, or first has no value."""
    low, high = (
        (ends[0] - _SEARCHED * width).clip(*times),
        (ends[1] + _SEARCHED * width).clip(*times),
    )
    runs, last = np.arange(len(low)), len(_ZOOM_POINTS) - 1
    for _ in range(_ZOOM_ROUNDS):
        t = low[:, None] + (high - low)[:, None] * _ZOOM_POINTS
        best = np.abs(sample(t)).max(axis=0).argmax(axis=1)
        low, high = t[runs, np.maximum(best - 1, 0)], t[runs, np.minimum(best + 1, last)]
    pole = t[runs, best]
    # Two tables that meet at a pole must agree on where it is.
    for end in ends:
        pole = np.where(np.abs(pole - end) < 1e-3 * width, end, pole)
    return pole
