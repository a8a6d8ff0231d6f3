"""How long a step that may bounce can be, where bouncing is not exact."""

from dataclasses import dataclass
from functools import partial
from operator import eq

import numpy as np

from ..._callbacks._callback import state_argument
from ..._callbacks._per_path import among
from ..._compilation._jit import device
from ..._compilation._vectorise import each
from ..._geometry._conditions import BoundaryCondition, reflects
from ..._geometry._probe import NORMAL, Probe
from ..._geometry._regions import Group
from ..._lanes._paths import Lanes
from ..._lanes._program import Program, copy_rows, lane_pass
from ..._process._room import GAP
from ..._scales._problem import Scales
from ..._types import Floats

# The default layer is this share of a face's radius, or of the problem's breadth; and a step
# covers the second share of the length in which drift beats noise. The bias goes as their squares.
_SHARE, _DRIFT_SHARE = 0.1, 0.15
# Where paths react or score, the bias is larger and the default layer this much shorter.
_SCORING = 0.6
# At a corner that juts in, steps shrink with the distance to it, down to this share of the layer.
_AT_CREASE = 1e-3


@dataclass(frozen=True)
class ReflectingPart:
    """The faces that have one reflecting surface, and their layer."""

    region: Group
    condition: BoundaryCondition
    layer: float

    def add_length(self, lanes: Lanes, probe: Probe, noise: Floats, delta: float) -> Floats:
        """Return the row of each lane's own layer. `noise` is that along the probe's normal."""
        program, k, creases = probe.program, self.condition.reactivity, Program()
        distance, length = lanes.rows(2)
        if 0 < self.layer < np.inf:
            self.region.add_creases(
                partial(Probe, creases, lanes.t, lanes.x, lanes=lanes), distance
            )
        length[:] = distance[:] = self.layer
        if not (k or creases.addresses.size):
            return length
        program.add(copy_rows, distance[None].copy(), distance[None])
        program.extend(creases)
        speeds, t, x = lanes.rows(fill=0.0 if callable(k) else k), lanes.t, lanes.x

        path_index = lanes.path_index

        def at_nearest_points(n: int) -> None:
            points = x[:, :n] + probe.reach[GAP, :n] * probe.nearest[NORMAL:, :n]
            assert callable(k)
            found = k.lenient(t[:n], state_argument(points), path_index=among(path_index, slice(n)))
            speeds[:n] = np.nan_to_num(found)

        if callable(k):
            program.call(at_nearest_points)
        program.add(
            _shorten,
            distance,
            _AT_CREASE * self.layer,
            speeds,
            noise,
            probe.motion.rate,
            delta,
            length,
        )
        return length


def scores_at(parts: list[ReflectingPart], has_flux: bool) -> bool:
    """Whether a bounce does more than turn the path back."""
    return has_flux or any(part.condition.reactivity for part in parts)


def reflecting_parts(region: Group, scales: Scales, has_flux: bool) -> list[ReflectingPart]:
    """A lone flat face sets no length, unless something is scored on it."""
    parts, mirrors = [], list(region.part(reflects).faces())
    for condition in dict.fromkeys(s for face in mirrors for s in face.conditions if s):
        own, scores = region.part(partial(eq, condition)), bool(has_flux or condition.reactivity)
        lengths = [face.size for face in own.faces()]
        if scores or (len(mirrors) > 1 and min(lengths) == np.inf):
            lengths.append(scales.breadth)
        lengths += [scales.thickness] * scores
        parts.append(
            ReflectingPart(
                own,
                condition,
                condition.layer or _SHARE * min(lengths) * (_SCORING if scores else 1),
            )
        )
    return parts


@device
def layer_bounds(
    layer: float, breadth: float, any_noise: float, noise: float, speed: float
) -> tuple[float, float]:
    """Return `tight` and `urgent` for a step that may bounce, from the motion along the normal."""
    by_drift = _DRIFT_SHARE * max(noise * noise / max(speed, 1e-300), 1e-3 * breadth)
    return max(any_noise / layer, noise / by_drift), speed / min(layer, by_drift)


@lane_pass
def _shorten(
    n: int,
    distance: Floats,
    least: float,
    speed: Floats,
    noise: Floats,
    rate: Floats,
    delta: float,
    length: Floats,
) -> None:
    """An overshoot under D / k keeps the chance of reacting under 1, however large k is."""
    for k in each(n):
        by_reaction = 0.25 * rate[k] * noise[k] ** 2 / max(speed[k], 1e-300)
        length[k] = min(
            max(distance[k], least), max(by_reaction, delta) if speed[k] > 0 else np.inf
        )
