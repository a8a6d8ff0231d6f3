"""A block of paths, and the lanes in which they take turns."""

from math import prod
from typing import Protocol, TypeAlias

import numpy as np

from .._compilation._jit import device
from .._compilation._vectorise import each
from .._types import Floats, Ints, Words
from ._program import Program, lane_pass, run_passes
from ._rows import Rows

Parameters: TypeAlias = dict[str, Floats]
# Besides the number of a face: a path that has not exited, and a lane that is not done.
INSIDE, GOING = -1, -2
# Rows a power of two apart would fight for the same cache lines.
_PADDING = 8
_PATH, _LANE = 0, 1
_LEAVING, _ARRIVING, _QUEUED = range(3)


def select(parameters: Parameters, paths: slice | Ints) -> Parameters:
    """Arrays have the path axis last, of length 1 if all paths agree."""
    return {name: v if v.shape[-1] == 1 else v[..., paths] for name, v in parameters.items()}


class Covering(Protocol):
    def plan(self, queue: Ints) -> int:
        """Return for how many of these paths there is room at a time."""

    def cover(self, queue: Ints) -> None:
        """Make ready for these paths, and lower their goals to suit."""


class _State:
    """Rows of one array. Lanes store all but the last two, and load all but the first two.

    `gap` is the distance to the wall at an exit, or NaN if the last step ran through it.
    """

    def __init__(self, state: Floats) -> None:
        self.state = state
        self.face: Ints = state[0].view(np.int64)
        self.gap, self.t, self.x, self.goal = state[1], state[2], state[4:-2], state[-2]
        self.steps: Ints = state[3].view(np.int64)
        self.seed: Words = state[-1].view(np.uint64)


class Paths(_State):
    def __init__(self, seeds: Words, t: Floats, x: Floats, parameters: Parameters) -> None:
        super().__init__(np.empty((len(x) + 6, len(seeds))))
        self.face[:], self.steps[:], self.seed[:], self.t[:], self.x[:] = INSIDE, 0, seeds, t, x
        self.parameters = parameters
        self.path_index: Ints | None = None
        if "path_index" in parameters:
            self.path_index = np.broadcast_to(parameters["path_index"], len(seeds)).astype(np.int64)

    def __len__(self) -> int:
        return len(self.t)


class Lanes(_State):
    """A lane is done once its `face` is not GOING. The next wave gives it to another path."""

    def __init__(self, paths: Paths, width: int) -> None:
        self.paths, self.width = paths, min(width, len(paths))
        self.stride = (self.width // _PADDING + 1) * _PADDING if self.width > 1 else 1
        self.rows = Rows(self.stride)
        super().__init__(self.rows(len(paths.state)))
        self.ids: Ints = self.rows().view(np.int64)
        self.counts = np.zeros(3, np.int64)
        self._traffic = np.empty((2, 2, self.stride + 1), np.uint64)
        self._exchanges = Program()
        self._exchange(self.state, paths.state, len(self.state) - 2, 2)
        self.tables: dict[object, Covering] = {}
        self.path_index: Ints | None = None
        if paths.path_index is not None:
            self.path_index = self.per_path(paths.path_index.view(np.float64)).view(np.int64)

    def per_path(self, values: Floats) -> Floats:
        """Return rows that hold each lane's own values."""
        rows = self.rows(*values.shape[:-1])
        if values.shape[-1] == 1:
            rows[...] = values
        else:
            self.fill_per_path(values, rows)
        return rows

    def fill_per_path(self, values: Floats, rows: Floats) -> None:
        """Keep `rows` filled with each lane's own values."""
        self._exchange(rows, np.array(values, np.float64, order="C"), 0, 0)

    def carry(self, memory: Floats) -> Floats:
        """Return rows that follow a path from lane to lane, and end up in `memory`."""
        rows = self.rows(*memory.shape[:-1])
        self._exchange(rows, memory, prod(memory.shape[:-1]), 0)
        return rows

    def _exchange(self, rows: Floats, memory: Floats, stored: int, first_loaded: int) -> None:
        flat = rows.reshape(-1, self.stride), memory.reshape(-1, len(self.paths))
        self._exchanges.add(_exchange, *flat, stored, first_loaded, self._traffic, self.counts)

    def walk(self, queue: Ints, wave: Program, calls_python: bool = False) -> None:
        """Repeat the wave until every path of the queue is done."""
        self.counts[:] = 0
        loop = Program()
        lanes = self.width, self.face, self.ids
        loop.add(_refill, *lanes, queue, self._traffic, self.counts, self._exchanges)
        loop.extend(wave)
        loop.repeat(keep_gil=calls_python and self.width == 1)

    @property
    def started(self) -> int:
        return int(self.counts[_QUEUED])


@device
def count_going(n: int, face: Ints) -> int:
    going = 0
    for k in each(n):
        going += face[k] == GOING
    return going


@lane_pass
def _refill(
    n: int,
    width: int,
    face: Ints,
    ids: Ints,
    queue: Ints,
    traffic: Words,
    counts: Ints,
    exchanges: Ints,
) -> int:
    """Give free lanes to waiting paths or, once none waits, to the paths in the last lanes."""
    going, queued = count_going(n, face), counts[_QUEUED]
    if going == n > 0:
        return n
    live = min(width, going + queue.size - queued)
    leaving, arriving = traffic[_LEAVING], traffic[_ARRIVING]
    n_leaving = n_arriving = 0
    for k in range(min(n, live)):
        leaving[_LANE, np.uint64(n_leaving)] = k
        n_leaving += face[k] != GOING
    for j in range(n_leaving):
        arriving[_LANE, j] = leaving[_LANE, j]
    for k in range(n, live):
        arriving[_LANE, n_leaving + k - n] = k
    for k in range(live, n):
        leaving[_LANE, n_leaving], arriving[_PATH, n_arriving] = k, ids[k]
        n_leaving, n_arriving = n_leaving + 1, n_arriving + (face[k] == GOING)
    for j in range(n_leaving):
        leaving[_PATH, j] = ids[leaving[_LANE, j]]
    for j in range(live - going):
        arriving[_PATH, np.uint64(n_arriving + j)] = queue[np.uint64(queued + j)]
    n_arriving += live - going
    counts[_LEAVING], counts[_ARRIVING] = n_leaving, n_arriving
    counts[_QUEUED] = queued + live - going
    run_passes(exchanges, 1)
    for j in range(n_arriving):
        ids[arriving[_LANE, j]], face[arriving[_LANE, j]] = arriving[_PATH, j], GOING
    return live


@lane_pass
def _exchange(
    n: int,
    rows: Floats,
    memory: Floats,
    stored: int,
    first_loaded: int,
    traffic: Words,
    counts: Ints,
) -> None:
    path, lane = traffic[_LEAVING, _PATH], traffic[_LEAVING, _LANE]
    for i in range(stored):
        for j in range(counts[_LEAVING]):
            memory[i, path[j]] = rows[i, lane[j]]
    path, lane = traffic[_ARRIVING, _PATH], traffic[_ARRIVING, _LANE]
    for i in range(first_loaded, len(rows)):
        for j in range(counts[_ARRIVING]):
            rows[i, lane[j]] = memory[i, path[j]]
