"""Sorted quasi-random draws: Array-RQMC (L'Ecuyer, Lécot and Tuffin, 2008).

Before each round the live paths of a group are ranked so that neighbours have like states, and the
path of rank i draws the lattice point shift + i * step. The shift is fresh and uniform, so each
path keeps its exact law. Steps too small to matter take the path's own draws, between rounds.

An SDE's steps are all small, and barely change the order. So one round serves several of them, each
with a lattice and a shift of its own.
"""

from functools import cache
from math import isqrt
from typing import NamedTuple

import numpy as np

from .._compilation._jit import device, kernel
from .._compilation._vectorise import each, where
from .._lanes._paths import GOING, INSIDE, Lanes, PathState
from .._lanes._program import Program, lane_pass
from .._scales._problem import Scales
from .._types import Floats, Ints, Words
from ._increment import MOST_SMOOTH_DIM, Size
from ._keyed import SORTING, word

# With fewer live paths to a group, a round costs more than it gives: the first if steps are few
# and large, and the second if they are many and small.
_FEWEST, _FEWEST_WITH_SMALL_STEPS = 8, 64
# Paths are sorted by this many components of their state, and then by time.
_MOST_AXES = 3
# The bits of a path's place that hold its rank, and above those its steps since it was ranked.
_RANK, _TURN_SHIFT, _RANK_AND_TURN = np.uint64(2**20 - 1), np.uint64(20), np.uint64(2**26 - 1)
# A round of small steps lasts about this share of the time to cross the domain, and has between
# these many. More would spread the cost of sorting further, but the order would be stale.
_ROUND_SHARE, _FEWEST_TURNS, _MOST_TURNS = 0.05, 2, 12
# From measured variances: how finely to sort by time, as a power of the cells along an axis. The
# first two are for one axis and for more, and the last is for a problem that time does not change.
_TIME_SHARE_ON_A_LINE, _TIME_SHARE, _TIME_SHARE_IF_STEADY = 1.0, 0.7, 0.4
# Likewise measured: a step is too small to be worth a round if its eps**2 is under
# _SMALL * span * paths**(-_SMALL_POWER / (d + 1)).
_SMALL, _SMALL_POWER = 0.015, 1.3
# Counting sorts use this many buckets for each cell along an axis, up to a size that fits the
# cache.
_BUCKETS_PER_CELL, _MOST_BUCKETS = 32, 1 << 14


def largest_group(dim: int) -> int:
    """Larger groups would gain more, but memory must stay bounded."""
    return max(min(1 << 18, (1 << 20) // dim), 1)


def turns_for(steps_to_cross: float) -> int:
    """Return the number of an SDE's steps that one round serves."""
    return round(min(max(_ROUND_SHARE * steps_to_cross, _FEWEST_TURNS), _MOST_TURNS))


# The most words that a step draws besides those of its increment.
_MINOR_WORDS = 5


@cache
def _lattice(dim: int, turns: int) -> Words:
    """Return the step of each word in each turn, (turns, words).

    The first turn has the golden ratio, or Roberts's generalisations of it. All other steps, and
    those of minor draws, are roots of primes.
    """
    ratio = np.roots([1, *[0] * (min(dim, 3) - 1), -1, -1]).real.max()
    primes = [p for p in range(2, 2000) if p != 5 and all(p % q for q in range(2, isqrt(p) + 1))]
    steps = np.r_[ratio ** -np.arange(1.0, dim + 1), np.sqrt(primes) % 1]
    words = dim if turns > 1 else dim + _MINOR_WORDS
    return (steps[: turns * words].reshape(turns, words) * 2.0**64).astype(np.uint64)


class _SortSpace(NamedTuple):
    bucket: Words  # these three have an entry for each path of a group
    cell: Words
    order: Words
    first_in_bucket: Words
    next_in_cell: Words


class ArrayRqmc:
    """Group i is the paths from `bounds[i]` up to the next bound. `timed` says if time matters.

    A path's *place* holds the seed of its group's shifts and, in its last bits, its rank from 1.
    A round serves `turns` steps. If that is over 1, no step is large enough for a round of its own.
    """

    def __init__(
        self,
        lanes: Lanes,
        bounds: Ints,
        scales: Scales,
        noise_dim: int,
        timed: bool,
        turns: int,
    ) -> None:
        self._lanes, self._bounds, self._rounds = lanes, bounds, 0
        paths, dim = lanes.paths, len(lanes.x)
        self._places = np.zeros(len(paths))
        self._place: Words = lanes.carry(self._places).view(np.uint64)
        small_steps = turns > 1
        self._lattice = _lattice(noise_dim if noise_dim <= MOST_SMOOTH_DIM else 1, turns)
        lengths = [np.diff(bounds).max()] * 3 + [_MOST_BUCKETS] * 2
        self._space = _SortSpace(*(np.empty(length, np.uint32) for length in lengths))
        timed_share = _TIME_SHARE_ON_A_LINE if dim == 1 else _TIME_SHARE
        self._time_share = timed_share if timed else _TIME_SHARE_IF_STEADY
        size = len(paths) / (len(bounds) - 1)
        self._fewest = _FEWEST_WITH_SMALL_STEPS if small_steps else _FEWEST
        self._small = (not small_steps) * _SMALL * scales.span * size ** (-_SMALL_POWER / (dim + 1))

    def add_words(self, program: Program, words: Words) -> None:
        program.add(_from_lattice, self._place, self._lattice, words)

    def add_parking(self, program: Program, size: Size) -> None:
        program.add(_park, size, self._small, len(self._lattice), self._lanes.state, self._place)

    def next_round(self, queue: Ints) -> Ints:
        """Rank the paths of the queue that are still going, and return them."""
        self._rounds += 1
        paths, places = self._lanes.paths.state, self._places.view(np.uint64)
        return queue[
            : _rank(
                queue,
                self._bounds,
                paths,
                self._time_share,
                self._rounds,
                self._fewest,
                self._space,
                places,
            )
        ]


@lane_pass
def _from_lattice(n: int, place: Words, lattice: Words, words: Words) -> None:
    """words[slot] = shift + rank * lattice[turn, slot], modulo 2**64, unless the rank is 0."""
    for slot in range(len(words)):
        for k in each(n):
            rank, turn, plain = (
                place[k] & _RANK,
                (place[k] & _RANK_AND_TURN) >> _TURN_SHIFT,
                words[slot, k],
            )
            step = lattice[turn, slot] if len(lattice) > 1 else lattice[0, slot]
            point = word(place[k] & ~_RANK_AND_TURN, turn, slot) + rank * step
            words[slot, k] = point if rank else plain


@lane_pass
def _park(n: int, size: Size, small: float, turns: int, paths: PathState, place: Words) -> None:
    """Count the turn, and after the last one clear the rank.

    From then on, a step with eps**2 > small makes a ranked path wait for the next round.
    """
    for k in each(n):
        is_last = (place[k] & _RANK_AND_TURN) >> _TURN_SHIFT >= np.uint64(turns - 1)
        going = (paths.face[k] == GOING) & (paths.t[k] < paths.goal[k])
        waits = going & is_last & (size.eps_squared[k] > small) & (place[k] != 0)
        paths.face[k] += (INSIDE - GOING) * waits
        later = place[k] + (np.uint64(place[k] != 0) << _TURN_SHIFT)
        place[k] = place[k] & ~_RANK if is_last else later


@device
def _buckets(
    values: Floats, members: Ints, seed: Words, n_buckets: int, bucket: Words, count: Words
) -> None:
    """Spread the values over buckets in order, whatever their tails; at random if all tie."""
    stride, centre, spread, seen = members.size // 64 + 1, 0.0, 0.0, 0
    for j in range(0, members.size, stride):
        centre, seen = centre + (values[members[j]] - values[members[0]]), seen + 1
    centre = values[members[0]] + centre / seen
    for j in range(0, members.size, stride):
        spread += abs(values[members[j]] - centre) / seen
    for b in range(n_buckets):
        count[b] = 0
    varies = 0 < spread < np.inf
    for j in each(members.size if varies else 0):
        offset = values[np.uint64(members[j])] - centre
        share = offset / (2 * spread + abs(offset))
        bucket[j] = np.int32(where(abs(share) <= 1, share + 1, 0.0) * (0.4999 * n_buckets))
    for j in each(0 if varies else members.size):
        bucket[j] = word(seed[np.uint64(members[j])], 0, SORTING) & np.uint64(n_buckets - 1)
    for j in range(members.size):
        count[bucket[j]] += 1
    total = 0
    for b in range(n_buckets):
        count[b], total = total, total + count[b]


@device
def _rank_by(
    bucket: Words, first: Words, n_cells: int, cell: Words, order: Words, place: Words
) -> None:
    """Turn `cell` into ranks: by cell, and within it by bucket, in alternating directions."""
    for c in range(n_cells + 1):
        place[c] = 0
    for j in range(cell.size):
        order[first[bucket[j]]] = j
        first[bucket[j]] += 1
        place[cell[j] + np.uint32(1)] += 1
    for c in range(n_cells):
        place[c + 1] += place[c]
    for c in range(1, n_cells, 2):
        place[c] = place[c + 1] - 1
    for j in order:
        old = cell[j]
        cell[j] = place[old]
        place[old] += 1 - 2 * np.int32(old & 1)


@kernel
def _rank(
    queue: Ints,
    bounds: Ints,
    paths: PathState,
    time_share: float,
    round_number: int,
    fewest: int,
    space: _SortSpace,
    places: Words,
) -> int:
    """Keep the live paths at the front of the queue, rank them in their groups, and count them."""
    face, goal, t, x, seed = paths.face, paths.goal, paths.t, paths.x[:_MOST_AXES], paths.seed
    kept = i = 0
    for group in range(bounds.size - 1):
        start = kept
        while i < queue.size and queue[i] < bounds[group + 1]:
            path = np.uint64(queue[i])
            queue[np.uint64(kept)] = path
            kept, i = kept + ((face[path] == INSIDE) & (t[path] < goal[path])), i + 1
        members, n = queue[start:kept], kept - start
        bucket, cell, order = space.bucket[:n], space.cell[:n], space.order[:n]
        each_way, n_buckets, n_cells = n ** (1 / (len(x) + time_share)), 16, 1
        while n_buckets < min(_BUCKETS_PER_CELL * each_way, _MOST_BUCKETS):
            n_buckets *= 2
        for j in range(n):
            cell[j] = 0
        for key in range(len(x) + 1 if n >= fewest else 0):
            _buckets(
                x[key] if key < len(x) else t,
                members,
                seed,
                n_buckets,
                bucket,
                space.first_in_bucket,
            )
            if key:
                _rank_by(bucket, space.first_in_bucket, n_cells, cell, order, space.next_in_cell)
            else:  # the first cells need only the buckets' own ranks
                for j in range(n):
                    cell[j] = space.first_in_bucket[bucket[j]]
            if key < len(x):
                n_cells = min(n_cells * round(each_way), _MOST_BUCKETS - 1)
                scale = np.uint64((n_cells << 32) // n)
                for j in range(n):
                    cell[j] = (cell[j] * scale) >> np.uint64(32)
        shifts = word(seed[bounds[group]], round_number, SORTING) & ~_RANK_AND_TURN
        for j in range(n):
            places[np.uint64(members[j])] = (
                shifts + cell[j] + np.uint64(1) if n >= fewest else np.uint64(0)
            )
    return kept
