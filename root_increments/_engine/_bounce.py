"""Reflection: follow a step's straight segment, and mirror it in each face that it meets."""

from math import sqrt

import numpy as np

from .._curve._frame import ROUNDING, Frame
from .._geometry._probe import NORMAL, Probe
from .._geometry._regions import Group
from .._jit import device
from .._lanes._abi import call_python
from .._lanes._paths import Lanes
from .._lanes._program import Program, lane_pass, run_passes
from .._process._reach import GAP
from .._types import Floats, Ints
from .._vectorise import each

# A step that may bounce is this share of a face's radius, or of the length in which drift beats
# noise. The bias goes as its square.
_BEND_SHARE, _DRIFT_SHARE = 0.1, 0.2
_MOST_TURNS = 1000


def default_layer(mirrors: Group, frame: Frame) -> float:
    """Flat faces are inexact only where they meet, and there the problem's own scale counts."""
    sizes = [face.size for face in mirrors.faces()]
    return _BEND_SHARE * min(*sizes, frame.extent if len(sizes) > 1 else np.inf)


@device
def layer_bounds(
    layer: float, extent: float, any_noise: float, noise: float, speed: float
) -> tuple[float, float]:
    """Return `tight` and `urgent` for a step that may bounce, from the motion along the normal."""
    by_drift = _DRIFT_SHARE * max(noise * noise / max(speed, 1e-300), 1e-3 * extent)
    return max(any_noise / layer, noise / by_drift), speed / min(layer, by_drift)


class Bounce:
    """Keeps the ends of the lanes' steps inside a region."""

    def __init__(self, lanes: Lanes, region: Group, frame: Frame) -> None:
        dim = len(lanes.x)
        self._t, self._points, self._cast = lanes.rows(), lanes.rows(3, dim), Program()
        probe = region.measure(Probe(self._cast, self._t, self._points[0], ray=self._points[1]))
        self._found, self._lanes = (probe.reach[GAP], probe.nearest), lanes.rows().view(np.int64)
        self._moves, self._near = any(face.moves for face in region.faces()), frame.delta / 1000

    def add(
        self,
        program: Program,
        t: Floats,
        start: Floats,
        gap: Floats,
        end: Floats,
        must: bool = False,
    ) -> None:
        """Change `end`, at the times t. With no room it stays put, unless it `must` move."""

        def no_room(lane: int) -> None:
            raise ValueError(
                f"the domain leaves no room to reflect into at t = {t[lane]:.6g}; "
                "end the run before its walls meet"
            )

        gap = np.full_like(gap, -np.inf) if self._moves else gap
        scratch = self._t, self._points, self._lanes, self._cast, *self._found
        program.add(_bounce, t, start, gap, end, *scratch, self._near, no_room if must else 0)


@lane_pass
def _bounce(
    n: int,
    t: Floats,
    start: Floats,
    gap: Floats,
    end: Floats,
    times: Floats,
    points: Floats,
    lanes: Ints,
    cast: Ints,
    share: Floats,
    face: Floats,
    near: float,
    no_room: int,
) -> None:
    here, ray, lengths, dim = points[0], points[1], points[2, 0], len(start)
    for k in each(n):
        lengths[k] = 0.0
    for i in range(dim):
        for k in each(n):
            lengths[k] += (end[i, k] - start[i, k]) ** 2
    count = 0
    for k in range(n):
        lanes[count] = k
        count += sqrt(lengths[k]) + near >= gap[k]
    for j in range(count):
        for i in range(dim):
            here[i, j] = start[i, lanes[j]]
    for turn in range(_MOST_TURNS * dim):
        if count == 0:
            return
        for j in range(count):
            times[j] = t[lanes[j]]
            for i in range(dim):
                ray[i, j] = end[i, lanes[j]] - here[i, j]
        run_passes(cast, count)
        left = 0
        for j in range(count):
            if not share[j] < 1:
                continue
            k, to_wall, outward, square, size = lanes[j], face[GAP, j], 0.0, 0.0, 0.0
            for i in range(dim):
                outward += face[NORMAL + i, j] * ray[i, j]
                square, size = square + ray[i, j] ** 2, max(size, abs(here[i, j]))
            close, back, fold, ahead = max(near, 4 * ROUNDING * size), 0.0, 0.0, 0.0
            if to_wall < 0:  # by rounding, or because the wall has moved
                back = to_wall - min(ROUNDING * (size - to_wall) * (1 + turn), close / 2)
            elif to_wall <= close and outward > to_wall:
                fold = 2 * (outward - to_wall)
            else:
                ahead = max(share[j] - close / 4 / sqrt(square), share[j] / 2)
            for i in range(dim):
                here[i, left] = here[i, j] + ahead * ray[i, j] + back * face[NORMAL + i, j]
                end[i, k] -= fold * face[NORMAL + i, j]
            lanes[left], lengths[left], left = k, to_wall / close, left + 1
        count = left
    for j in range(count):  # it grazes a curved wall, or the walls have met
        if lengths[j] < -1 and no_room:
            call_python(no_room, lanes[j])  # type: ignore[call-arg]
        for i in range(dim):
            end[i, lanes[j]] = start[i, lanes[j]] if lengths[j] < 0 else here[i, j]
