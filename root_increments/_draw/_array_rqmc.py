"""Sorted quasi-random draws: Array-RQMC (L'Ecuyer, Lécot and Tuffin, 2008).

Before each round the live paths of a group are ranked so that neighbours have like states, and the
path of rank i draws the lattice point shift + i * step. The shift is fresh and uniform, so each
path keeps its exact law. Steps too small to matter take the path's own draws, between rounds.
"""

from functools import cache

import numpy as np

from .._compilation._jit import device, kernel
from .._compilation._vectorise import each, where
from .._draw._increment import Increment
from .._draw._keyed import SORTING, word
from .._lanes._paths import GOING, INSIDE, Lanes
from .._lanes._program import Program, lane_pass
from .._scales._problem import Scales
from .._types import Floats, Ints, Words

# With so few live paths to a group, a round costs more than it gives.
_FEWEST = 8
_MOST_AXES = 3
_RANK = np.uint64(2**20 - 1)


def largest_group(dim: int) -> int:
    """Larger groups would gain more, but memory must stay bounded."""
    return max(min(1 << 18, (1 << 20) // dim), 1)


@cache
def _lattice(dim: int) -> Words:
    """The golden ratio, then Roberts's generalisations of it; roots of primes for minor draws."""
    ratio = np.roots([1, *[0] * (min(dim, 3) - 1), -1, -1]).real.max()
    steps = np.r_[ratio ** -np.arange(1.0, min(dim, 3) + 1), np.sqrt([2, 3, 7, 11, 13]) % 1]
    return (steps * 2.0**64).astype(np.uint64)


class ArrayRqmc:
    """Group i is the paths from `bounds[i]` up to the next bound. `timed` says if time matters."""

    def __init__(self, lanes: Lanes, bounds: Ints, scales: Scales, timed: bool) -> None:
        self._lanes, self._bounds, self._rounds = lanes, bounds, 0
        paths, dim = lanes.paths, len(lanes.x)
        self._places = np.zeros(len(paths))
        self._own: Words = lanes.carry(self._places).view(np.uint64)
        largest = np.diff(bounds).max()
        self._scratch = np.empty((3, largest), np.uint32), np.empty((2, 1 << 14), np.uint32)
        # From measured variances: how finely to sort by time, against each axis, and what is small.
        self._time_share = (1.0 if dim == 1 else 0.7) if timed else 0.4
        size = len(paths) / (len(bounds) - 1)
        self._small = 0.015 * scales.span * size ** (-1.3 / (dim + 1))

    def add_words(self, increment: Increment) -> None:
        steps = _lattice(increment.dim if increment.dim <= 3 else 1)
        increment.after_words.add(_from_lattice, self._own, steps, increment.words)

    def add_parking(self, program: Program, increment: Increment, every_step: bool = False) -> None:
        """Where all steps are small, `every_step` counts."""
        lanes, small = self._lanes, 0.0 if every_step else self._small
        program.add(_park, increment.square, small, lanes.t, lanes.goal, self._own, lanes.face)

    def next_round(self, queue: Ints) -> Ints:
        """Rank the paths of the queue that are still going, and return them."""
        paths, self._rounds = self._lanes.paths, self._rounds + 1
        state = paths.face, paths.goal, paths.t, paths.x[:_MOST_AXES], paths.seed
        places = self._places.view(np.uint64)
        return queue[
            : _rank(
                queue, self._bounds, *state, self._time_share, self._rounds, *self._scratch, places
            )
        ]


@lane_pass
def _from_lattice(n: int, own: Words, steps: Words, words: Words) -> None:
    """`own` holds the seed of the group's shifts and, in its last bits, the rank; 0 once spent."""
    for slot in range(len(words)):
        for k in each(n):
            rank, plain = own[k] & _RANK, words[slot, k]
            point = word(own[k] & ~_RANK, 0, slot) + rank * steps[slot]
            words[slot, k] = point if rank else plain


@lane_pass
def _park(
    n: int, square: Floats, small: float, t: Floats, goal: Floats, own: Words, face: Ints
) -> None:
    """After a step that was not small, a path waits for the next round, if there is one."""
    for k in each(n):
        waits = (face[k] == GOING) & (square[k] > small) & (t[k] < goal[k]) & (own[k] != 0)
        face[k], own[k] = face[k] + (INSIDE - GOING) * waits, own[k] & ~_RANK


@device
def _buckets(
    values: Floats, own: Ints, seed: Words, n_buckets: int, bucket: Words, count: Words
) -> None:
    """Spread the values over buckets in order, whatever their tails; at random if all tie."""
    stride, centre, spread, seen = own.size // 64 + 1, 0.0, 0.0, 0
    for j in range(0, own.size, stride):
        centre, seen = centre + (values[own[j]] - values[own[0]]), seen + 1
    centre = values[own[0]] + centre / seen
    for j in range(0, own.size, stride):
        spread += abs(values[own[j]] - centre) / seen
    for b in range(n_buckets):
        count[b] = 0
    varies = 0 < spread < np.inf
    for j in each(own.size if varies else 0):
        offset = values[np.uint64(own[j])] - centre
        share = offset / (2 * spread + abs(offset))
        bucket[j] = np.int32(where(abs(share) <= 1, share + 1, 0.0) * (0.4999 * n_buckets))
    for j in each(0 if varies else own.size):
        bucket[j] = word(seed[np.uint64(own[j])], 0, SORTING) & np.uint64(n_buckets - 1)
    for j in range(own.size):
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
        own = cell[j]
        cell[j] = place[own]
        place[own] += 1 - 2 * np.int32(own & 1)


@kernel
def _rank(
    queue: Ints,
    bounds: Ints,
    face: Ints,
    goal: Floats,
    t: Floats,
    x: Floats,
    seed: Words,
    time_share: float,
    round_number: int,
    scratch: Words,
    counts: Words,
    places: Words,
) -> int:
    """Keep the live paths at the front of the queue, rank them in their groups, and count them."""
    kept = i = 0
    for group in range(bounds.size - 1):
        start = kept
        while i < queue.size and queue[i] < bounds[group + 1]:
            path = np.uint64(queue[i])
            queue[np.uint64(kept)] = path
            kept, i = kept + ((face[path] == INSIDE) & (t[path] < goal[path])), i + 1
        own, n = queue[start:kept], kept - start
        bucket, cell, order = scratch[0, :n], scratch[1, :n], scratch[2, :n]
        each_way, n_buckets, n_cells = n ** (1 / (len(x) + time_share)), 16, 1
        while n_buckets < min(32 * each_way, counts.shape[1]):
            n_buckets *= 2
        for j in range(n):
            cell[j] = 0
        for key in range(len(x) + 1 if n >= _FEWEST else 0):
            _buckets(x[key] if key < len(x) else t, own, seed, n_buckets, bucket, counts[0])
            if key:
                _rank_by(bucket, counts[0], n_cells, cell, order, counts[1])
            else:  # the first cells need only the buckets' own ranks
                for j in range(n):
                    cell[j] = counts[0, bucket[j]]
            if key < len(x):
                n_cells = min(n_cells * round(each_way), counts.shape[1] - 1)
                scale = np.uint64((n_cells << 32) // n)
                for j in range(n):
                    cell[j] = (cell[j] * scale) >> np.uint64(32)
        shifts = word(seed[bounds[group]], round_number, SORTING) & ~_RANK
        for j in range(n):
            places[np.uint64(own[j])] = (
                shifts + cell[j] + np.uint64(1) if n >= _FEWEST else np.uint64(0)
            )
    return kept
