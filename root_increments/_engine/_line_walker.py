"""The fast way through an Interval, for processes with constant coefficients."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from .._curve._curve import Curve, FixedCurve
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
_NO_WALLS = Constant(np.array([[-np.inf]])), Constant(np.array([[np.inf]]))
_COLUMNS = {"drift": DRIFT, "scale": SIGMA, "theta": THETA, "mean": MEAN}


class LineWalker:
    """Geometric Brownian motion is walked in logarithms, where its coefficients are constant."""

    @staticmethod
    def suits(region: Region, dynamics: Dynamics, dim: int) -> bool:
        if dim > 1 or type(dynamics) not in (Arithmetic, Geometric, MeanReverting):
            return False
        signs = []
        for side in parts(region):
            if type(side) is not Side or side.reflecting or side.sign in signs:
                return False
            if type(side.level) is Moving and side.level.max_speed is not None:
                return False
            signs.append(side.sign)
        return True

    def __init__(self, region: Region, dynamics: Dynamics, frame: Frame) -> None:
        self._in_logs = type(dynamics) is Geometric
        if self._in_logs:
            size = frame.centre + frame.extent
            frame = replace(
                frame,
                delta=max(frame.delta / size, 2.0**-48 * abs(np.log(size))),
                centre=np.log(frame.centre),
                extent=frame.extent / size,
            )
        self._frame = frame
        # Each list holds the lower wall first.
        self._levels: list[Parameter] = [*_NO_WALLS]
        self._faces = [0, 1, INSIDE]
        side: Any
        for side in parts(region):
            self._levels[side.sign > 0], self._faces[side.sign > 0] = side.level, side.index
        self._walls = list(map(self._wall, self._levels))
        self._moving = Moving in map(type, self._levels)

    def _wall(self, level: Parameter) -> Curve | FixedCurve:
        if isinstance(level, Moving):
            return level.tabulated(self._frame, _log if self._in_logs else None)
        return FixedCurve((_log(level.value) if self._in_logs else level.value).item())

    def advance(self, paths: Paths, until: Floats, rng: Generator) -> None:
        frame, coefficients = self._frame, _coefficients(paths.parameters)
        margin = frame.margin if self._moving else 0.0
        x = _log(paths.x[0]) if self._in_logs else paths.x[0]
        before = x.copy() if self._in_logs else x
        earliest = frame.t0
        state = rng.bit_generator.random_raw(4)  # the kernel runs a PCG64 of its own
        while earliest < np.inf:
            pulse(paths.fraction_exited)
            check_ending(paths, frame, earliest, paths.work > _PATIENCE)
            work, earliest = walk_line(
                state,
                self._walls[0].cover(earliest)[:],
                self._walls[1].cover(earliest)[:],
                shapes()[:],
                coefficients,
                frame.delta - margin,
                margin,
                # Always pausing at the chunk's end keeps the draws independent of other blocks.
                frame.chunk_end(earliest) if self._moving else np.inf,
                _BUDGET,
                until,
                paths.t,
                x,
                paths.face,
                paths.steps,
            )
            paths.work += work
        if self._in_logs:
            np.exp(x, out=paths.x[0], where=x != before)

    def finish(self, paths: Paths) -> None:
        """Put exits on the true wall, unless a jump overtook them, and number their faces."""
        by_wall = np.empty((2, len(paths.t)))
        for wall, count in enumerate(_sort_exits(paths.face, paths.t, by_wall)):
            if count:
                exits = by_wall[wall : wall + 1, :count]
                exits[...] = self._levels[wall].peek(exits[0])
        near = 4 * self._frame.delta
        slack = np.array([near if type(level) is Moving else np.inf for level in self._levels])
        _snap(paths.x[0], paths.face, by_wall, slack, self._in_logs)
        if self._faces[:2] != [0, 1]:
            paths.face = np.take(self._faces, paths.face)


@kernel
def _sort_exits(face: Ints, t: Floats, times: Floats) -> tuple[int, int]:
    """List the times of exit by each wall in its row of `times`, and count them."""
    lower = upper = 0
    for k in range(face.size):
        times[0, lower] = times[1, upper] = t[k]
        lower, upper = lower + (face[k] == 0), upper + (face[k] == 1)
    return lower, upper


@kernel
def _snap(x: Floats, face: Ints, levels: Floats, slack: Floats, relative: bool) -> None:
    """`levels` holds the wall's place at each exit, in the order of `_sort_exits`."""
    lower = upper = 0
    for k in range(face.size):
        if face[k] != INSIDE:
            level = levels[face[k], lower + face[k] * (upper - lower)]
            lower, upper = lower + 1 - face[k], upper + face[k]
            size = abs(x[k])
            if abs(level - x[k]) <= slack[face[k]] * (size if relative else 1) + 2.0**-48 * size:
                x[k] = level


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, 0.0))


def _coefficients(p: Parameters) -> Floats:
    table = np.zeros((max([values.size for values in p.values()]), 4))
    for name, values in p.items():
        if name in _COLUMNS:
            table[:, _COLUMNS[name]] = values
    return table
