"""Landing on given times, and recording the state there."""

from math import inf

import numpy as np

from ..._compilation._jit import kernel
from ..._compilation._vectorise import each
from ..._lanes._paths import Lanes, Paths
from ..._lanes._program import Program, lane_pass
from ..._types import Floats, Ints
from ._step_log import StepLog

_DATE, _DUE = range(2)


class Dates:
    """The record of one block, as (times, d, paths). A `log` keeps the steps in between too."""

    def __init__(self, times: Floats, paths: Paths, log: StepLog | None = None) -> None:
        self._times, self._paths, self.log = times, paths, log
        self._values = np.empty((len(times), *paths.x.shape))
        self._next = np.zeros((2, len(paths)))
        self._next[_DATE] = times[0]
        if paths.t.max() > times[0]:
            self._values[:], self._next[_DUE] = np.nan, (due := times.searchsorted(paths.t))
            self._next[_DATE] = np.append(times, inf)[due]

    def add_passes(self, program: Program, lanes: Lanes) -> Floats:
        """Return the row of each lane's next date, or of its goal if that comes first."""
        own, limit = lanes.carry(self._next), lanes.rows()
        state = lanes.ids, lanes.t, lanes.x, lanes.goal
        program.add(_record, self._times, *state, own, self._values, limit)
        return limit

    def values(self, in_logs: bool = False) -> Floats:
        """A path that has ended keeps its last state. Before its start, it has NaN."""
        if in_logs:
            np.exp(self._values, out=self._values)
        _hold(self._values, self._next[_DUE], self._paths.x)
        return self._values


@lane_pass
def _record(
    n: int,
    times: Floats,
    ids: Ints,
    t: Floats,
    x: Floats,
    goal: Floats,
    own: Floats,
    values: Floats,
    limit: Floats,
) -> None:
    arrived = 0
    for k in each(n):
        arrived += t[k] >= own[_DATE, k]
    for k in range(n if arrived else 0):
        if t[k] >= own[_DATE, k] and own[_DUE, k] < times.size:
            due = np.uint64(np.int64(own[_DUE, k]))
            for i in range(len(x)):
                values[due, i, np.uint64(ids[k])] = x[i, k]
            own[_DUE, k] += 1
            own[_DATE, k] = times[due + np.uint64(1)] if own[_DUE, k] < times.size else inf
    for k in each(n):
        limit[k] = min(own[_DATE, k], goal[k])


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
