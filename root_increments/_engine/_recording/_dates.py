"""Landing on given times, and recording the state there."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._compilation._jit import kernel
from ..._compilation._vectorise import each
from ..._lanes._paths import Lanes, Paths, PathState
from ..._lanes._program import Program, lane_pass
from ..._types import Floats, Ints
from ._step_log import StepLog


class _Next(NamedTuple):
    """Each path's next date."""

    time: Floats
    number: Floats  # its place among the dates


class Dates:
    """The record of one block, as (times, d, paths). A `log` keeps the steps in between too."""

    def __init__(self, times: Floats, paths: Paths, log: StepLog | None = None) -> None:
        self._times, self._paths, self.log = times, paths, log
        self._values = np.empty((len(times), *paths.x.shape))
        self._memory = np.zeros((2, len(paths)))
        self._next = _Next(*self._memory)
        self._next.time[:] = times[0]
        if paths.t.max() > times[0]:
            self._values[:], self._next.number[:] = np.nan, (due := times.searchsorted(paths.t))
            self._next.time[:] = np.append(times, inf)[due]

    def add_passes(self, program: Program, lanes: Lanes, limit: Floats) -> None:
        """`limit` gets each lane's next date, or its goal if that comes first."""
        following = _Next(*lanes.carry(self._memory))
        program.add(_record, self._times, lanes.ids, lanes.state, following, self._values, limit)

    def values(self, in_logs: bool = False) -> Floats:
        """A path that has ended keeps its last state. Before its start, it has NaN."""
        if in_logs:
            np.exp(self._values, out=self._values)
        _hold(self._values, self._next.number, self._paths.x)
        return self._values


@lane_pass
def _record(
    n: int,
    times: Floats,
    ids: Ints,
    paths: PathState,
    following: _Next,
    values: Floats,
    limit: Floats,
) -> None:
    """Copy x into `values` (dates, d, paths) for the lanes that have reached their next date."""
    arrived = 0
    for k in each(n):
        arrived += paths.t[k] >= following.time[k]
    for k in range(n if arrived else 0):
        if paths.t[k] >= following.time[k] and following.number[k] < times.size:
            due = np.uint64(np.int64(following.number[k]))
            for i in range(len(paths.x)):
                values[due, i, np.uint64(ids[k])] = paths.x[i, k]
            following.number[k] += 1
            following.time[k] = (
                times[due + np.uint64(1)] if following.number[k] < times.size else inf
            )
    for k in each(n):
        limit[k] = min(following.time[k], paths.goal[k])


@kernel
def _hold(values: Floats, due: Floats, x: Floats) -> None:
    first = len(values)
    for path in range(due.size):
        first = min(first, int(due[path]))
    for row in range(first, len(values)):
        for i in range(len(x)):
            for path in range(due.size):
                if row >= due[path]:
                    values[row, i, path] = x[i, path]
