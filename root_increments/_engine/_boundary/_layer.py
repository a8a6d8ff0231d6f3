"""The layer: how long a step that may bounce can be, where bouncing is not exact."""

from dataclasses import dataclass
from functools import partial
from operator import eq
from typing import NamedTuple

import numpy as np

from ..._callbacks._callback import Callback, state_argument
from ..._callbacks._per_path import among
from ..._compilation._jit import device
from ..._compilation._vectorise import each
from ..._geometry._conditions import BoundaryCondition, reflects
from ..._geometry._groups import Group
from ..._geometry._located import Points
from ..._geometry._regions import Measured
from ..._lanes._program import Program, copy_rows, lane_pass
from ..._scales._problem import Scales
from ..._types import Floats

# The default layer is this share of a face's radius, or of the problem's breadth; and a step
# covers the second share of the length in which drift beats noise. The bias goes as their squares.
_SHARE, _DRIFT_SHARE = 0.1, 0.15
# However strong the drift, that length counts as this share of the breadth, which bounds the cost.
_LEAST_DRIFT_LENGTH = 1e-3
# Where paths react or score, the bias is larger and the default layer this much shorter.
_SCORING = 0.6
# At a corner that juts in, steps shrink with the distance to it, down to this share of the layer.
_AT_CREASE = 1e-3
# A step is at most this share of variance / reactivity, which keeps the chance to react under 1.
_REACTION_SHARE = 0.25


class _Reaction(NamedTuple):
    reactivity: Floats
    noise: Floats  # across the wall, in clock time
    rate: Floats  # of the clock
    delta: float


@dataclass(frozen=True)
class ReflectingPart:
    """The faces that have one reflecting condition, and their layer."""

    region: Group
    condition: BoundaryCondition
    layer: float

    def add_length(
        self, points: Points, measured: Measured, noise: Floats, rate: Floats, delta: float
    ) -> Floats:
        """Return the row of each lane's own layer. `noise` is that along the measured normal."""
        program, k, creases = points.program, self.condition.reactivity, Program()
        to_crease, length = points.rows(fill=self.layer), points.rows(fill=self.layer)
        if 0 < self.layer < np.inf:
            aside = points._replace(program=creases, stop=points.rows(), need_normals=False)
            self.region.add_creases(aside, to_crease)
        if not (k or creases):
            return length
        program.add(copy_rows, points.rows(1, fill=self.layer), to_crease[None])
        program.extend(creases)
        reaction = _Reaction(points.rows(fill=0.0 if callable(k) else k), noise, rate, delta)
        if isinstance(k, Callback):
            program.call(partial(_at_nearest_points, k, points, measured, reaction.reactivity))
        program.add(_shorten, to_crease, _AT_CREASE * self.layer, reaction, length)
        return length


def _at_nearest_points(
    function: Callback, points: Points, measured: Measured, out: Floats, n: int
) -> None:
    on_face = points.x[:, :n] + measured.room.gap[:n] * measured.nearest.normal[:, :n]
    path_index = among(points.path_index, slice(n))
    out[:n] = np.nan_to_num(
        function.lenient(points.t[:n], state_argument(on_face), path_index=path_index)
    )


def scores_at(parts: list[ReflectingPart], has_flux: bool) -> bool:
    """Whether a bounce does more than turn the path back."""
    return has_flux or any(part.condition.reactivity for part in parts)


def reflecting_parts(region: Group, scales: Scales, has_flux: bool) -> list[ReflectingPart]:
    """A lone flat face sets no length, unless something is scored on it."""
    parts, reflecting = [], list(region.part(reflects).faces())
    for condition in dict.fromkeys(c for face in reflecting for c in face.conditions if c):
        faces, scores = region.part(partial(eq, condition)), bool(has_flux or condition.reactivity)
        lengths = [face.size for face in faces.faces()]
        if scores or (len(reflecting) > 1 and min(lengths) == np.inf):
            lengths.append(scales.breadth)
        lengths += [scales.thickness] * scores
        layer = condition.layer or _SHARE * min(lengths) * (_SCORING if scores else 1)
        parts.append(ReflectingPart(faces, condition, layer))
    return parts


@device
def layer_bounds(
    layer: float, breadth: float, any_noise: float, noise: float, speed: float
) -> tuple[float, float]:
    """Return the noise and the speed per gap that keep a step within the layer.

    `noise` and `speed` are those along the normal.
    """
    by_drift = _DRIFT_SHARE * max(noise * noise / max(speed, 1e-300), _LEAST_DRIFT_LENGTH * breadth)
    return max(any_noise / layer, noise / by_drift), speed / min(layer, by_drift)


@lane_pass
def _shorten(n: int, to_crease: Floats, least: float, reaction: _Reaction, length: Floats) -> None:
    """length = min(max(to_crease, least), max(share * variance / reactivity, delta))."""
    for k in each(n):
        speed = reaction.reactivity[k]
        by_reaction = (
            _REACTION_SHARE * reaction.rate[k] * reaction.noise[k] ** 2 / max(speed, 1e-300)
        )
        by_reaction = max(by_reaction, reaction.delta) if speed > 0 else np.inf
        length[k] = min(max(to_crease[k], least), by_reaction)
