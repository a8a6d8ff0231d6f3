"""How densely a function of time is sampled, whether it is shared or each path has its own.

It is fitted from few samples, and then probed between them. If a probe meets a feature that the
samples missed, it is fitted again, with samples so dense that two of them fall within that feature.
"""

from typing import NamedTuple

import numpy as np

from .._callbacks._per_path import PathIndex, among
from .._types import Floats, Ints
from ._fit import Cells, Spans, longest_misfits
from ._spans import LEAST_SAMPLES, Recipe

# A shared function gets between these many samples in each chunk. Counts are 3 * 2**k.
FEWEST_SAMPLES, MOST_SAMPLES = 3 << 9, 3 << 15
# Of the tables that a probe finds wrong, this many are looked at closely.
_WITNESSES = 16
# Up to 2**4 spans of one window each get the full count of samples. More share them out.
_UNSHARED_BITS = 4
_GOLDEN = (5**0.5 - 1) / 2


class Budget(NamedTuple):
    least: int  # the samples to start with
    most: int
    probes: int  # for all tables together
    leeway: float  # a probe misses if it is off by this many times the tolerance


class Sampler:
    """Remembers the briefest feature that any of its fits has missed."""

    def __init__(self, recipe: Recipe, most_rows: int, path_index: PathIndex = None) -> None:
        self._recipe, self._most_rows, self._path_index = recipe, most_rows, path_index
        self._briefest = np.inf

    def fit(self, spans: Spans, n_owners: int, samples: int) -> Cells:
        """Fit the window of each owner from about this many samples, without probing."""
        halvings = max((len(spans.ends) // n_owners).bit_length() - _UNSHARED_BITS, 0)
        each_span = max(samples >> halvings, min(samples, LEAST_SAMPLES))
        return self._recipe.fit(spans, each_span, self._most_rows, self._path_index)

    def probed_fit(self, spans: Spans, budget: Budget) -> tuple[Cells, int]:
        """Return a fit that the probes agree with, or the densest allowed; and its samples."""
        if not budget.probes:
            return self.fit(spans, 1, budget.least), budget.least
        owners, first = np.unique(spans.owners, return_index=True)
        windows = Spans(np.c_[spans.ends[first, 0], spans.ends[np.r_[first[1:], 0] - 1, 1]], owners)
        samples, needed = 0, float(budget.least)
        while samples < min(needed, budget.most):  # long pulses may have hidden brief ones
            cells = self.fit(spans, len(owners), samples := at_least(needed, budget.most))
            needed = self._probe(cells, windows, budget)
        return cells, samples

    def _probe(self, cells: Cells, windows: Spans, budget: Budget) -> float:
        """Return how many samples the briefest feature that has been missed calls for."""
        recipe, n = self._recipe, len(windows.owners)
        first_rows = np.append(cells.owners.searchsorted(windows.owners), len(cells.rows))
        start, length = windows.ends[:, 0], windows.ends[:, 1] - windows.ends[:, 0]
        phases = 0.01 + 0.98 * scattered(n)

        def longest_miss(tables: slice, count: int) -> Ints:
            places = (np.arange(count) + phases[tables, None]) / count
            times = start[tables, None] + length[tables, None] * places
            values = recipe.values(times.ravel(), among(self._path_index, windows.owners[tables]))
            values, longest = values.reshape(-1, *times.shape), np.empty(len(times), np.int64)
            firsts = first_rows[tables.start :]
            longest_misfits(
                cells.rows, firsts, times, values, recipe.tolerance, budget.leeway, longest
            )
            return longest

        for i in np.flatnonzero(longest_miss(slice(0, n), budget.probes // n))[:_WITNESSES]:
            run = max(longest_miss(slice(i, i + 1), budget.most).item(), 1)
            self._briefest = min(self._briefest, length[i] * run / budget.most)
        return float(2 * length.max() / self._briefest)


def scattered(n: int) -> Floats:
    """Return n points that fill [0, 1) evenly, and that no periodic design lines up with."""
    return np.arange(n, dtype=np.float64) * _GOLDEN % 1


def at_least(samples: float, most: int) -> int:
    """Round up to a count that spans can have."""
    count = LEAST_SAMPLES
    while count < min(samples, most):
        count *= 2
    return count
