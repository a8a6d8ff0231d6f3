"""Keeping every step of an SDE."""

from collections.abc import Iterator

import numpy as np

from ..._lanes._paths import Lanes, Paths
from ..._lanes._program import Program, PythonCall, call_python, lane_pass
from ..._scheme._stages import Trial
from ..._types import Floats, Ints

# Steps are handed to Python at least this many at a time.
_BUFFERED_STEPS = 1024


class StepLog:
    """Every step of a block's paths: its path, its end's time and state, and its increment."""

    def __init__(self, paths: Paths, noise_dim: int) -> None:
        self._paths, self._filled = paths, np.zeros(1, np.int64)
        self._parts = [
            np.c_[np.arange(len(paths)), paths.t, paths.x.T, np.zeros((len(paths), noise_dim))]
        ]

    def add_pass(self, program: Program, lanes: Lanes, eps: Floats, step: Trial) -> None:
        self._buffer = np.empty((lanes.width + _BUFFERED_STEPS, self._parts[0].shape[1]))
        program.add(_log, eps, lanes.ids, step, self._buffer, self._filled, self._flush)

    def _flush(self, n: int = 0) -> None:
        self._parts.append(self._buffer[: self._filled[0]].copy())
        self._filled[0] = 0

    def by_path(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield each path's times, states and Brownian motion."""
        self._flush()
        rows, last = np.concatenate(self._parts), self._paths.x
        ids = rows[:, 0].astype(np.int64)
        for path, steps in enumerate(
            np.split(np.argsort(ids, kind="stable"), np.cumsum(np.bincount(ids))[:-1])
        ):
            t, y, dw = rows[steps, 1], rows[steps, 2 : 2 + len(last)], rows[steps, 2 + len(last) :]
            y[-1] = last[:, path]  # an exit has been projected since it was logged
            yield t, y, dw.cumsum(axis=0)


@lane_pass
def _log(
    n: int, eps: Floats, ids: Ints, step: Trial, buffer: Floats, filled: Ints, flush: PythonCall
) -> None:
    """Append a row (path, t, y, dw) to `buffer` for each lane that has moved."""
    y, dw = step.moved, step.dw
    if filled[0] + n > len(buffer):
        call_python(flush, n)
    for k in range(n):
        row = buffer[filled[0]]
        row[0], row[1] = ids[k], step.later[k]
        for i in range(len(y)):
            row[2 + i] = y[i, k]
        for j in range(len(dw)):
            row[2 + len(y) + j] = dw[j, k]
        filled[0] += eps[k] != 0
