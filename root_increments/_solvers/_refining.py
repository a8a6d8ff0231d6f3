"""Meeting a tolerance on the whole error, where steps leave a bias.

An eps or layer that the user gave stays, and its bias is measured on either side of it. Those that
were left unset are refined until their bias, and the standard error, fit into what remains.

Where the bias is known to go as eps**4, the search starts coarse and climbs by `_smooth_levels.py`.
Elsewhere the order must be measured too, which takes the wider spacing of `_levels.py`.
"""

from collections.abc import Callable
from itertools import count, islice
from math import sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from .._scales._problem import Refinement
from .._types import Bools, Floats, Ints
from ._budget import Tolerance
from ._levels import Comparison, Level
from ._smooth_levels import Rung, best_of, doubt_on_next
from ._sums import Rounds

# Each level is sampled to this share of the tolerance, which leaves as much again for the bias.
_SAMPLING_SHARE = 0.7
# The bias of a given setting cannot be lowered, so it is measured more finely, lest noise be
# blamed.
_SAMPLING_SHARE_IF_GIVEN = 0.45
# With a known order, the share for a coarse rung, and the last one's share of what its bias leaves.
# A rung should be the last if its bias is expected within the third share.
_COARSE_SHARE, _LAST_SHARE, _MOST_DOUBT = 2.5, 0.85, 0.75
# The climb starts so many rungs above the default. Steps that are coarser still are barely stable.
_COARSEST = 3
# The defaults are scaled by this at the least, where a path takes a thousand times its usual steps.
_FINEST = 2.0**-5


class Outcome(NamedTuple):
    """Arrays over the points. `sums` are those of the last level that each point was run at."""

    level: Level
    n_paths: Ints
    sums: Rounds
    shortfall: str = ""  # why the tolerance was not met


# Runs the chosen points at one refinement, to a tolerance, with at most so many paths each.
RunLevel: TypeAlias = Callable[[Refinement, Bools, Tolerance, int], Rounds]


class Refiner:
    def __init__(self, run: RunLevel, n_points: int, tolerance: Tolerance, cap: int) -> None:
        self._run, self._tolerance, self._cap = run, tolerance, cap
        self._spent, self._ran_out = np.zeros(n_points, np.int64), np.zeros(n_points, bool)
        self._all, self._sums = np.ones(n_points, bool), dict[Refinement, Rounds]()

    def solve(self, has_default_bias: bool, has_given_bias: bool, is_fourth_order: bool) -> Outcome:
        self._share = _SAMPLING_SHARE_IF_GIVEN if has_given_bias else _SAMPLING_SHARE
        self._levels_ahead = 1 + 2 * (has_default_bias + has_given_bias)
        if self._cap < 2 * self._levels_ahead:
            self._levels_ahead = 1
            level = self._level(Refinement(), self._all)._replace(bias=np.nan * self._all)
            return Outcome(
                level, self._spent, self._sums[Refinement()], self._cap_message(self._all)
            )
        given = np.zeros(len(self._all))
        if is_fourth_order:
            if found := self._climbed():
                return Outcome(found[0], self._spent, found[1], self._why_unmet(found[0], given))
            self._forget_levels()
        level = self._level(Refinement(), self._all)
        sums = self._sums[Refinement()]
        if has_given_bias:
            given = self._bias_of_given()
        level = level._replace(bias=given)
        if has_default_bias:
            level, sums = self._refined(given)
        return Outcome(level, self._spent, sums, self._why_unmet(level, given))

    def _level(self, refinement: Refinement, points: Bools, share: float = 0.0) -> Level:
        if refinement not in self._sums:
            # A coarse level's bias is large and its weight small, so it needs less precision.
            tolerance = self._tolerance.times(share or self._share * max(*refinement, 1.0) ** 0.5)
            cap = max((self._cap - int(self._spent[points].max())) // self._levels_ahead, 2)
            self._levels_ahead = max(self._levels_ahead - 1, 1)
            self._sums[refinement] = sums = self._run(refinement, points, tolerance, cap)
            self._spent, self._ran_out = (
                self._spent + sums.count,
                self._ran_out | tolerance.unmet(sums),
            )
        return Level(self._sums[refinement].mean, self._sums[refinement].standard_error)

    def _coarse_level(self, refinement: Refinement, share: float = 0.0) -> Level | None:
        """Steps longer than were asked for may well blow up."""
        try:
            return self._level(refinement, self._all, share)
        except ValueError:
            return None

    def _bias_of_given(self) -> Floats:
        same, half = (self._level(Refinement(given=factor), self._all) for factor in (1.0, 0.5))
        if double := self._coarse_level(Refinement(given=2.0)):
            return Comparison([double, same, half]).bias(level=1)
        quarter = self._level(Refinement(given=0.25), self._all)
        return np.abs(same.value - half.value) + Comparison([same, half, quarter]).bias(level=1)

    def _climbed(self) -> tuple[Level, Rounds] | None:
        """Return None if the problem turns out not to be smooth."""
        factors, rungs = (0.5 ** (k / 2) for k in count(-_COARSEST)), list[Rung]()
        for factor in islice(factors, 2):
            if not self._coarse_level(Refinement(factor), _COARSE_SHARE) or self._is_rough(factor):
                return None
            rungs.append(Rung.of(factor, sums := self._sums[Refinement(factor)]))
        best = best_of(rungs)
        # Samples that all agree may only have missed a rare event, which more paths would show.
        going = self._is_unmet(best) | (best.standard_error == 0)
        while going.any() and (factor := next(factors)) >= _FINEST:
            doubts = doubt_on_next(*rungs[-2:]) / self._tolerance.allowed(best.value)
            self._level(Refinement(factor), going, _share_beside(doubts[going].max()))
            if self._is_rough(factor):
                return None
            rungs.append(Rung.of(factor, latest := self._sums[Refinement(factor)]))
            best, sums = best_of(rungs).where(going, best), sums.replaced_by(latest)
            going = going & self._is_unmet(best) & ~self._ran_out
        return best, sums

    def _is_rough(self, factor: float) -> bool:
        return bool(self._sums[Refinement(factor)].is_rough.any())

    def _is_unmet(self, level: Level) -> Bools:
        return level.total_error > self._tolerance.allowed(level.value)

    def _forget_levels(self) -> None:
        self._sums.clear()
        self._ran_out[:], self._levels_ahead = False, 3

    def _refined(self, given: Floats) -> tuple[Level, Rounds]:
        levels, factor = [self._level(Refinement(), self._all)], 1.0
        while len(levels) < 3 and (coarser := self._coarse_level(Refinement(2.0 ** len(levels)))):
            levels.insert(0, coarser)
        best, sums, going = levels[-1], self._sums[Refinement()], self._all
        while True:
            if len(levels) >= 3:
                found = Comparison(levels[-3:]).best()
                found = found._replace(bias=found.bias + given)
                best = found.where(going, best)
                # Finer steps are no help where the paths ran out, or a given setting is to blame.
                allowed = self._tolerance.allowed(best.value)
                can_help = ~self._ran_out & (np.hypot(self._share * allowed, given) < allowed)
                going = going & self._is_unmet(best) & can_help
                if not going.any() or factor <= _FINEST:
                    return best, sums
            factor /= 2
            levels.append(self._level(Refinement(factor), going))
            sums = sums.replaced_by(self._sums[Refinement(factor)])

    def _why_unmet(self, level: Level, given: Floats) -> str:
        is_unsure = self._ran_out & (level.standard_error == 0)
        if not (missed := self._is_unmet(level) | is_unsure).any():
            return ""
        if self._ran_out[missed].all():
            return (
                self._cap_message(missed)
                + f"; the error is up to {level.total_error[missed].max():.2g}"
            )
        where = f"atol and rtol were not met at {missed.sum()} of {len(missed)} points"
        if (given > level.bias / 2)[missed].any():
            return (
                f"{where}: the eps or layer that was given leaves a bias of up to "
                f"{given[missed].max():.2g}; lower it, or leave it unset"
            )
        return (
            f"{where}: even with steps {1 / _FINEST:.0f} times as fine as usual, a bias of up to "
            f"{np.max(level.bias * missed):.2g} is left, so f, G or the walls may be rough; loosen "
            "the tolerance"
        )

    def _cap_message(self, missed: Bools) -> str:
        return cap_message(self._cap, missed)


def _share_beside(doubt: float) -> float:
    """Return the share to sample a rung to, if its bias is expected at this share."""
    return _LAST_SHARE * sqrt(1 - doubt**2) if doubt <= _MOST_DOUBT else _COARSE_SHARE


def cap_message(cap: int, missed: Bools) -> str:
    where = f"at {missed.sum()} of {len(missed)} points"
    return f"n_paths = {cap:,} ran out before atol and rtol were met {where}"
