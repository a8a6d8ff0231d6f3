"""A function of time, tabulated chunk by chunk as paths get there."""

import threading
from typing import Any

import numpy as np

from .._scales._rounding import ROUNDING, just_after
from .._types import Floats
from . import _cells
from ._cells import FIRST, INTEGRAL, LEFT, RIGHT, STOP, STRIDE, Table
from ._fit import Spans, bound_rows
from ._sampling import FEWEST_SAMPLES, Budget, Sampler
from ._spans import MOST_CELLS, Recipe

# Chunks are probed up to this many spans from the start. Few paths live longer.
_PROBED = 2.0**10


class Curve:
    """The table of a callback. What it holds for a time never depends on when it was built."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self._values = recipe, recipe.values
        self._scales, self._tolerance, self._knots = recipe.scales, recipe.tolerance, recipe.knots
        self._lock = threading.Lock()
        self._table: Table | None = None
        self._end = recipe.scales.t0
        self._undefined_at: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.recipe,)

    def cover(self, t: float) -> Table:
        """Return a table that reaches past t, or to the horizon."""
        with self._lock:
            while self._table is None or self._end <= t and self._end < self._scales.t_max:  # noqa: RUF021
                if self._undefined_at is not None:
                    self.recipe.explain(self._undefined_at)
                self._extend()
            return self._table

    def covered(self, table: Table) -> float:
        """Return the time from which `table` must be extended."""
        end = float(table.rows[-1, RIGHT])
        return end if end < self._scales.t_max else np.inf

    def _extend(self) -> None:
        scales, start = self._scales, self._end
        end = scales.chunk_end(start)
        rows = self._with_instants(self._fit(start, end), start, end)
        defined = self._bound(rows)
        undefined_at = None
        if 0 < defined < len(rows) and self._close_off(rows, defined):
            defined += 1
            end = float(rows[defined - 1, RIGHT])
            undefined_at = end
        elif defined < len(rows):
            end = float(rows[defined, LEFT])
            undefined_at = float(just_after(end))
        if defined:
            self._table = _cells.build_table(
                self._joined(rows[:defined]), scales.t0, 1 / scales.span
            )
        self._end, self._undefined_at = end, undefined_at

    def _bound(self, rows: Floats) -> int:
        return bound_rows(rows, self.recipe.bounding, np.empty((2, 3 * len(rows))))

    def _close_off(self, rows: Floats, i: int) -> bool:
        """Give row i, the first without a value, the last value there is, for an instant.

        Walls that meet with an infinite slope cover a visible distance in their last few doubles.
        """
        left = rows[i, LEFT]
        values = self._values(
            np.linspace(max(rows[i - 1, LEFT], left - 4096 * np.spacing(left)), left, 4097)
        )
        defined = np.flatnonzero(np.isfinite(values).all(axis=0))
        if defined.size:
            right = left + 16 * np.spacing(abs(left))
            rows[i] = 0.0
            rows[i, [LEFT, RIGHT, STOP]] = left, right, right
            rows[i, FIRST::STRIDE] = values[:, defined[-1]]
            if self.recipe.is_rate:
                self._bound(rows[: i + 1])
        return bool(defined.size)

    def _joined(self, rows: Floats) -> Floats:
        if self._table is None:
            return rows.copy()
        if self.recipe.is_rate:
            last = self._table.rows[-1]
            parts = last[FIRST:].reshape(-1, STRIDE)
            gains = (last[RIGHT] - last[LEFT]) * (parts[:, :4] @ [1, 1 / 2, 1 / 3, 1 / 4])
            rows[:, FIRST + INTEGRAL :: STRIDE] += parts[:, INTEGRAL] + gains
        return np.concatenate([self._table.rows, rows])

    def _with_instants(self, rows: Floats, start: float, end: float) -> Floats:
        """Give a row to each knot at which the value differs from those on both sides."""
        if not self._knots.size:
            return rows
        last = np.nextafter(end, np.inf) if end == self._scales.t_max else end
        knots = self._knots[(self._knots >= start) & (self._knots < last)]
        if not knots.size:
            return rows
        values, places = self._values(knots).T, np.searchsorted(rows[:, LEFT], knots)
        cubics = rows[:, FIRST:].reshape(len(rows), -1, STRIDE)[..., :4]
        atol, rtol, centre, _ = self._tolerance
        allowed = atol + rtol * np.abs(values - centre) + 4 * ROUNDING * np.abs(values)
        allowed[np.isinf(values)] = 0.0
        differs = ~np.isnan(values).any(axis=1)
        for side, exists in (
            (cubics[places - 1].sum(axis=2), places > 0),
            (cubics[places % len(rows), :, 0], places < len(rows)),
        ):
            differs &= ~(
                exists & ((np.abs(values - side) <= allowed) | (values == side)).all(axis=1)
            )
        instants = np.zeros((differs.sum(), rows.shape[1]))
        instants[:, LEFT], instants[:, RIGHT] = knots[differs], just_after(knots[differs])
        instants[:, FIRST::STRIDE] = values[differs]
        return np.insert(rows, places[differs], instants, axis=0)

    def _fit(self, start: float, end: float) -> Floats:
        """Fit to few samples, so that the table does not depend on how many there are to check."""
        scales, ends = self._scales, np.array([[start, end]])
        if self._knots.size:
            cuts = np.r_[start, self._knots[(self._knots > start) & (self._knots < end)], end]
            ends = np.c_[cuts[:-1], cuts[1:]]
        is_probed = scales.samples > FEWEST_SAMPLES and start - scales.t0 < _PROBED * scales.span
        budget = Budget(FEWEST_SAMPLES, scales.samples, scales.samples * is_probed, leeway=1.0)
        most_rows = (
            MOST_CELLS + 3 * len(self._knots) - (len(self._table.rows) if self._table else 0)
        )
        spans = Spans(ends, np.zeros(len(ends), np.int64))
        return Sampler(self.recipe, most_rows).probed_fit(spans, budget)[0].rows
