"""Keeping an SDE's steps and stages inside a domain: its absorbing and reflecting walls in turn."""

from dataclasses import replace
from functools import partial

from ..._callbacks._callback import Callback
from ..._callbacks._form import Place
from ..._draw._landing import Wanted
from ..._geometry._conditions import absorbs
from ..._geometry._groups import Group
from ..._geometry._located import Points
from ..._geometry._regions import Region
from ..._lanes._paths import Lanes, paths_at
from ..._lanes._program import Program
from ..._scales._problem import Scales
from ..._scheme._evaluator import Coefficients, Evaluator
from ..._scheme._schemes import Scheme
from ..._scheme._stages import Confiner, Stages
from ..._types import Floats
from .._boundary._layer import ReflectingPart, reflecting_parts, scores_at
from .._boundary._robin import Contacts, NoiseAcross, Scoring, Segment
from .._boundary._specular import Bounce, add_folds, add_reflection
from .._stepper import Extras
from ._absorption import AbsorbingWalls
from ._frozen_motion import Across, across_wall, add_frozen_motion
from ._reflection import ReflectingWall


class Confinement:
    """Making one adds the passes that measure all walls.

    Attributes
    ----------
    largest_eps, stop
        The largest step that keeps off the absorbing walls, and the time until which that holds.
    """

    def __init__(
        self,
        program: Program,
        lanes: Lanes,
        region: Group,
        scales: Scales,
        evaluator: Evaluator,
        scheme: Scheme,
        flux: float | Callback,
    ) -> None:
        self._lanes, self._region, self._scales = lanes, region, scales
        self._evaluator, self._scheme, self._flux = evaluator, scheme, flux
        parts, faces = reflecting_parts(region, scales, bool(flux)), list(region.faces())
        self._scores, is_box = (
            scores_at(parts, bool(flux)) or any(part.condition.is_conormal for part in parts),
            all(face.axis is not None for face in faces),
        )
        points, self._gap = Points.of_lanes(program, lanes), lanes.rows()
        motion = add_frozen_motion(
            points, evaluator.start, in_any_direction=bool(parts) or not is_box
        )
        self._absorbing = AbsorbingWalls(
            region.part(absorbs), scales, lanes, points, motion, self._gap
        )
        self._reflecting = [
            ReflectingWall(piece, scales, lanes, points, motion, self._gap)
            for part in parts
            for piece in _side_by_side(part)
        ]
        self.largest_eps, self.stop = self._absorbing.largest_eps, points.stop
        self._confine: Confiner | None = None
        may_stray = bool(parts) or not scheme.stays_in_reach or any(face.moves for face in faces)
        if is_box and not region.has_union and may_stray:
            self._confine = partial(add_folds, region, lanes.path_index)
        elif may_stray or not is_box:
            self._confine = partial(self._add_bounce, Bounce(lanes, region, scales))

    def _add_bounce(self, bounce: Bounce, program: Program, t: Floats, y: Floats) -> None:
        bounce.add(program, Segment(self._lanes.t, self._lanes.x, self._gap, t, y))

    def add_plans(self, stages: Stages, ito: bool, largest: Floats) -> tuple[list[Floats], Stages]:
        """Decide how each reflecting wall treats a step of up to this eps.

        Return their caps on eps, and stages that keep to the domain.
        """
        stages = stages._replace(confine=self._confine, confine_support=self._confine)
        caps = [wall.add_plan(stages, ito, largest) for wall in self._reflecting]
        if self._reflecting:
            confine = self._add_freezing if self._freezes(ito) else self._confine
            stages = stages._replace(confine=confine, confine_support=self._add_freezing)
        return caps, stages

    def _freezes(self, ito: bool) -> bool:
        """Whether all stages, and not only the supports, leave a wall's own law to that wall."""
        return ito and self._scheme.uses_supports

    def _add_freezing(self, program: Program, t: Floats, y: Floats) -> None:
        for wall in self._reflecting:
            wall.add_freezing(program, y)
        if self._confine:
            self._confine(program, t, y)

    def add_approach(self, program: Program, wanted: Wanted, delta_growth: float) -> Wanted:
        start = self._evaluator.start
        return self._absorbing.add_approach(
            program, start, wanted, delta_growth, not self._reflecting
        )

    def add_enforcement(self, stages: Stages, eps: Floats, ito: bool, extras: Extras) -> None:
        """Make `moved` the step's true end, and mark the lanes that it has carried out."""
        lanes, freezes, program, step = self._lanes, self._freezes(ito), stages.program, stages.step
        for wall in self._reflecting if ito else ():
            wall.add_plain_move(program, self._evaluator.start, step, eps, freezes)
        self._absorbing.add_setback(program, step)
        for number, wall in enumerate(self._reflecting):
            wall.add_law(stages._replace(confine=self._confine), number, freezes)
        if self._reflecting:
            scoring = (
                Scoring(self._add_variance, self._flux, extras.scores, extras.coarse)
                if self._scores
                else None
            )
            segment = Segment(lanes.t, lanes.x, self._gap, step.later, step.moved)
            add_reflection(program, lanes, self._region, self._scales, scoring, segment)
        self._absorbing.add_stopping(program, step, eps)

    def _add_variance(self, program: Program, contacts: Contacts, out: NoiseAcross) -> None:
        """G counts at the wall itself; where the step began it may differ a little."""
        rows, shape = self._lanes.rows, self._evaluator.start.noise.shape
        at = Coefficients(contacts.point, contacts.time, rows(shape[0]), rows(*shape[:2]))
        place = Place(at.y, at.t, paths_at(program, self._lanes, contacts.lane))
        self._evaluator.system.add_noise(program, place, at.noise)
        program.add(
            across_wall, contacts.normal, at, Across(rows(), out.variance, out.covariance, rows())
        )


def _side_by_side(part: ReflectingPart) -> list[ReflectingPart]:
    """Noise may die out at several sides of a box at once, so each is a wall of its own."""

    def is_side(member: Region) -> bool:
        return [face.axis is not None for face in member.faces()] == [True] and not member.has_union

    sides = [(member,) for member in part.region.members if is_side(member)]
    rest = tuple(member for member in part.region.members if not is_side(member))
    return [replace(part, region=Group(members)) for members in (*sides, rest) if members]
