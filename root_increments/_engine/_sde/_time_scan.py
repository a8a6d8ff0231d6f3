"""Searching f and G for jumps and pulses in time, which a step could otherwise pass over.

They are followed along a few states, and cut into cubic cells as a wall is. Wherever the cells
are far narrower than before, something happens. Steps stop there, and so the step rule sees it.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from math import prod, sqrt
from typing import NamedTuple

import numpy as np

from ..._callbacks._callback import Callback
from ..._callbacks._form import Place, as_rows
from ..._callbacks._per_path import FIRST_PATH
from ..._curve._cells import LEFT
from ..._curve._fit import Spans, Tolerance
from ..._curve._sampling import FEWEST_SAMPLES, MOST_SAMPLES, Budget, Sampler, scattered
from ..._curve._spans import NO_KNOTS, Recipe
from ..._geometry._groups import Group
from ..._geometry._regions import Nearest
from ..._process._diffusion import Diffusion
from ..._scales._problem import Scales
from ..._scheme._system import System
from ..._types import Bools, Floats

# A feature must stand out by this share of a coefficient's size. Less would show the rounding of
# single precision.
_TOLERANCE = Tolerance(atol=1e-5, rtol=1e-5)
# A function that needs more cells for one chunk changes all the time, which the step rule follows.
_MOST_CELLS = 200_000
# Functions that take blocks are probed for at least this many values, which takes milliseconds.
_CHEAP = 3 << 13
# A walk without a horizon is searched for this many spans. Few paths live longer.
_SPANS = 2.0**10
# Cells make a dip if they get this many halvings narrower. Less is seen by the step rule anyway.
_DIP = 3
# Where the early chunks end, in spans.
_EARLY = np.array([32.0**-2, 32.0**-1])
# There are at least this many probes for each date, and so many pairs of close dates are tried.
_PER_DATE, _CLOSE_DATES = 32, 256
# A state is put back this share of the extent inside a wall. The jump that this makes in the signal
# is found to within the second share of the span.
_DEPTH, _INSTANT = 0.1, 1e-6
_PILOT_TIMES, _VALUES_AT_ONCE = 16, 1 << 18


class Tracks(NamedTuple):
    """The states at which time is searched are starts + velocity (t - t0)."""

    starts: Floats  # (d, k)
    velocity: Floats  # (d, 1)


def needs_search(sde: Diffusion, system: System, scales: Scales) -> bool:
    """A given eps is taken as it is."""
    may_use_time = system.drift_may_use_time or system.noise_may_use_time
    return may_use_time and sde.eps is None and scales.t_max > scales.t0


def times_to_stop_at(
    system: System, tracks: Tracks, region: Group, scales: Scales, dates: Floats, refine: float
) -> Floats:
    """Return them in order. `region` is not bound to the scales."""
    signal = _Signal(system, tracks, region, scales)
    recipe = Recipe(Callback("f or G", signal), scales, _TOLERANCE, NO_KNOTS)
    probes = max(scales.samples, 0 if system.goes_path_by_path else _CHEAP // signal.size)
    probes = min(max(int(probes * max(refine, 1.0) ** 2), _PER_DATE * len(dates)), MOST_SAMPLES)
    budget, stops = Budget(FEWEST_SAMPLES, MOST_SAMPLES, probes, leeway=2.0), [NO_KNOTS]
    gaps = np.diff(dates)
    for start, end in _chunks(scales, may_end_early=bool(region.members)):
        # A span's ends are sampled, so a pulse between two close dates is met if a span ends in it.
        middles = (dates[:-1] + gaps / 2)[gaps < 2 * (end - start) / probes][:_CLOSE_DATES]
        cuts = np.r_[start, middles[(middles > start) & (middles < end)], end]
        spans = Spans(np.c_[cuts[:-1], cuts[1:]], np.zeros(len(cuts) - 1, np.int64))
        try:
            cells = Sampler(recipe, _MOST_CELLS).probed_fit(spans, budget)[0].rows
        except ValueError:
            break
        if len(cells) > len(spans.ends):
            stops.append(_ends_of_narrowest(np.append(cells[:, LEFT], end)))
    times = np.unique(np.concatenate(stops))
    times = times[(times > scales.t0) & (times < scales.t_max)]
    return times[~signal.is_passed_by_a_wall(times)]


def _chunks(scales: Scales, may_end_early: bool) -> Iterator[tuple[float, float]]:
    """The span of a walk among walls is only a guess, so its beginning is searched more finely."""
    ends = [scales.t0, *(scales.t0 + scales.span * _EARLY if may_end_early else ())]
    last = scales.t_max if scales.t_max < np.inf else scales.t0 + _SPANS * scales.span
    while ends[-1] < last:
        ends.append(scales.chunk_end(ends[-1]))
    return pairwise(sorted(set(ends)))


def _ends_of_narrowest(edges: Floats) -> Floats:
    """Return both ends of each dip in the cells' widths, and of the narrowest cells in it."""
    levels = np.round(np.log2(np.diff(edges) / (edges[-1] - edges[0])))
    firsts = np.flatnonzero(np.diff(levels, prepend=np.inf))
    levels, bounds = levels[firsts], edges[np.append(firsts, len(levels))]
    widest, narrowest, runs = levels[0], None, []
    for run, level in enumerate(levels):
        if narrowest is None:
            widest = max(widest, level)
            narrowest = run if level <= widest - _DIP else None
        elif level < levels[narrowest]:
            narrowest = run
        elif level >= levels[narrowest] + _DIP:
            runs.append(narrowest)
            widest, narrowest = level, None
    runs += [] if narrowest is None else [narrowest]
    ends = []
    for run in runs:
        first, last, brim = run, run, levels[run] + 2 * _DIP
        while first > 0 and levels[first - 1] < brim:
            first -= 1
        while last + 1 < len(levels) and levels[last + 1] < brim:
            last += 1
        ends += [first, run, run + 1, last + 1]
    return bounds[np.array(ends, np.int64)]


class _Signal:
    """One function of time that changes whenever any entry of f or of G v does, for a fixed v.

    It sums their changes since the start, each in units of its own size. An entry counts as
    unchanged where it is undefined. A state that a wall has passed is put back inside.
    """

    def __init__(self, system: System, tracks: Tracks, region: Group, scales: Scales) -> None:
        self._system, self._region = system, region
        self._depth, self._instant = _DEPTH * scales.extent, _INSTANT * scales.span
        self._direction = (1 + scattered(system.noise_dim)) / sqrt(scales.span)
        self._tracks, t0 = tracks, np.array([system.form.t0])
        self.size = prod(system.noise(self._at(tracks.starts[:, :1], t0)).shape)
        self._at_once = max(_VALUES_AT_ONCE // self.size, 1)

        pilot = self._entries(t0 + scales.span * scattered(_PILOT_TIMES))
        pilot = np.nan_to_num(pilot, posinf=0.0, neginf=0.0)
        self._first = pilot[..., :1]
        # f and G v have the same units, so an entry that is 0 so far takes its size from the other.
        sizes, changes = np.abs(pilot).max(axis=3), np.ptp(pilot, axis=3)
        sizes = np.where(changes > 0, np.maximum(changes, sizes / 16), sizes.max(axis=(0, 1)))
        shares = 1 + scattered(self._first.size).reshape(self._first.shape)
        self._weights = shares / np.where(sizes > 0, sizes, 1.0)[..., None]

    def __call__(self, t: Floats) -> Floats:
        times, total = np.atleast_1d(t), []
        for first in range(0, len(times), self._at_once):
            terms = (
                self._entries(times[first : first + self._at_once]) - self._first
            ) * self._weights
            total.append(np.where(np.isfinite(terms), terms, 0.0).sum(axis=(0, 1, 2)))
        return np.concatenate(total).reshape(np.shape(t))

    def is_passed_by_a_wall(self, t: Floats) -> Bools:
        """Say at which times the signal jumps only because a state is put back inside."""
        is_passed = np.zeros(len(t), bool)
        for state in self._states(t) if self._region.members and len(t) else ():
            before, after = (self._wall(state, t + side * self._instant).gap for side in (-1, 1))
            is_passed |= before * after <= 0
        return is_passed

    def _states(self, t: Floats) -> Floats:
        """Return shape (states, d, k)."""
        starts, velocity = self._tracks
        return starts.T[..., None] + velocity * (t - self._system.form.t0)

    def _wall(self, y: Floats, t: Floats) -> Nearest:
        return self._region.nearest(t, y, normals=True, lenient=True, path_index=FIRST_PATH)

    def _entries(self, t: Floats) -> Floats:
        """Return shape (states, 2, d, k)."""
        states = self._states(t)
        entries = np.full((len(states), 2, len(as_rows(states[0])), len(t)), np.nan)
        for own, y in zip(entries, states, strict=True):
            inside = np.ones(len(t), bool)
            if self._region.members and not (wall := self._wall(y, t)).gap.min() >= 0:
                y = np.where(wall.gap < 0, y + (wall.gap - self._depth) * wall.normal, y)
                inside = self._wall(y, t).gap >= 0
            if inside.any():
                with suppress(ValueError, IndexError, ArithmeticError):  # no path may come there
                    own[..., inside] = [*map(as_rows, self._coefficients(y[:, inside], t[inside]))]
        return entries

    def _coefficients(self, y: Floats, t: Floats) -> Floats:
        """Return f and G v, as (2, d, k)."""
        system, at = self._system, self._at(y, t)
        noise = system.noise(at, lenient=True)
        if system.is_diagonal:
            along = noise * self._direction[:, None]
        else:
            along = np.einsum("imk,m->ik", noise, self._direction)
        return np.array([system.drift(at, lenient=True), along])

    @staticmethod
    def _at(y: Floats, t: Floats) -> Place:
        return Place(y, t, np.zeros(len(t), np.int64))
