"""The fast way through an Interval, for processes with constant coefficients."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from .._curve._cells import RIGHT, Table, constant_table
from .._curve._frame import Frame
from .._domain._faces import Side
from .._domain._parameter import Constant, Moving, Parameter
from .._domain._regions import Region, parts
from .._jit import kernel
from .._process._dynamics import Arithmetic, Dynamics, Geometric, MeanReverting, Parameters
from .._types import Floats, Ints
from ._line_kernel import DRIFT, MEAN, SIGMA, THETA, walk_line
from ._line_shapes import shapes
from ._loop import INSIDE, Paths, check_ending
from ._monitor import pulse

# Steps between chances to interrupt, and before a walk without exits is given up.
_BUDGET = 4_000_000
_PATIENCE = 1e8


class LineWalker:
    """Geometric Brownian motion is walked in logarithms, where its coefficients are constant."""

    @staticmethod
    def suits(region: Region, dynamics: Dynamics, dim: int) -> bool:
        sides: Any = parts(region)
        return (
            dim == 1
            and isinstance(dynamics, Arithmetic | Geometric | MeanReverting)
            and all(isinstance(side, Side) and not side.reflecting for side in sides)
            and all(getattr(side.level, "max_speed", None) is None for side in sides)
            and len({side.sign for side in sides}) == len(sides)
        )

    def __init__(self, region: Region, dynamics: Dynamics, frame: Frame) -> None:
        self._in_logs = isinstance(dynamics, Geometric)
        if self._in_logs:
            size = frame.centre + frame.extent
            frame = replace(
                frame,
                delta=max(frame.delta / size, 2.0**-48 * abs(np.log(size))),
                centre=np.log(frame.centre),
                extent=frame.extent / size,
            )
        self._frame = frame
        self._sides: list[Any] = list(parts(region))
        index = {side.sign: side.index for side in self._sides}
        self._faces = [index.get(-1, 0), index.get(1, 1), INSIDE]
        levels = {side.sign: side.level for side in self._sides}
        self._walls = [self._wall(levels.get(sign), sign) for sign in (-1, 1)]
        self._moving = any(not isinstance(wall, Table) for wall in self._walls)

    def _wall(self, level: Parameter | None, sign: int) -> Any:
        if isinstance(level, Moving):
            return level.tabulated(self._frame, _log if self._in_logs else None)
        value = level.value if isinstance(level, Constant) else np.array([[sign * np.inf]])
        return constant_table(float((_log(value) if self._in_logs else value)[0, 0]))

    def advance(self, paths: Paths, until: Floats, rng: Generator) -> None:
        frame, coefficients = self._frame, _coefficients(paths.parameters)
        margin = frame.margin if self._moving else 0.0
        x = _log(paths.x[0]) if self._in_logs else paths.x[0]
        before = x.copy() if self._in_logs else x
        earliest = frame.t0
        # The kernel runs a PCG64 of its own.
        state = rng.bit_generator.random_raw(4)
        while earliest < np.inf:
            pulse()
            check_ending(paths, frame, earliest, paths.work > _PATIENCE)
            tables = [w if isinstance(w, Table) else w.cover(earliest) for w in self._walls]
            # Always pausing at the chunk's end keeps the draws independent of other blocks.
            end = frame.chunk_end(earliest) if self._moving else np.inf
            end = min(end, tables[0].rows[-1, RIGHT], tables[1].rows[-1, RIGHT])
            work, earliest = walk_line(
                state,
                tuple(tables[0]),
                tuple(tables[1]),
                shapes()[:],
                coefficients,
                frame.delta - margin,
                margin,
                end,
                _BUDGET,
                until,
                paths.t,
                x,
                paths.face,
                paths.steps,
            )
            paths.work += work
        if self._in_logs:
            with np.errstate(over="ignore"):
                np.exp(x, out=paths.x[0], where=x != before)

    def finish(self, paths: Paths) -> None:
        """Put exits on the true wall, unless a jump overtook them, and number their faces."""
        x, exits, times = (
            paths.x[0],
            np.empty(len(paths.t) + 1, np.int64),
            np.empty(len(paths.t) + 1),
        )
        near = 4 * self._frame.delta
        for side in self._sides:
            count = _list_exits(paths.face, int(side.sign > 0), paths.t, exits, times)
            if isinstance(side.level, Constant):
                x[exits[:count]] = side.level.value[0, 0]
            elif count:
                level = side.level.callback.lenient(times[:count])
                slack = (0.0, near) if self._in_logs else (near, 0.0)
                _snap(x, exits[:count], np.ascontiguousarray(level), *slack)
        if self._faces[:2] != [0, 1]:
            paths.face = np.take(self._faces, paths.face)


@kernel
def _list_exits(face: Ints, wall: int, t: Floats, exits: Ints, times: Floats) -> int:
    count = 0
    for k in range(face.size):
        exits[count], times[count] = k, t[k]
        count += face[k] == wall
    return count


@kernel
def _snap(x: Floats, chosen: Ints, level: Floats, absolute: float, relative: float) -> None:
    for k in range(chosen.size):
        stands = x[chosen[k]]
        if abs(level[k] - stands) <= absolute + (relative + 2.0**-48) * abs(stands):
            x[chosen[k]] = level[k]


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0.0))


def _coefficients(p: Parameters) -> Floats:
    table = np.zeros((max([values.size for values in p.values()]), 4))
    for column, name in ((DRIFT, "drift"), (SIGMA, "scale"), (THETA, "theta"), (MEAN, "mean")):
        if name in p:
            table[:, column] = p[name]
    return table
