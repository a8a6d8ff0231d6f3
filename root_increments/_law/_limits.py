"""What takes a search in time: quantiles, and the chance of each wall and the mean.

The last two are searched for only where `_scale_and_speed.py` does not give them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._types import Bools, Floats, Ints
from . import _images
from ._answers import Answers, answer
from ._problem import Problem
from ._queries import EITHER, Quantity
from ._scale_and_speed import outcomes_of

# The horizon grows by this factor at a time, so many times at most: to 1e21 first guesses.
_GROWTH, _MOST_GROWTHS = 4.0, 35
# While some paths are left, the chance of an exit must stand still for so many growths.
_PATIENCE = 4
# Beyond this many growths, a mean whose gains no longer shrink by this factor counts as infinite.
_GROWTHS_TO_DIVERGE, _SHRINKING = 14, 0.97
# The solvers get this share of the tolerance, and the search the rest.
_SOLVER_SHARE = 0.3
_MOST_ITERATIONS = 80


class Search:
    """Values for each entry of `trials`. `missed` gathers where the tolerance was not met."""

    def __init__(self, problem: Problem, rtol: float, trials: Ints) -> None:
        self._problem, self._rtol, self._trials = problem, rtol, trials
        self.missed = np.zeros(len(trials), bool)

    def _at(self, quantity: Quantity, rows: Ints, t: Floats, side: Ints | int = EITHER) -> Answers:
        sides = np.array(np.broadcast_to(side, len(rows)))
        return answer(
            self._problem, quantity, _SOLVER_SHARE * self._rtol, self._trials[rows], t, sides
        )

    def _value(
        self, quantity: Quantity, rows: Ints, t: Floats, side: Ints | int = EITHER
    ) -> Floats:
        logs, self.missed[rows] = self._at(quantity, rows, t, side)
        return np.exp(logs)

    def _first_guess(self) -> Floats:
        """Return the time in which noise or drift covers the way to the walls."""
        problem, trials = self._problem, self._trials
        gaps, start = problem.gaps[:, trials], problem.start(trials)
        length = np.nan_to_num(np.where(gaps < np.inf, gaps, np.nan), nan=0.0).max(axis=0)
        y = np.broadcast_to(start, (len(trials), 1))[..., None]
        guess = np.ones(len(trials))
        for _ in range(3):  # the coefficients may depend on time
            drift, variance = (
                v[:, 0, 0] for v in problem.coefficients(trials, guess[:, None] / 2, y)
            )
            found = length / (variance / length + np.abs(drift))
            guess = np.where((found > 0) & (found < np.inf), found, guess)
        return guess

    def _limit(
        self, value_at: Callable[[Ints, Floats], Floats], is_final: Callable[..., Bools]
    ) -> Floats:
        """Lengthen the horizon until `is_final(rows, t, values, gains, earlier gains, growths)`."""
        t, rows = self._first_guess(), np.arange(len(self._trials))
        breaks = self._problem.declared_breaks(self._trials)
        last_break = np.where(breaks < np.inf, breaks, 0.0).max(axis=1, initial=0.0)
        values, gains = np.zeros((2, len(rows)))
        for growths in range(_MOST_GROWTHS):
            had_missed, found = self.missed[rows], value_at(rows, t[rows])
            before, gains[rows], values[rows] = gains[rows], np.abs(found - values[rows]), found
            is_done = is_final(rows, t[rows], found, gains[rows], before, growths)
            is_hopeless = had_missed & self.missed[rows]
            if not len(rows := rows[(~is_done | (t[rows] <= last_break[rows])) & ~is_hopeless]):
                break
            t[rows] *= _GROWTH
        self.missed[rows] = True
        return values

    def _left(self, rows: Ints, t: Floats) -> Floats:
        return np.abs(np.expm1(self._at(Quantity.EXITED, rows, t).logs))

    def probability(self, side: Ints) -> Floats:
        problem, trials = self._problem, self._trials
        if problem.is_closed:
            return np.zeros(len(side))
        if _images.has_closed_form(problem):
            lower, upper = _images.chances(problem, trials)
        else:
            lower, upper = outcomes_of(problem, self._rtol, trials).chances
        known = np.select([side == 0, side == 1], [lower, upper], lower + upper).clip(max=1.0)
        return self._completed(known, lambda rest, rows: rest._probability_by_horizon(side[rows]))

    def mean(self) -> Floats:
        if self._problem.is_closed:
            return np.full(len(self._trials), np.inf)
        known = outcomes_of(self._problem, self._rtol, self._trials).mean
        return self._completed(known, lambda rest, _: rest._mean_by_horizon())

    def _completed(self, known: Floats, search: Callable[["Search", Bools], Floats]) -> Floats:
        """Fill in the NaNs, with a search of their own."""
        if (rows := np.isnan(known)).any():
            rest = Search(self._problem, self._rtol, self._trials[rows])
            known[rows] = search(rest, rows)
            self.missed[rows] = rest.missed
        return known

    def _probability_by_horizon(self, side: Ints) -> Floats:
        rtol, still = self._rtol / 2, np.zeros(len(side), int)
        is_bounded = self._problem.gaps[:, self._trials].max(axis=0) < np.inf
        must_end = is_bounded & (self._problem.has_fixed_walls and self._problem.model is not None)

        def is_final(
            rows: Ints, t: Floats, values: Floats, gains: Floats, _: Floats, growths: int
        ) -> Bools:
            left = self._left(rows, t)
            stands = (gains <= rtol * values) & (
                (values > 0) | (left < 1) | (growths > _GROWTHS_TO_DIVERGE)
            )
            still[rows] = np.where(stands, still[rows] + 1, 0)
            all_gone = (left <= rtol * values) & (values > 0.01) | stands & (left <= rtol)
            return all_gone | (still[rows] >= _PATIENCE) & ~must_end[rows]

        found = self._limit(
            lambda rows, t: self._value(Quantity.EXITED, rows, t, side[rows]), is_final
        )
        return found.clip(max=1.0)

    def _mean_by_horizon(self) -> Floats:
        diverges = np.zeros(len(self._trials), bool)

        def is_final(
            rows: Ints, t: Floats, values: Floats, gains: Floats, before: Floats, growths: int
        ) -> Bools:
            left = self._left(rows, t)
            # Paths that are still inside, and no longer exit, never will.
            exits = np.abs(left - remaining[rows])
            stuck[rows] = np.where(
                (exits <= self._rtol * (1 - left)) & (left > 10 * self._rtol) & (left < 1),
                stuck[rows] + 1,
                0,
            )
            heavy = (growths > _GROWTHS_TO_DIVERGE) & (gains > _SHRINKING * before) & (left < 0.5)
            diverges[rows], remaining[rows] = (stuck[rows] >= _PATIENCE) | heavy, left
            return (
                diverges[rows]
                | (gains <= self._rtol / 2 * values)
                | (left * t <= self._rtol / 2 * values)
            )

        remaining, stuck = np.ones(len(diverges)), np.zeros(len(diverges), int)
        means = self._limit(partial(self._value, Quantity.TIME_INSIDE), is_final)
        return np.where(diverges, np.inf, means)

    def quantile(self, q: Floats) -> Floats:
        """Find the least t with cdf(t) >= q, by regula falsi on logarithms, between bisections."""
        is_late = q > 0.5

        def excess(rows: Ints, t: Floats) -> Floats:
            found = np.empty(len(rows))
            for quantity, own in (
                (Quantity.EXITED, ~is_late[rows]),
                (Quantity.SURVIVAL, is_late[rows]),
            ):
                found[own], self.missed[rows[own]] = self._at(quantity, rows[own], t[own])
            return np.where(is_late[rows], np.log1p(-q[rows]) - found, found - np.log(q[rows]))

        times, values = np.array([0 * q, np.inf + q]), np.array([-np.inf + q, np.inf + q])
        rows = np.flatnonzero((q > 0) & (q < 1))
        times[1, rows[excess(rows, np.zeros(len(rows))) >= 0]] = times[1, q == 0] = 0.0
        rows, t, moved = rows[times[1, rows] > 0], self._first_guess(), np.full(len(q), -1)
        latest = t * _GROWTH**_MOST_GROWTHS
        for iteration in range(_MOST_GROWTHS + _MOST_ITERATIONS):
            if not len(rows):
                break
            found = excess(rows, t[rows])
            end = (found >= 0).astype(int)
            # The Illinois rule: an end that stays twice counts half.
            values[1 - end, rows] /= np.where(moved[rows] == end, 2, 1)
            times[end, rows], values[end, rows], moved[rows] = t[rows], found, end
            is_root = np.abs(found) < 1e-3 * self._rtol
            times[1, rows[is_root]] = t[rows[is_root]]
            (low, high), (below, above) = times[:, rows], values[:, rows]
            share = below / (below - above)
            share = np.where((share > 0) & (share < 1) & (iteration % 4 < 3), share, 0.5)
            inner = np.where(low > 0, low * (high / low) ** share, high / _GROWTH)
            t[rows] = np.where(high < np.inf, inner, low * _GROWTH)
            rows = rows[~is_root & (low < high * (1 - self._rtol / 2)) & (low < latest[rows])]
        self.missed[rows] = True
        return times[1]
