"""Finding the rate that keeps a path's steps short, in order to name it."""

import numpy as np

from ..._callbacks._form import Place, as_rows
from ..._callbacks._per_path import among
from ..._curve._sampling import scattered
from ..._geometry._groups import Group
from ..._lanes._paths import Lanes
from ..._scheme._system import System
from ..._types import Floats

# The first half of the turns lets the fastest mode take over.
_TURNS = 40
# The state is moved by this share of its size and of its move in a step.
_NUDGE = 1e-6


def fastest_rate(system: System, region: Group, lanes: Lanes, k: int, step: float) -> float:
    """Return the spectral radius of f's Jacobian in lane k, by a power iteration, or else 0.

    `step` is about how long the lane's steps last.
    """
    lane = slice(k, k + 1)
    y, t, path_index = lanes.x[:, lane], lanes.t[lane], among(lanes.path_index, lane)

    def drift(point: Floats) -> Floats:
        if region.members and not region.nearest(t, point, path_index=path_index).gap[0] >= 0:
            return np.nan * point
        return as_rows(system.drift(Place(system.form.state(point), t, path_index), lenient=True))

    first, growths = drift(y), []
    sizes = np.abs(y) + step * np.abs(first)
    sizes = _NUDGE * np.where(sizes > 0, sizes, sizes.max() or 1.0)
    direction = scattered(len(y))[:, None] - 0.7
    for _ in range(_TURNS):
        direction = (drift(y + sizes * direction) - first) / sizes
        growths.append(np.abs(direction).max())
        if not 0 < growths[-1] < np.inf:
            return 0.0
        direction /= growths[-1]
    return float(np.exp(np.log(growths[_TURNS // 2 :]).mean()))
