"""Which material some points lie in, and where its nearest surface is."""

from math import inf
from typing import NamedTuple

from .._compilation._vectorise import each, where
from .._geometry._groups import Group
from .._geometry._located import Located, Points
from .._lanes._program import Program, lane_pass
from .._types import Floats
from ._materials import Surfaces

# A point this share of delta outside a compartment is in it, and two surfaces as near are one.
_TOUCHING = 1e-6
# Surfaces within this many deltas of a point are one face only if they curve alike, to this share.
_PINCH, _SAME_CURVATURE = 2.0, 1e-3


class Survey(NamedTuple):
    """Materials are numbered as in `Materials`. What a later compartment hides is left out."""

    material: Floats
    gap: Floats
    surface: Floats  # the compartment that it belongs to
    layer: Floats  # the least of the compartments' layers, or of half their distances if more
    curvature: Floats  # the size of that surface's
    is_pinched: Floats  # 1 where two surfaces touch within _PINCH deltas, without being one
    normal: Floats  # (d, k): towards it

    @classmethod
    def at(
        cls, program: Program, t: Floats, x: Floats, outsides: list[Group], surfaces: Surfaces
    ) -> "Survey":
        """Add the passes that keep it up to date for the points x (d, k)."""
        points = Points.loose(program, t, x, None)._replace(may_be_outside=True, need_normals=True)
        rows = points.rows
        survey = cls(rows(), rows(fill=inf), rows(), rows(), rows(), rows(), rows(len(x)))
        for number, outside in enumerate(outsides, 1):
            room, nearest = outside.add_room(points)
            program.add(_lay_on_top, number, room.gap, nearest, surfaces, survey)
        return survey


@lane_pass
def _lay_on_top(
    n: int, number: int, gap: Floats, nearest: Located, surfaces: Surfaces, survey: Survey
) -> None:
    """Take in a compartment, given the gap from its outside, and its nearest face from there."""
    inward, pinch = nearest.normal, _PINCH * surfaces.delta
    touching, layer = _TOUCHING * surfaces.delta, surfaces.layer[number]
    for k in each(n):
        is_inside = gap[k] <= touching
        wins = is_inside | (number == 1) | (gap[k] <= survey.gap[k] + touching)
        survey.material[k] = where(is_inside, 1.0 * number, survey.material[k] * (number > 1))
        curvature = abs(nearest.curvature[k])
        differs = abs(curvature - survey.curvature[k]) > _SAME_CURVATURE * curvature
        pinched = (survey.is_pinched[k] > 0) | differs & (max(abs(gap[k]), survey.gap[k]) <= pinch)
        survey.is_pinched[k] = 1.0 * (pinched & (number > 1))
        survey.curvature[k] = where(wins, curvature, survey.curvature[k])
        survey.gap[k] = where(wins, abs(gap[k]), survey.gap[k])
        own = max(layer, abs(gap[k]) / 2)
        survey.layer[k] = where(is_inside | (number == 1), own, min(survey.layer[k], own))
        survey.surface[k] = where(wins, 1.0 * number, survey.surface[k])
    for i in range(len(inward)):
        for k in each(n):
            towards = where(gap[k] <= touching, -inward[i, k], inward[i, k])
            survey.normal[i, k] = where(survey.surface[k] == number, towards, survey.normal[i, k])
