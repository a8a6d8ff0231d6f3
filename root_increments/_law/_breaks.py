"""Each trial's breaks, declared or found, and what its walls do at them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from ._panels import POINTS, Panels, as_table, find_breaks
from ._problem import Problem

# A search starts from so many panels: once for all trials, or for each. A pulse can be missed if it
# is shorter than a seventh of one.
_SHARED_PANELS, _OWN_PANELS = 128, 2
# A wall jumps if it moves by this share of its distance from the start, and of the start's gap.
_JUMP = 1e-9
# Walls that are undefined after a break have met there, if they were this near by that measure.
_MET = 1e-4


def tidy(problem: Problem, trials: Ints, breaks: Floats, until: Floats) -> Floats:
    """Put each row in order, without repeats or times outside (0, until], and pad it with inf."""
    if not breaks.size:
        return breaks
    close = 2 * problem.resolution(trials, np.where(np.isfinite(breaks), np.abs(breaks), 0.0))
    breaks = np.sort(np.where((breaks > close) & (breaks <= until + close), breaks, np.inf), axis=1)
    repeats = np.diff(breaks, axis=1) <= 2 * problem.resolution(trials, breaks[:, :-1])
    if (repeats & (breaks[:, 1:] < np.inf)).any():
        breaks[:, 1:][repeats] = np.inf
        breaks.sort(axis=1)
    return breaks[:, : (breaks < np.inf).sum(axis=1).max()]


def stretches_of(breaks: Floats, until: Floats) -> tuple[Ints, Panels]:
    """Return the stretches up to `until` (k,), and the row of each."""
    edges = np.c_[np.zeros(len(until)), np.broadcast_to(breaks, (len(until), breaks.shape[1]))]
    rows, columns = np.nonzero(edges <= until[:, None])
    ends = np.minimum(np.c_[edges[:, 1:], until][rows, columns], until[rows])
    return rows, Panels(np.arange(len(rows)), edges[rows, columns], ends)


def _searched(
    problem: Problem,
    trials: Ints,
    known: Floats,
    until: Floats,
    signals: Callable[[Ints, Floats], list[Floats]],
    first_panels: int,
) -> Floats:
    """Look a little beyond `until`, so that a jump at that very time is found."""
    rows, whole = stretches_of(known, until + 4 * problem.resolution(trials, until[:, None])[:, 0])
    resolution = problem.resolution(trials[rows], whole.right[:, None])[:, 0]

    def sampled(panels: Panels) -> list[Floats]:
        own, around = trials[rows[panels.owner]], whole.part(panels.owner)
        t = problem.inside(own, panels.at(POINTS), around.left[:, None], around.right[:, None])
        return signals(own, t)

    first_panels = max(first_panels * len(trials) // len(rows), 1)
    owners, found = find_breaks(whole, sampled, first_panels, resolution / 4)
    return as_table(rows[owners], found, len(trials))


def first_breaks(problem: Problem, trials: Ints, until: Floats) -> Floats:
    """Return the declared breaks, and those of the functions that all trials share."""
    if problem.is_shared:
        trials, until = trials[:1], until.max(keepdims=True)
    breaks = tidy(problem, trials, problem.declared_breaks(trials), until[:, None])
    if problem.is_shared:
        return all_breaks(problem, trials, breaks, until)
    if all(function.per_path for function in problem.functions):
        return breaks
    t0 = problem.t0(trials)
    earliest, span = trials[[t0.argmin()]], (t0[:, 0] + until).max(keepdims=True) - t0.min()
    known = tidy(problem, earliest, problem.declared_breaks(earliest), span[:, None])
    found = _searched(problem, earliest, known, span, problem.shared_signals, _SHARED_PANELS)
    found = np.broadcast_to(found + (t0.min() - t0), (len(trials), found.shape[1]))
    return tidy(problem, trials, np.hstack([breaks, found]), until[:, None])


def all_breaks(problem: Problem, trials: Ints, known: Floats, until: Floats) -> Floats:
    """Search each trial's own functions."""
    panels = _SHARED_PANELS if problem.is_shared else _OWN_PANELS
    found = _searched(problem, trials, known, until, problem.signals, panels)
    known = np.broadcast_to(known, (len(trials), known.shape[1]))
    return tidy(problem, trials, np.hstack([known, found]), until[:, None])


class AtBreaks(NamedTuple):
    """Arrays (k, m) over the breaks. A path must lie between the levels `innermost` (2, k, m)."""

    jumps: Bools
    closes: Bools
    innermost: Floats

    @classmethod
    def of(cls, problem: Problem, trials: Ints, breaks: Floats) -> "AtBreaks":
        is_real = breaks < np.inf
        t = np.where(is_real, breaks, 0.0)
        step = problem.resolution(trials, t)
        # A level may hold for an instant only, which rounding in t0 + t could miss.
        near = (-0.12, -0.06, 0, 0.06, 0.12) if problem.t0(trials).any() else (0,)
        levels = np.array([problem.walls(trials, t + share * step) for share in (-1, *near, 1)])
        before, low, high = levels[0], np.fmax.reduce(levels[:, 0]), np.fmin.reduce(levels[:, 1])
        size = np.where(np.isinf(before), 0, np.abs(before - problem.start(trials)))
        size += problem.length(trials)
        moved = np.fmax.reduce(np.abs(levels - before)) > _JUMP * size
        vanish = np.isnan(levels[-1]).any(axis=0) & (high - low < _MET * size.max(axis=0))
        closes = is_real & ((low >= high) | vanish)
        middle = np.where(
            np.isfinite(low + high), (low + high) / 2, np.where(low == np.inf, low, high)
        )
        innermost = np.where(closes, middle, np.array([low, high]))
        return cls(is_real & moved.any(axis=0) | closes, closes, innermost)
