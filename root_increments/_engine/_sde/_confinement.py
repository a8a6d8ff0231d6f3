"""Keeping an SDE's steps and stages inside a domain: its absorbing and reflecting walls in turn."""

from dataclasses import replace
from functools import partial

from ..._callbacks._callback import Callback
from ..._callbacks._form import Place
from ..._compilation._vectorise import each
from ..._draw._landing import Wanted
from ..._geometry._conditions import absorbs
from ..._geometry._groups import Group
from ..._geometry._located import Points
from ..._geometry._regions import Region
from ..._lanes._paths import Lanes, paths_at
from ..._lanes._program import Program, copy_rows, lane_pass, run_passes
from ..._lanes._rows import NO_ROWS
from ..._scales._problem import Scales
from ..._scheme._evaluator import Evaluator
from ..._scheme._stages import Confiner, Stages
from ..._scheme._step_limits import Limits
from ..._types import Floats
from .._boundary._layer import ReflectingPart, reflecting_parts, scores_at
from .._boundary._robin import Contacts, NoiseAcross, Scoring, Segment
from .._boundary._specular import Bounce, add_folds, add_reflection
from .._stepper import Extras
from ._absorption import AbsorbingWalls
from ._fitting import StepTimes
from ._frozen_motion import add_across, add_frozen_motion
from ._reflection import ReflectingWall

# A path is beside a wall within this many deltas, which by default is 0.1% of the domain.
_BESIDE = 1e3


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
        times: StepTimes,
        flux: float | Callback,
    ) -> None:
        self._lanes, self._region, self._scales = lanes, region, scales
        self._evaluator, self._times, self._flux = evaluator, times, flux
        parts, faces = reflecting_parts(region, scales, bool(flux)), list(region.faces())
        self._scores, is_box = (
            scores_at(parts, bool(flux)) or any(part.condition.is_conormal for part in parts),
            all(face.axis is not None for face in faces),
        )
        points, self._gap = Points.of_lanes(program, lanes), lanes.rows()
        motion = add_frozen_motion(points, evaluator, in_any_direction=bool(parts) or not is_box)
        self._absorbing = AbsorbingWalls(
            region.part(absorbs), scales, lanes, points, motion, self._gap, times.stage
        )
        self._reflecting = [
            ReflectingWall(piece, scales, lanes, points, motion, self._gap, times.longest)
            for part in parts
            for piece in _side_by_side(part)
        ]
        self.largest_eps, self.stop = self._absorbing.largest_eps, points.stop
        self._reach_is_inside = is_box and not (
            parts or evaluator.noise_varies or any(face.moves for face in faces)
        )
        self._confine: Confiner = (
            self._add_folds
            if is_box and not region.has_union
            else partial(self._add_bounce, Bounce(lanes, region, scales))
        )

    def _add_folds(self, program: Program, t: Floats, y: Floats) -> None:
        lanes, folds = self._lanes, Program()
        add_folds(self._region, lanes.path_index, folds, t, y)
        if any(face.moves for face in self._region.faces()):
            program.extend(folds)
        else:
            program.add(_if_any_could_be_out, lanes.x, y, self._gap, folds)

    def _add_bounce(self, bounce: Bounce, program: Program, t: Floats, y: Floats) -> None:
        bounce.add(program, Segment(self._lanes.t, self._lanes.x, self._gap, t, y))

    def add_plans(self, stages: Stages, largest: Floats) -> list[Floats]:
        """Decide how each reflecting wall treats a step of up to this eps; return their caps."""
        stages, ito = self.confined(stages, freezes=False), self._evaluator.system.is_ito
        return [wall.add_plan(stages, ito, largest) for wall in self._reflecting]

    def confined(self, stages: Stages, freezes: bool) -> Stages:
        """Return stages that keep to the domain.

        If it `freezes` them, they do not move across a wall whose own law takes care of that.
        """
        confine = self._add_freezing if freezes else self._confine
        return stages._replace(confine=confine, reach_is_inside=self._reach_is_inside)

    def limiting(self, limits: Limits, delta_growth: float) -> Limits:
        """Return the limits of the step rule, with what it needs to know of the absorbing walls."""
        absorbing = self._absorbing
        return limits._replace(
            gap=absorbing.gap,
            beside=_BESIDE * self._scales.delta * delta_growth,
            add_crowding=absorbing.add_crowding if absorbing.exist else None,
        )

    def _add_freezing(self, program: Program, t: Floats, y: Floats) -> None:
        for wall in self._reflecting:
            wall.add_freezing(program, y)
        self._confine(program, t, y)

    def add_approach(self, stages: Stages, wanted: Wanted, delta_growth: float) -> Wanted:
        rim_stage = 0.0 if self._reflecting else self._times.rim_stage
        return self._absorbing.add_approach(stages, wanted, delta_growth, rim_stage)

    def add_enforcement(self, stages: Stages, eps: Floats, frozen: bool, extras: Extras) -> None:
        """Make `moved` the step's true end, and mark the lanes that it has carried out."""
        lanes, program, step = self._lanes, stages.program, stages.step
        for wall in self._reflecting if self._evaluator.system.is_ito else ():
            wall.add_plain_move(stages, eps, frozen)
        self._absorbing.add_setback(program, step)
        for number, wall in enumerate(self._reflecting):
            wall.add_law(self.confined(stages, freezes=False), number, frozen)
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
        place = Place(contacts.point, contacts.time, paths_at(program, self._lanes, contacts.lane))
        noise = self._evaluator.add_noise_elsewhere(program, place)
        across = add_across(program, contacts.normal, NO_ROWS, noise, with_covariance=True)
        program.add(copy_rows, across.variance[None], out.variance[None])
        program.add(copy_rows, across.covariance, out.covariance)


@lane_pass
def _if_any_could_be_out(n: int, x: Floats, y: Floats, gap: Floats, passes: Program) -> None:
    """Run the passes if an entry of y (d, k) is further from x's than the box's nearest side is."""
    count = 0
    for i in range(len(x)):
        for k in each(n):
            count += abs(y[i, k] - x[i, k]) >= gap[k]
    if count:
        run_passes(passes, n)


def _side_by_side(part: ReflectingPart) -> list[ReflectingPart]:
    """Noise may die out at several sides of a box at once, so each is a wall of its own."""

    def is_side(member: Region) -> bool:
        return [face.axis is not None for face in member.faces()] == [True] and not member.has_union

    sides = [(member,) for member in part.region.members if is_side(member)]
    rest = tuple(member for member in part.region.members if not is_side(member))
    return [replace(part, region=Group(members)) for members in (*sides, rest) if members]
