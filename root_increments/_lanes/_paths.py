"""A block of paths, and the lanes in which they take turns."""

from math import prod
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from .._compilation._vectorise import each
from .._types import Floats, Ints, Words
from ._program import Program, lane_pass, run_passes
from ._rows import LINE, Rows, recycled

Parameters: TypeAlias = dict[str, Floats]

# Besides the number of a face: a path that has not exited, and a lane that is not done.
INSIDE, GOING = -1, -2
# The entries of `_Traffic.counts`.
_LEAVING, _ARRIVING, _STARTED = range(3)


def select(parameters: Parameters, paths: slice | Ints) -> Parameters:
    """Arrays have the path axis last, of length 1 if all paths agree."""
    return {name: v if v.shape[-1] == 1 else v[..., paths] for name, v in parameters.items()}


class Covering(Protocol):
    """Tables that each path has for itself, and that are made for a batch of paths at a time."""

    def plan(self, queue: Ints) -> int:
        """Return for how many of these paths there is room at a time."""

    def cover(self, queue: Ints) -> None:
        """Make ready for these paths, and lower their goals to suit."""


class PathState(NamedTuple):
    """Where each path is, and what has become of it."""

    face: Ints  # the face that it has left by, or INSIDE, or GOING
    exit_gap: Floats  # its distance from that face then, or NaN if the last step ran through it
    t: Floats
    steps: Ints
    x: Floats  # (d, k)
    goal: Floats  # the time at which it is to pause or stop
    seed: Words


class _Columns:
    """The fields of a `PathState`, as the rows of one array with a column for each path."""

    # A lane gives back all rows but the last two, and takes in all but the first two.
    FIRST_LOADED = LAST_UNSTORED = 2

    def __init__(self, rows: Floats) -> None:
        self.columns = rows
        face, steps, seed = rows[0].view(np.int64), rows[3].view(np.int64), rows[-1].view(np.uint64)
        self.state = PathState(face, rows[1], rows[2], steps, rows[4:-2], rows[-2], seed)
        self.face, self.exit_gap, self.t, self.steps, self.x, self.goal, self.seed = self.state


class Paths(_Columns):
    """`path_index` holds their numbers in the whole run, if some function needs those."""

    def __init__(self, seeds: Words, t: Floats, x: Floats, parameters: Parameters) -> None:
        super().__init__(recycled(len(x) + len(PathState._fields) - 1, len(seeds)))
        self.face[:], self.steps[:], self.seed[:], self.t[:], self.x[:] = INSIDE, 0, seeds, t, x
        self.parameters = parameters
        self.path_index: Ints | None = None
        if "path_index" in parameters:
            self.path_index = np.broadcast_to(parameters["path_index"], len(seeds)).astype(np.int64)

    def __len__(self) -> int:
        return len(self.t)


class _Traffic(NamedTuple):
    """The paths that change places before a wave: their columns in the block, and their lanes."""

    leaving_path: Words
    leaving_lane: Words
    arriving_path: Words
    arriving_lane: Words
    counts: Ints  # how many leave and arrive, and how many of the queue have been started


class Lanes(_Columns):
    """A lane is done once its `face` is not GOING. The next wave gives it to another path.

    `ids` holds the column in the block of each lane's path.
    """

    def __init__(self, paths: Paths, width: int) -> None:
        self.paths, self.width = paths, min(width, len(paths))
        # Rows are an odd number of cache lines apart, or they would fight for places in the cache.
        self.stride = (-(-self.width // LINE) | 1) * LINE if self.width > 1 else 1
        self.rows = Rows(self.stride)
        super().__init__(self.rows(len(paths.columns)))
        self.ids = self.rows.whole()
        lists = np.empty((4, self.stride + 1), np.uint64)
        self._traffic = _Traffic(lists[0], lists[1], lists[2], lists[3], np.zeros(3, np.int64))
        self._exchanges = Program()
        stored = len(self.columns) - self.LAST_UNSTORED
        self._exchange(self.columns, paths.columns, stored, self.FIRST_LOADED)
        self.tables: dict[object, Covering] = {}
        self.path_index: Ints | None = None
        if paths.path_index is not None:
            self.path_index = self.per_path(paths.path_index.view(np.float64)).view(np.int64)

    def per_path(self, values: Floats) -> Floats:
        """Return rows that hold the values of each lane's path."""
        rows = self.rows(*values.shape[:-1])
        if values.shape[-1] == 1:
            rows[...] = values
        else:
            self.fill_per_path(values, rows)
        return rows

    def fill_per_path(self, values: Floats, rows: Floats) -> None:
        """Keep `rows` filled with the values of each lane's path."""
        self._exchange(rows, np.array(values, np.float64, order="C"), 0, 0)

    def carry(self, memory: Floats) -> Floats:
        """Return rows that follow a path from lane to lane, and end up in `memory`."""
        rows = self.rows(*memory.shape[:-1])
        self._exchange(rows, memory, prod(memory.shape[:-1]), 0)
        return rows

    def carry_zeros(self, *shape: int) -> Floats:
        """As `carry`, for a memory that starts at 0 and that nothing else reads."""
        return self.carry(np.zeros((*shape, len(self.paths))))

    def _exchange(self, rows: Floats, memory: Floats, stored: int, first_loaded: int) -> None:
        rows, memory = rows.reshape(-1, self.stride), memory.reshape(-1, len(self.paths))
        self._exchanges.add(_exchange, rows, memory, stored, first_loaded, self._traffic)

    def walk(self, queue: Ints, wave: Program, calls_python: bool = False) -> None:
        """Repeat the wave until every path of the queue is done."""
        self._traffic.counts[:] = 0
        loop = Program()
        loop.add(_refill, self.width, self.face, self.ids, queue, self._traffic, self._exchanges)
        loop.extend(wave)
        loop.repeat(keep_gil=calls_python and self.width == 1)

    @property
    def started(self) -> int:
        return int(self._traffic.counts[_STARTED])


@lane_pass
def _refill(
    n: int, width: int, face: Ints, ids: Ints, queue: Ints, traffic: _Traffic, exchanges: Program
) -> int:
    """Give free lanes to waiting paths or, once none waits, to the paths in the last lanes.

    Return the number of live lanes, which are then the first ones.
    """
    going, started = 0, traffic.counts[_STARTED]
    for k in each(n):
        going += face[k] == GOING
    if going == n > 0:
        return n
    live = min(width, going + queue.size - started)
    n_leaving = n_arriving = 0
    # The lanes to fill are the live ones that are done, and any that are new.
    for k in range(min(n, live)):
        traffic.leaving_lane[np.uint64(n_leaving)] = k
        n_leaving += face[k] != GOING
    for j in range(n_leaving):
        traffic.arriving_lane[j] = traffic.leaving_lane[j]
    for k in range(n, live):
        traffic.arriving_lane[n_leaving + k - n] = k
    # Paths beyond the last live lane leave, and come straight back if they are not done.
    for k in range(live, n):
        traffic.leaving_lane[n_leaving], traffic.arriving_path[n_arriving] = k, ids[k]
        n_leaving, n_arriving = n_leaving + 1, n_arriving + (face[k] == GOING)
    for j in range(n_leaving):
        traffic.leaving_path[j] = ids[traffic.leaving_lane[j]]
    for j in range(live - going):
        traffic.arriving_path[np.uint64(n_arriving + j)] = queue[np.uint64(started + j)]
    n_arriving += live - going
    traffic.counts[_LEAVING], traffic.counts[_ARRIVING] = n_leaving, n_arriving
    traffic.counts[_STARTED] = started + live - going
    run_passes(exchanges, 1)
    for j in range(n_arriving):
        lane = traffic.arriving_lane[j]
        ids[lane], face[lane] = traffic.arriving_path[j], GOING
    return live


@lane_pass
def _exchange(
    n: int, rows: Floats, memory: Floats, stored: int, first_loaded: int, traffic: _Traffic
) -> None:
    """Store the first `stored` rows of the paths that leave, and load those that arrive.

    `rows` is (fields, k) and `memory` is (fields, paths).
    """
    for i in range(stored):
        for j in range(traffic.counts[_LEAVING]):
            memory[i, traffic.leaving_path[j]] = rows[i, traffic.leaving_lane[j]]
    for i in range(first_loaded, len(rows)):
        for j in range(traffic.counts[_ARRIVING]):
            rows[i, traffic.arriving_lane[j]] = memory[i, traffic.arriving_path[j]]


def paths_at(program: Program, lanes: Lanes, places: Ints) -> Ints | None:
    """Return the row of the paths in the lanes that a row names."""
    if (everyone := lanes.path_index) is None:
        return None
    path_index = lanes.rows.whole()
    program.call(lambda n: np.copyto(path_index[:n], everyone[places[:n]]))
    return path_index
