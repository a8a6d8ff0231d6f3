"""Sampling a function on spans of time until cubics fit it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._callbacks import Callback
from .._per_path import Who
from .._types import Floats, Ints
from ._cells import FIRST, LEFT, STRIDE
from ._fit import fit_cells, sample_times
from ._frame import Frame

MOST_CELLS = 1_500_000
NO_KNOTS = np.zeros(0)
_SAMPLES_AT_ONCE = 1 << 15


@dataclass(frozen=True, eq=False)
class Recipe:
    """`tolerance` is (atol, rtol, centre); the function may jump or kink at `knots`.

    A rate is integrated over time. FALL and RISE then bound its values, not its slopes.
    """

    callback: Callback
    frame: Frame
    tolerance: tuple[float, float, float]
    knots: Floats
    transform: Callable[[Floats], Floats] | None = None
    is_rate: bool = False

    def values(self, t: Floats, who: Who = None) -> Floats:
        values = self.callback.lenient(t, who=who)
        if self.transform is not None:
            values = self.transform(values)
        return np.ascontiguousarray(values).reshape(-1, len(t))

    def fit(
        self, spans: Floats, samples: int, room: int, owners: Ints, who: Who = None
    ) -> tuple[Floats, Ints]:
        """Return at most `room` rows, in order of owner and time, and each row's owner.

        `owners` holds each span's place in `who`.
        """
        found: list[tuple[Floats, Ints]] = []
        end, shortest, rounds = spans[-1, 1], self.frame.span * 2.0**-60, 0
        while len(spans):
            if 2 * len(spans) > room:
                raise ValueError(
                    f"{self.callback.name} varies too fast or too roughly to follow up to "
                    f"t = {end:.6g}; lower t_max, raise delta, declare its jumps with breaks, or "
                    "give a wall its max_speed"
                )
            unresolved, batch = [], max(_SAMPLES_AT_ONCE // samples, 1)
            for first in range(0, len(spans), batch):
                own = owners[first : first + batch]
                times, inside = times_to_sample(spans[first : first + batch], samples)
                values = self.values(
                    inside.ravel(), None if who is None else who[own].repeat(samples + 1)
                ).reshape(-1, *times.shape)
                rows = np.empty((times.size // 6, FIRST + STRIDE * len(values)))
                rest, origins = np.empty((len(rows), 2)), np.empty((2, len(rows)), np.int64)
                n_rows, n_rest = fit_cells(
                    times, values, *self.tolerance, shortest, rows, rest, origins
                )
                found.append((rows[:n_rows].copy(), own[origins[0, :n_rows]]))
                unresolved.append((rest[:n_rest], own[origins[1, :n_rest]]))
                room -= n_rows
            spans, owners = _joined(unresolved)
            samples, rounds = 192 if len(spans) < 64 else 24, rounds + 1
        rows, owners = _joined(found)
        if rounds == 1:
            return rows, owners
        order = np.lexsort((rows[:, LEFT], owners))
        return rows.take(order, axis=0), owners[order]

    def check_finite(self, rows: Floats) -> None:
        if np.isinf(rows[:, FIRST::STRIDE]).any():
            time = rows[np.isinf(rows[:, FIRST::STRIDE]).any(axis=1).argmax(), LEFT]
            raise ValueError(f"{self.callback.name} is infinite at t = {time:.9g}")

    def explain(self, t: float, who: Who = None) -> None:
        """Raise for a time without a value; the user's own exception, if there is one."""
        self.callback(np.array([t]), finite=False, who=who)
        raise ValueError(
            f"{self.callback.name} has no usable value at t = {self.callback.users_time(t):.9g}"
        )


def _joined(parts: list[tuple[Floats, Ints]]) -> tuple[Floats, Ints]:
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def times_to_sample(spans: Floats, samples: int) -> tuple[Floats, Floats]:
    times, inside = np.empty((2, len(spans), samples + 1))
    sample_times(spans, _fractions(samples), times, inside)
    return times, inside


@cache
def _fractions(samples: int) -> Floats:
    """Nearly even points in [0, 1], jittered so that no frequency can hide between them."""
    index = np.arange(samples + 1.0)
    index[1:-1] += 0.4 * (index[1:-1] ** 2 * 0.6180339887498949 % 1 - 0.5)
    return index / samples
