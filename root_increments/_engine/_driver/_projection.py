"""Putting the exits on the boundary."""

import numpy as np

from ..._callbacks._per_path import among
from ..._compilation._jit import kernel
from ..._geometry._groups import Group
from ..._lanes._paths import Paths
from ..._types import Floats, Ints


def project_exits(walls: Group, paths: Paths, delta: float, relative: bool) -> None:
    """A path that a jump overtook stays where it is. With `relative`, delta is a share of x."""
    t, x = paths.t, paths.x
    for face in walls.faces():
        if not (exits := face.owns(paths.face).nonzero()[0]).size:
            continue
        times, points = t[exits], x.take(exits, axis=1)
        projected = np.ascontiguousarray(
            face.project(times, points, among(paths.path_index, exits))
        )
        if n_overtaken := _place(
            exits, paths.exit_gap, projected, 4 * delta, relative, face.moves, x
        ):
            face.check_overrun(t[exits[:n_overtaken]], among(paths.path_index, exits[:n_overtaken]))
    if len(x) > 1:
        _leave_corners(walls, paths, np.flatnonzero((paths.face >= 0) & np.isnan(paths.exit_gap)))


@kernel
def _place(
    exits: Ints, gap: Floats, projected: Floats, near: float, relative: bool, moves: bool, x: Floats
) -> int:
    """Move the exits. List those that were overtaken at the front of `exits`, and count them."""
    count = 0
    for j in range(exits.size):
        path, size, change = np.uint64(exits[j]), 0.0, 0.0
        for i in range(len(x)):
            size, change = max(size, abs(x[i, path])), change + abs(projected[i, j] - x[i, path])
        close = near + 2.0**-46 * (1.0 if relative else size)
        # At a jump the function may give the other side's value. A gap of NaN marks a step that
        # ran through the wall, and so has further to come back.
        far = (
            1e3 * close * (size if relative else 1.0) if moves and gap[path] == gap[path] else 1e300
        )
        is_beyond = gap[path] < -close
        if is_beyond:
            exits[count], count = path, count + 1
        if change <= far and not (is_beyond and moves):
            for i in range(len(x)):
                x[i, path] = projected[i, j]
    return count


def _leave_corners(walls: Group, paths: Paths, exits: Ints) -> None:
    """The projection onto one face can end up outside another."""
    for _ in range(4):
        if not exits.size:
            return
        gap, _, normal = walls.nearest(
            paths.t[exits], paths.x[:, exits], True, True, among(paths.path_index, exits)
        )
        paths.x[:, exits[gap < 0]] += (gap * normal)[:, gap < 0]
        exits = exits[gap < 0]
