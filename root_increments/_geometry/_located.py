"""What every kind of face must be able to do: given some points, say where it lies from them."""

from typing import NamedTuple

from .._callbacks._per_path import PathIndex
from .._compilation._jit import device
from .._compilation._vectorise import each, where
from .._lanes._paths import Lanes
from .._lanes._program import Program
from .._lanes._rows import Rows
from .._types import Floats


class Points(NamedTuple):
    """Where and when faces are looked at. The passes that look go into `program`."""

    program: Program
    t: Floats
    x: Floats  # (d, k)
    rows: Rows  # hands out further rows
    stop: Floats  # a moving face lowers this to the time until which its speed holds
    path_index: PathIndex = None
    lanes: Lanes | None = None  # if the points are those of the lanes' paths
    lenient: bool = False  # whether a face may be undefined there, and then gives NaN
    may_be_outside: bool = False  # if not, a face need not find out which side they are on
    need_normals: bool = False  # if not, a face may leave its normal out

    @classmethod
    def of_lanes(cls, program: Program, lanes: Lanes, stop: Floats | None = None) -> "Points":
        stop = lanes.rows() if stop is None else stop
        return cls(program, lanes.t, lanes.x, lanes.rows, stop, lanes.path_index, lanes)

    @classmethod
    def loose(cls, program: Program, t: Floats, x: Floats, path_index: PathIndex) -> "Points":
        """Points that no path remembers anything about."""
        rows = Rows(len(t))
        return cls(program, t, x, rows, rows(), path_index)


class Located(NamedTuple):
    """A face, as seen from each point."""

    gap: Floats  # the distance to it, positive inside the domain
    face: Floats  # its number
    approach: Floats  # the fastest that it may close in, until the stop
    # Ignored unless the face `is_oriented` or `is_flat`. For a tangent sphere, one over the point's
    # distance from its centre, negative if the domain is outside it; 0 for a tangent plane.
    curvature: Floats
    normal: Floats  # (d, k): the unit normal at the nearest point, out of the domain

    @classmethod
    def of(cls, rows: Rows, dim: int) -> "Located":
        block = rows(4 + dim)
        return cls(block[0], block[1], block[2], block[3], block[4:])


@device
def fill_outward(n: int, normal: Floats, start: Floats, end: Floats, out: Floats) -> None:
    """out = normal . (end - start)."""
    for i in range(len(start)):
        for k in each(n):
            out[k] = where(i > 0, out[k], 0.0) + normal[i, k] * (end[i, k] - start[i, k])
