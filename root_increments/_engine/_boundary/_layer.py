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
from ..._geometry._bvh import BALL, build_bvh
from ..._geometry._conditions import BoundaryCondition, reflects
from ..._geometry._groups import Group, lower_to_both
from ..._geometry._located import Points
from ..._geometry._primitives import Primitives
from ..._geometry._regions import Measured, Region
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
# Where the reactivity changes, the solution is singular too. There steps are at most this share of
# the distance to that edge, down to the second share of the layer.
_EDGE_SHARE, _AT_EDGE = 0.25, 1e-4
# A step is at most this share of variance / reactivity. At 1/2 the chance to react would reach 1.
_REACTION_SHARE, _MOST_REACTION_SHARE = 0.25, 0.5


class DriftLength(NamedTuple):
    """A step that may bounce covers a share of variance / drift, or of `least` if that is more."""

    share: float
    least: float


class _Nearby(NamedTuple):
    """The distances to what steps must resolve, and the shortest steps that they call for."""

    crease: Floats
    edge: Floats
    layer: float
    edge_share: float


class _Reaction(NamedTuple):
    reactivity: Floats
    noise: Floats  # across the wall, in clock time
    rate: Floats  # of the clock
    share: float
    delta: float


class Folding(NamedTuple):
    """Mirroring round noise is exact for a step that reaches none of the `obstacles`.

    Within that reach, the mirror images of the domain fit together into flat space.
    """

    obstacles: Group
    longest: float


@dataclass(frozen=True)
class ReflectingPart:
    """The faces that have one reflecting condition, and their layer.

    `factor` is the refinement that is in the layer. `edges` holds regions whose boundary is where
    this part's reactivity ends or changes. With `folding`, steps may be longer than the layer.
    """

    region: Group
    condition: BoundaryCondition
    layer: float
    by_drift: DriftLength
    factor: float = 1.0
    edges: tuple[Region, ...] = ()
    folding: Folding | None = None

    def add_length(
        self, points: Points, measured: Measured, noise: Floats, rate: Floats, delta: float
    ) -> Floats:
        """Return the row of each lane's own layer. `noise` is that along the measured normal."""
        program, rows, k, looks = points.program, points.rows, self.condition.reactivity, Program()
        distances, length = rows(2, fill=np.inf), rows(fill=self.layer)
        nearby = _Nearby(
            distances[0], distances[1], self.layer, min(_EDGE_SHARE * self.factor, 1.0)
        )
        if 0 < self.layer < np.inf:
            aside = points._replace(program=looks, stop=rows(), need_normals=False)
            self.region.add_creases(aside, nearby.crease)
            for edge in self.edges:
                gap = edge.add_room(aside).room.gap
                looks.add(lower_to_both, gap, gap, nearby.edge)
        if not (k or looks or self.folding):
            return length
        program.add(copy_rows, rows(2, fill=np.inf), distances)
        program.extend(looks)
        share = min(_REACTION_SHARE * self.factor, _MOST_REACTION_SHARE)
        reaction = _Reaction(rows(fill=0.0 if callable(k) else k), noise, rate, share, delta)
        if isinstance(k, Callback):
            program.call(partial(_at_nearest_points, k, points, measured, reaction.reactivity))
        program.add(_shorten, nearby, reaction, length)
        if self.folding:
            clear = self.folding.obstacles.add_room(points._replace(need_normals=False)).room.gap
            program.add(_lengthen, clear, self.folding.longest, length)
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
        factor = scales.refinement.given if condition.layer else scales.refinement.default
        layer = factor * (condition.layer or _SHARE * min(lengths) * (_SCORING if scores else 1))
        by_drift = DriftLength(_DRIFT_SHARE * factor, _LEAST_DRIFT_LENGTH * scales.breadth)
        edges = _edges_of(condition, region, scales)
        parts.append(ReflectingPart(faces, condition, layer, by_drift, factor, edges))
    return parts


def _edges_of(condition: BoundaryCondition, region: Group, scales: Scales) -> tuple[Region, ...]:
    """A patch that reacts ends where other reflecting faces begin, or where its function says."""
    edges: list[Region] = []
    if condition.reactivity:
        others = region.part(lambda c: c is not None and c.reactivity != condition.reactivity)
        edges += [others] if others.members else []
    if (points := scales.patch_edges.get(condition.reactivity)) is not None:
        bvh = build_bvh(
            BALL, np.c_[points, np.zeros(len(points))], numbers := np.arange(len(points))
        )
        edges.append(Primitives(0, -1, BALL, bvh, bvh, numbers, 0.0))
    return tuple(edges)


@device
def layer_bounds(
    layer: float, drift: DriftLength, any_noise: float, noise: float, speed: float
) -> tuple[float, float]:
    """Return the noise and the speed per gap that keep a step within the layer.

    `noise` and `speed` are those along the normal.
    """
    by_drift = drift.share * max(noise * noise / max(speed, 1e-300), drift.least)
    return max(any_noise / layer, noise / by_drift), speed / min(layer, by_drift)


@lane_pass
def _shorten(n: int, nearby: _Nearby, reaction: _Reaction, length: Floats) -> None:
    """length = the least of the layer, the way to a crease, a share of the way to an edge, and a
    share of variance / reactivity. Each of the last three has a floor.
    """
    for k in each(n):
        by_crease = max(nearby.crease[k], _AT_CREASE * nearby.layer)
        by_edge = max(nearby.edge_share * nearby.edge[k], _AT_EDGE * nearby.layer)
        speed = reaction.reactivity[k]
        by_reaction = (
            reaction.share * reaction.rate[k] * reaction.noise[k] ** 2 / max(speed, 1e-300)
        )
        by_reaction = max(by_reaction, reaction.delta) if speed > 0 else np.inf
        length[k] = min(nearby.layer, by_crease, by_edge, by_reaction)


@lane_pass
def _lengthen(n: int, clear: Floats, longest: float, length: Floats) -> None:
    """length = max(length, min(clear, longest))."""
    for k in each(n):
        length[k] = max(length[k], min(clear[k], longest))
