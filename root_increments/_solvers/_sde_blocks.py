"""A block of SDE paths, recorded at the output times."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from .._engine._loop import INSIDE, Paths
from .._engine._walk import start_paths
from .._engine._wave_walker import WaveWalker
from .._jit import kernel
from .._types import Floats, Ints


@dataclass(frozen=True)
class Ensemble:
    walker: WaveWalker
    tspan: Floats
    noise_dim: int
    keep_steps: bool

    def __call__(self, task: Any, rng: Generator) -> tuple[Any, ...]:
        """Return y as (times, d, paths), exit times, faces, steps and the kept steps."""
        size, y0 = task
        paths = start_paths(size, self.tspan[:1], y0, {})
        outputs = _Outputs(self.tspan, paths.x)
        if self.keep_steps:
            start = (
                np.arange(size),
                paths.t.copy(),
                paths.x.T.copy(),
                np.zeros((size, self.noise_dim)),
            )
            paths.memory["log"] = [start]
        self.walker.advance(
            paths, np.full(size, self.tspan[min(1, len(self.tspan) - 1)]), rng, outputs
        )
        self.walker.finish(paths)
        _hold(outputs.y, outputs.next, np.flatnonzero(paths.face != INSIDE), paths.x)
        exit_time = np.where(paths.face == INSIDE, np.inf, paths.t)
        kept = _kept_steps(paths) if self.keep_steps else ()
        return outputs.y, exit_time, paths.face, paths.steps, *kept


class _Outputs:
    """The itinerary of an ensemble: each path goes from one output time to the next."""

    def __init__(self, tspan: Floats, y0: Floats) -> None:
        self._tspan = tspan
        self.y = np.empty((len(tspan), *y0.shape), y0.dtype)
        self.y[0] = y0
        self.next = np.ones(y0.shape[1], np.int64)
        self._t = tspan[:1]

    def arrive(self, ids: Ints, t: Floats, x: Floats, goal: Floats, exits: Ints) -> None:
        goal[exits] = np.inf
        _record(self._tspan, self.y, self.next, ids, t, np.ascontiguousarray(x), goal)
        self._t = t

    def fraction_done(self) -> float:
        left = (self._tspan[-1] - self._t).sum() / len(self.next)
        return float(1 - left / (self._tspan[-1] - self._tspan[0]))


@kernel
def _record(
    tspan: Floats, y: Floats, due: Ints, ids: Ints, t: Floats, x: Floats, goal: Floats
) -> None:
    for k in range(ids.size):
        if t[k] >= goal[k]:
            path = ids[k]
            for i in range(len(x)):
                y[due[path], i, path] = x[i, k]
            due[path] += 1
            if due[path] < tspan.size:
                goal[k] = tspan[due[path]]


@kernel
def _hold(y: Floats, due: Ints, stopped: Ints, x: Floats) -> None:
    for row in range(len(y)):
        for path in stopped:
            if row >= due[path]:
                for i in range(len(x)):
                    y[row, i, path] = x[i, path]


def _kept_steps(paths: Paths) -> Any:
    """Return t, y and w, each as an array that holds an array for each path."""
    ids, t, y, dw = (np.concatenate(column) for column in zip(*paths.memory["log"], strict=True))
    order, ends = np.argsort(ids, kind="stable"), np.cumsum(np.bincount(ids))
    y[order[ends - 1]] = paths.x.T  # exits have been projected since they were logged
    kept = np.empty((3, len(ends)), object)
    for path, own in enumerate(np.split(order, ends[:-1])):
        kept[0, path], kept[1, path], kept[2, path] = t[own], y[own], dw[own].cumsum(axis=0)
    return kept
