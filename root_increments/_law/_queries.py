"""What the solvers are asked, and how they read it off their meshes."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._compilation._jit import kernel
from .._types import Bools, Floats, Ints

EITHER = -1
# Values are interpolated through this many nodes, which matches the order of the solvers.
_STENCIL = 8


class Quantity(Enum):
    """A solver returns logarithms (2, queries): one row for each side, to be added for either."""

    DENSITY = auto()
    EXITED = auto()  # the chance of an exit by the time
    SURVIVAL = auto()
    TIME_INSIDE = auto()  # the mean of the exit time, cut off at the time


class Queries(NamedTuple):
    """`breaks` (queries or 1, m) holds those of each query's trial, in order, and then inf."""

    trials: Ints
    t: Floats
    side: Ints
    breaks: Floats

    def part(self, chosen: Bools | Ints) -> "Queries":
        return Queries(
            self.trials[chosen], self.t[chosen], self.side[chosen], self.breaks_of(chosen)
        )

    def breaks_of(self, chosen: Bools | Ints) -> Floats:
        return self.breaks if len(self.breaks) == 1 else self.breaks[chosen]

    def breaks_before(self, t: Floats) -> Ints:
        if len(self.breaks) == 1:
            return self.breaks[0].searchsorted(t)
        return (self.breaks < t[:, None]).sum(axis=1)

    def pick(self, logs: Floats) -> Floats:
        """Return each query's own side of a solver's answer."""
        own = np.where(self.side == 0, logs[0], logs[1])
        either = self.side == EITHER
        return np.where(either, np.logaddexp(*logs), own) if either.any() else own


class Runs(NamedTuple):
    """Queries that one run of a solver answers: those of a shared law at like times."""

    of_query: Ints
    last: Ints  # each run's latest query
    first_time: Floats

    @classmethod
    def grouped(cls, t: Floats, labels: Ints | None) -> "Runs":
        """Without labels, each query has a run of its own."""
        if labels is None:
            return cls(np.arange(len(t)), np.arange(len(t)), t)
        order = np.lexsort((t, labels))
        begins = np.r_[True, np.diff(labels[order]) != 0]
        of_query = np.empty(len(t), np.int64)
        of_query[order] = begins.cumsum() - 1
        return cls(of_query, order[np.r_[begins[1:], True]], t[order[begins]])


def window(t: Floats) -> Ints:
    """Label the times by powers of 4, counted down from the latest."""
    return (np.log2(t.max() / t) / 2).astype(np.int64)


def interpolated(nodes: Floats, values: Floats, begin: Ints, end: Ints, at: Floats) -> Floats:
    """Return values (2, nodes) at each point of `at`, from its own nodes[begin:end], in order."""
    out = np.empty((2, len(at)))
    _lagrange(nodes, np.ascontiguousarray(values), begin, end, at, out)
    return out


@kernel
def _lagrange(
    nodes: Floats, values: Floats, begin: Ints, end: Ints, at: Floats, out: Floats
) -> None:
    """Where a value of the stencil is -inf, the next node's value stands in."""
    for q in range(len(at)):
        low, high = begin[q], end[q] - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if nodes[middle] < at[q] else (low, middle)
        first = max(min(low - _STENCIL // 2, end[q] - _STENCIL), begin[q])
        last, lower, upper = min(first + _STENCIL, end[q]), 0.0, 0.0
        for i in range(first, last):
            above = below = 1.0
            for j in range(first, last):
                above *= at[q] - nodes[j] if j != i else 1.0
                below *= nodes[i] - nodes[j] if j != i else 1.0
            lower, upper = (
                lower + above / below * values[0, i],
                upper + above / below * values[1, i],
            )
        is_node = nodes[low] == at[q]
        out[0, q] = values[0, low] if is_node or not abs(lower) < np.inf else lower
        out[1, q] = values[1, low] if is_node or not abs(upper) < np.inf else upper
