"""The barrier of a general law on the line, linear between knots."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._types import Floats
from ._base import Barrier


@dataclass(frozen=True, eq=False, repr=False)
class TabulatedBarrier(Barrier):
    """Knots `_x` with their times `_r` and the target's distribution function `_cdf`.

    A knot with an infinite time stands for a gap. `_start` is NaN for a random start.
    """

    _kind = "tabulated"
    _x: Floats
    _r: Floats
    _cdf: Floats
    _start: float
    _has_atoms: bool
    support: tuple[float, float]
    max_time: float
    mean_time: float
    error: float
    dim = 1

    def _evaluate(self, x: Floats) -> Floats:
        knots, r = self._x, self._r
        if self._has_atoms:  # forgive rounding, which would otherwise land in the gap beside one
            atoms = knots[np.isfinite(r)]
            nearest = atoms[np.searchsorted((atoms[1:] + atoms[:-1]) / 2, x)]
            x = np.where(np.abs(x - nearest) <= 8 * np.spacing(np.abs(atoms).max()), nearest, x)
        inside = np.clip(x, knots[0], knots[-1])
        cell = np.clip(np.searchsorted(knots, inside, "right") - 1, 0, len(knots) - 2)
        share = (inside - knots[cell]) / (knots[cell + 1] - knots[cell])
        times = _between(r[cell], r[cell + 1], share) * self._tail_growth(x, inside)
        return np.where((x < self.support[0]) | (x > self.support[1]) | np.isinf(x), 0.0, times)

    def _tail_growth(self, x: Floats, inside: Floats) -> Floats:
        """Continue an unbounded barrier past its last knots as a power of the distance."""
        growth = np.ones(x.shape)
        if np.isfinite(self.max_time):
            return growth
        middle = np.interp(0.5, self._cdf, self._x)
        for beyond, ends in ((x < inside, [0, 1]), (x > inside, [-1, -2])):
            r, distance = self._r[ends], self._x[ends] - middle
            if beyond.any() and np.all(np.isfinite(r) & (r > 0)):
                power = np.log(r[0] / r[1]) / np.log(distance[0] / distance[1])
                with np.errstate(over="ignore"):
                    growth[beyond] = ((x[beyond] - middle) / distance[0]) ** power
        return growth

    def _require_sampling(self) -> None:
        if np.isnan(self._start):
            raise ValueError(
                "this barrier starts from a law (initial=), so its stopping time is no function "
                "of the increment and it cannot be sampled; solve it from a point"
            )
        if self._has_atoms:
            raise ValueError(
                "this barrier's target has atoms, where the stopping time is not a function of "
                "the position, so it cannot be sampled; use a target with a density"
            )

    def _inner_radius(self) -> float:
        return min(self._start - self.support[0], self.support[1] - self._start)

    def _quantile(self, u: Floats) -> tuple[Floats, Floats]:
        cell = np.searchsorted(self._cdf, u, "right") - 1
        share = (u - self._cdf[cell]) / (self._cdf[cell + 1] - self._cdf[cell])
        dt = _between(self._r[cell], self._r[cell + 1], share)
        position = _between(self._x[cell], self._x[cell + 1], share)
        return np.maximum(dt, 1e-6 * self._r[self._r > 0].min()), position - self._start

    def _plot_points(self) -> Floats:
        low = 0.0 if np.isfinite(self.support[0]) else 1e-3
        high = 1.0 if np.isfinite(self.support[1]) else 1 - 1e-3
        shown = np.flatnonzero((self._cdf >= low) & (self._cdf <= high))
        return self._x[shown[0] : shown[-1] + 1]

    def _fields(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in vars(self).items()}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "TabulatedBarrier":
        x, r, cdf, support = (
            _checks.real_array(name, fields[name], finite=False)
            for name in ("x", "r", "cdf", "support")
        )
        if not (x.ndim == 1 and len(x) > 1 and x.shape == r.shape == cdf.shape):
            raise ValueError("x, r and cdf differ in shape")
        if not (np.all(np.diff(x) > 0) and np.all(np.diff(cdf) >= 0) and np.isfinite(x).all()):
            raise ValueError("x or cdf is out of order")
        low, high = map(float, support)
        times = [
            _checks.real(name, fields[name], finite=False)
            for name in ("max_time", "mean_time", "error")
        ]
        start, has_atoms = float(fields["start"]), bool(fields["has_atoms"])
        barrier = cls(x, r, cdf, start, has_atoms, (low, high), *times)
        barrier._check_agreement()
        return barrier

    def _check_agreement(self) -> None:
        """Raise unless the fields describe one barrier, allowing for the coarsest mesh."""
        x, r, mass = self._x, self._r, np.diff(self._cdf)
        middles, used, slack = (x[1:] + x[:-1]) / 2, mass > 0, 1e-9 * np.abs(x).max()
        mean, mean_time = mass @ middles, mass[used] @ (r[1:] + r[:-1])[used] / 2
        off_centre = 0.05 * mass @ np.abs(middles - mean) + mass @ np.diff(x) / 2 + slack
        # Heavy tails hold much of the mean time beyond the last knots.
        longest = np.inf if np.isinf(self.max_time) else 1.1 * mean_time + 10 * self.error
        agrees = {
            "cdf": (self._cdf[0], self._cdf[-1]) == (0, 1),
            "r": r.min() >= 0 and r.max() > 0,
            "has_atoms": np.isinf(mean_time) == self._has_atoms,
            "support": self.support[0] - slack <= x[0] and x[-1] <= self.support[1] + slack,
            "max_time": self.max_time in (r.max(), np.inf),
            "start": not abs(self._start - mean) > off_centre,
            "error": self.error >= 0,
            "mean_time": self.mean_time == np.inf
            or self._has_atoms
            or 0.9 * mean_time - 10 * self.error <= self.mean_time <= longest,
        }
        if wrong := [name for name, fine in agrees.items() if not fine]:
            raise ValueError(f"{wrong[0]} does not match the other fields")


def _between(left: Floats, right: Floats, share: Floats) -> Floats:
    """Interpolate without overshooting, and give a knot its own value beside an infinite one."""
    with np.errstate(invalid="ignore"):
        blend = np.clip(
            left * (1 - share) + right * share, np.minimum(left, right), np.maximum(left, right)
        )
    return np.where(share == 0, left, np.where(share == 1, right, blend))
