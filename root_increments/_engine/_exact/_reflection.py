"""An exact process beside reflecting walls.

A step either keeps off those walls; or is no longer than the layer, and bounces; or, at a flat and
fixed wall, is pushed back by Skorokhod's rule.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ..._callbacks._callback import Callback
from ..._compilation._vectorise import each, where
from ..._draw._increment import Size
from ..._geometry._conditions import NEUMANN, reflects
from ..._geometry._groups import Group
from ..._geometry._located import Points
from ..._geometry._regions import Face, Measured
from ..._lanes._paths import Lanes
from ..._lanes._program import Program, copy_rows, lane_pass, least_of
from ..._lanes._rows import NO_ROWS
from ..._process._dynamics import Dynamics, Step
from ..._process._model import Model
from ..._process._motion import AxisBounds, Bounds
from ..._process._room import Room, largest_eps
from ..._scales._problem import Scales
from ..._types import Floats
from .._boundary._layer import (
    DriftLength,
    Folding,
    ReflectingPart,
    layer_bounds,
    reflecting_parts,
    scores_at,
)
from .._boundary._robin import Contacts, NoiseAcross, Scoring, Segment
from .._boundary._specular import add_reflection
from .._stepper import Extras
from ._skorokhod import FlatWall, SkorokhodPush

# Where bouncing is exact, a step may cross the domain this many times. More would save few steps,
# and each crossing is followed.
_CROSSINGS = 32


@dataclass(frozen=True)
class Reflection:
    """How a problem's walls reflect. A part whose layer is 0 has no step that may bounce."""

    region: Group
    scales: Scales
    parts: list[ReflectingPart]
    flux: float | Callback
    is_multiplicative: bool
    pushes: bool = False
    is_exact: bool = False
    is_oblique: bool = False

    @classmethod
    def of(
        cls, region: Group, model: Model, scales: Scales, flux: float | Callback
    ) -> "Reflection":
        reflecting, parts = region.part(reflects), reflecting_parts(region, scales, bool(flux))
        general, faces = (
            cls(region, scales, parts, flux, model.is_multiplicative),
            list(reflecting.faces()),
        )
        is_flat = not reflecting.has_union and all(
            face.is_flat and not face.moves for face in faces
        )
        if any(p.condition.is_conormal for p in parts) and not _conormal_is_normal(model, faces):
            return replace(general, is_oblique=True)
        if general.scores:
            return general
        if not is_flat:
            return (
                general.with_folding() if model.has_round_noise and not model.has_drift else general
            )
        # Without drift, mirroring is exact if the noise looks the same in the mirror.
        is_box = all(face.axis is not None for face in faces)
        is_round = model.has_round_noise and (is_box or len(faces) == 1)
        if not model.has_drift and (is_round or (is_box and model.has_independent_axes)):
            part = ReflectingPart(
                reflecting, NEUMANN, _CROSSINGS * scales.thickness, parts[0].by_drift
            )
            return replace(general, parts=[part], is_exact=True)
        # A slanted wall is not flat in the logarithms, and pushing needs one noise all along a
        # step.
        if (model.is_multiplicative and not is_box) or model.is_layered:
            return general
        has_corners = len({face if face.axis is None else face.axis for face in faces}) > 1
        finest = min(parts, key=lambda part: part.layer)
        part = replace(finest, region=reflecting, layer=finest.layer if has_corners else 0.0)
        return replace(general, parts=[part], pushes=True, is_exact=not has_corners)

    def with_folding(self) -> "Reflection":
        """Allow long steps beside a polygon or a mesh, as far as its bends and any other face."""
        parts = []
        for part in self.parts:
            members = list(part.region.members)
            faceted = [m for m in members if isinstance(m, Face) and m.bends() is not None]
            if faceted and not part.region.has_union and not part.condition.layer:
                members.remove(face := faceted[0])
                obstacles = Group((*members, *(face.bends() or ())))
                part = replace(part, folding=Folding(obstacles, _CROSSINGS * face.size))
            parts.append(part)
        is_exact = all(part.folding and not part.folding.obstacles.members for part in parts)
        return replace(self, parts=parts, is_exact=is_exact and len(parts) == 1)

    @property
    def scores(self) -> bool:
        return scores_at(self.parts, bool(self.flux))


def _conormal_is_normal(model: Model, faces: list[Face]) -> bool:
    """That holds for round noise or for independent noises in a box."""
    is_box = all(face.axis is not None for face in faces)
    return model.has_round_noise or (is_box and model.has_independent_axes)


class _Seen(NamedTuple):
    """One reflecting part, from the lanes."""

    measured: Measured
    along: Bounds
    layer: Floats


class Reflector:
    """The passes for one block. Making one adds those that measure the reflecting walls."""

    def __init__(
        self,
        reflection: Reflection,
        lanes: Lanes,
        points: Points,
        dynamics: Dynamics,
        isotropic: bool,
    ) -> None:
        self._reflection, self._lanes, self._motion = reflection, lanes, dynamics.motion
        motion, points, delta = (
            dynamics.motion,
            points._replace(need_normals=True),
            reflection.scales.delta,
        )
        # A bounce off one part may turn a step any way towards another.
        isotropic = isotropic and len(reflection.parts) > 1
        self._seen: list[_Seen] = []
        for part in reflection.parts:
            measured = part.region.add_room(points, motion, reflection.pushes, isotropic)
            along = motion.add_along(points.program, lanes.rows, measured.nearest.normal).bounds
            self._seen.append(
                _Seen(
                    measured,
                    along,
                    part.add_length(points, measured, along.noise, motion.rate, delta),
                )
            )
        self._began, self._start, self._push = lanes.rows(), lanes.rows(len(lanes.x)), None
        if reflection.pushes:
            [(measured, along, _)] = self._seen
            wall = FlatWall(measured.room.gap, measured.nearest.normal, along.noise, self._start)
            self._push = SkorokhodPush(lanes, dynamics, wall, reflection.is_multiplicative)

    def add_room(self, program: Program, step: Step, room: Room) -> None:
        """Narrow `room`, which so far is that of the absorbing walls."""
        scales = self._reflection.scales
        program.add(copy_rows, step.x, self._start)
        if self._reflection.scores:
            program.add(copy_rows, step.t[None], self._began[None])
        if self._push:
            self._push.add_plan(program, step, room, self._seen[0].measured.room, scales.delta)
        for seen, part in zip(self._seen, self._reflection.parts, strict=True):
            program.add(_narrow, seen, self._motion.overall, part.by_drift, room)

    def add_choice(self, program: Program, step: Step, size: Size) -> None:
        if self._push:
            self._push.add_choice(program, step, size)

    def add_return(self, program: Program, step: Step, extras: Extras) -> None:
        """Bring the end of the step back into the domain."""
        reflection = self._reflection
        if self._push:
            self._push.add_push(program, step)
        if reflection.parts[0].layer:
            gap = least_of(program, *(seen.measured.room.gap for seen in self._seen))
            scoring = (
                Scoring(self._add_variance, reflection.flux, extras.scores, extras.coarse)
                if reflection.scores or reflection.is_oblique
                else None
            )
            segment = Segment(self._began, self._start, gap, step.t, step.x)
            add_reflection(
                program, self._lanes, reflection.region, reflection.scales, scoring, segment
            )

    def _add_variance(self, program: Program, contacts: Contacts, out: NoiseAcross) -> None:
        motion, start = self._motion, self._start if self._reflection.is_multiplicative else NO_ROWS
        program.add(_variance_across, contacts, motion.axes, motion.matrix, motion.rate, start, out)


@lane_pass
def _narrow(n: int, seen: _Seen, overall: Bounds, by_drift: DriftLength, room: Room) -> None:
    """Keep off the reflecting part or within its layer, whichever allows the larger step."""
    (part, nearest), along, layers = seen
    for k in each(n):
        clear_noise, clear_speed, layer = part.noise_per_gap[k], part.speed_per_gap[k], layers[k]
        closing = along.speed[k] + abs(nearest.approach[k])
        noise, speed = layer_bounds(layer, by_drift, overall.noise[k], along.noise[k], closing)
        speed = max(speed, overall.speed[k] / layer)
        bounces = (layer > 0) & (
            largest_eps(noise, speed, 1.0) > largest_eps(clear_noise, clear_speed, 1.0)
        )
        room.noise_per_gap[k] = max(room.noise_per_gap[k], where(bounces, noise, clear_noise))
        room.speed_per_gap[k] = max(room.speed_per_gap[k], where(bounces, speed, clear_speed))


@lane_pass
def _variance_across(
    n: int,
    contacts: Contacts,
    axes: AxisBounds,
    matrix: Floats,
    rate: Floats,
    start: Floats,
    out: NoiseAcross,
) -> None:
    """With S = scale * matrix: covariance = rate S S' normal, and variance = normal . covariance.

    With a `start` (d, k), the scale grows in proportion to x from there.
    """
    dim = len(axes.scale)
    for j in range(n):
        k, out.variance[j] = contacts.lane[j], 0.0
        for i in range(dim):
            out.covariance[i, j] = 0.0
        for column in range(matrix.shape[1] or dim):
            across = 0.0
            for i in range(dim):
                entry = (
                    matrix[i, column, min(k, matrix.shape[2] - 1)]
                    if len(matrix)
                    else 1.0 * (i == column)
                )
                growth = contacts.point[i, j] / start[i, k] if len(start) else 1.0
                out.column[i, j] = axes.scale[i, k] * growth * entry
                across += contacts.normal[i, j] * out.column[i, j]
            out.variance[j] += rate[k] * across * across
            for i in range(dim):
                out.covariance[i, j] += rate[k] * across * out.column[i, j]
