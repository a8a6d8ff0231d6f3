"""Answering queries to a relative tolerance, by the cheapest means that reaches it.

Each solver has a ladder of ever finer levels, and a query leaves it once successive levels agree.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Bools, Floats, Ints
from . import _far_tail, _fokker_planck, _images, _integral_equation
from ._breaks import AtBreaks, all_breaks, first_breaks
from ._problem import Problem
from ._queries import EITHER, Quantity, Queries

_Solver: TypeAlias = Callable[[Problem, Quantity, Queries, int], Floats]
# Two levels may agree by chance. So their difference must be this much under the tolerance, unless
# the difference before was under this many tolerances.
_CHANCE = 64.0
# Below exp(-this), which is just under 1e-30, the tolerance quickly loosens, though
# the logarithms must still agree to the second share.
_SMALLEST, _ROUGHLY = 70.0, 0.25
# A value under the square of that gets at most so many levels.
_LEVELS_FOR_THE_TINY = 4
# A trial's own functions are searched for breaks only if so many levels have not settled it.
_LEVELS_BEFORE_SEARCH = 7
# For a few runs, a level's cost is that of its set-up. So they skip the coarsest.
_FIRST_LEVEL_FOR_FEW = 4


class Answers(NamedTuple):
    logs: Floats
    missed: Bools  # where the tolerance was not met


def answer(
    problem: Problem, quantity: Quantity, rtol: float, trials: Ints, t: Floats, side: Ints
) -> Answers:
    """The arrays run over the queries, and t is finite and counted from the start."""
    answers = Answers(np.full(len(t), -np.inf), np.zeros(len(t), bool))
    todo = np.flatnonzero(~_answer_at_once(problem, quantity, trials, t, side, answers.logs))
    if len(todo) < len(t):
        trials, t, side = trials[todo], t[todo], side[todo]
    if len(todo) and quantity is Quantity.DENSITY and _images.has_closed_form(problem):
        answers.logs[todo] = _images.log_density(problem, trials, t, side)
    elif len(todo):
        queries = Queries(trials, t, side, first_breaks(problem, trials, t))
        answers.logs[todo], answers.missed[todo] = _Ladders(
            problem, quantity, rtol, queries
        ).climb()
    return answers


def _answer_at_once(
    problem: Problem, quantity: Quantity, trials: Ints, t: Floats, side: Ints, logs: Floats
) -> Bools:
    """Fill in the times up to the start, the starts on a wall, and walls that take no paths."""
    is_done, exit_side = t <= 0, np.full(len(t), EITHER)
    if problem.gaps.min() <= 0:
        for wall in filter(problem.absorbs, range(2)):
            exit_side[problem.gaps[wall, trials] <= 0] = wall
    if problem.is_closed:
        is_done[:] = True
    has_exited = (exit_side != EITHER) & (t >= 0)
    if quantity is Quantity.SURVIVAL:
        logs[is_done & ~has_exited] = 0.0
    elif quantity is Quantity.EXITED:
        logs[has_exited & ((side == EITHER) | (side == exit_side))] = 0.0
    for wall in range(2):
        is_done |= (side == wall) & (not problem.ends_paths(wall))
    return is_done | has_exited


class _Ladders:
    def __init__(self, problem: Problem, quantity: Quantity, rtol: float, queries: Queries) -> None:
        self._problem, self._quantity, self._rtol, self._queries = problem, quantity, rtol, queries
        self._logs, self._open = np.full(len(queries.t), np.nan), np.ones(len(queries.t), bool)

    def climb(self) -> Answers:
        problem, levels = self._problem, range(len(_integral_equation.LEVELS))
        if not problem.is_shared:
            self._try_integral_equation(levels[:_LEVELS_BEFORE_SEARCH])
            if self._open.any():
                self._search_for_breaks()
        self._try_integral_equation(levels[_FIRST_LEVEL_FOR_FEW:])
        if self._open.any():
            self._try_elements()
        return Answers(self._logs, self._open & (self._logs > -_SMALLEST))

    def _search_for_breaks(self) -> None:
        some = self._queries.part(self._open)
        found = all_breaks(self._problem, some.trials, some.breaks, some.t)
        breaks = np.full((len(self._open), found.shape[1]), np.inf)
        breaks[self._open] = found
        self._queries = self._queries._replace(breaks=breaks)

    def _first(self, event: str) -> Floats:
        """Return the first break at which each open query's walls do this."""
        problem, times = self._problem, np.full(len(self._open), np.inf)
        if problem.has_fixed_walls or not self._queries.breaks.size:
            return times
        some = self._queries.part(self._open)
        trials = some.trials[: len(some.breaks)]
        happens = getattr(AtBreaks.of(problem, trials, some.breaks), event)
        times[self._open] = np.where(happens, some.breaks, np.inf).min(axis=1)
        return times

    def _has_passed(self, times: Floats) -> Bools:
        t = self._queries.t
        close = self._problem.resolution(self._queries.trials, t[:, None])[:, 0]
        return times < t + (-close if self._quantity is Quantity.DENSITY else close)

    def _try_integral_equation(self, levels: range) -> None:
        if self._problem.model and self._problem.only_absorbs and self._open.any():
            chosen = self._open & ~self._has_passed(self._first("jumps"))
            self._refine(_integral_equation.solve, levels, np.flatnonzero(chosen))

    def _try_elements(self) -> None:
        is_closed = self._open & self._has_passed(closing := self._first("closes"))
        if self._quantity in (Quantity.DENSITY, Quantity.SURVIVAL):
            self._logs[is_closed], self._open[is_closed] = -np.inf, False
        self._queries = queries = self._queries._replace(
            t=np.where(is_closed, closing, self._queries.t)
        )
        rough, tried = np.full(len(self._open), -np.inf), self._open.copy()
        if self._quantity is Quantity.DENSITY and tried.any():
            some = queries.part(tried)
            logs, is_sure = _far_tail.log_density(self._problem, some)
            rough[tried], self._open[tried] = (
                some.pick(logs),
                some.pick(np.where(is_sure, -np.inf, 0.0)) > -np.inf,
            )
            self._logs[tried & ~self._open] = -np.inf
        self._refine(
            _fokker_planck.solve, range(len(_fokker_planck.LEVELS)), np.flatnonzero(self._open)
        )
        is_lost = tried & ~(self._logs > -np.inf)
        if np.isnan(self._logs[is_lost]).any():
            raise ValueError(
                "the law cannot be computed: the noise is too weak against the drift, or a "
                "function "
                "changes too often or has too strong a pole; sample with first_exit instead"
            )
        self._logs[is_lost] = rough[is_lost]

    def _refine(self, solve: _Solver, levels: Iterable[int], chosen: Ints) -> None:
        last, before = np.full(len(chosen), np.nan), np.full(len(chosen), np.nan)
        for turn, level in enumerate(levels, 1):
            if not len(chosen):
                break
            some = self._queries.part(chosen)
            logs = some.pick(solve(self._problem, self._quantity, some, level))
            change = np.where((logs == last) & (logs < np.inf), 0.0, np.abs(logs - last))
            error = np.fmin(change * _CHANCE, np.maximum(change, before / _CHANCE))
            depth = -np.maximum(logs, last)
            is_settled = error <= self._rtol * np.exp(2 * (depth - _SMALLEST).clip(0, 50))
            is_settled &= change <= self._rtol + _ROUGHLY * np.abs(depth)
            is_settled |= (depth > 2 * _SMALLEST) & (turn >= _LEVELS_FOR_THE_TINY)
            has_value = logs < np.inf
            self._logs[chosen[has_value]], self._open[chosen[is_settled]] = logs[has_value], False
            going = ~np.isnan(logs) & ~is_settled
            chosen, last, before = chosen[going], logs[going], change[going]
