"""The wave of an exact process: measure the room, settle exits, size, draw, move, reflect."""

import numpy as np

from ..._callbacks._callback import Callback
from ..._draw._increment import Increment, Size, add_draw
from ..._draw._laws import step_laws
from ..._geometry._conditions import absorbs, reflects
from ..._geometry._groups import Group
from ..._geometry._located import Points
from ..._lanes._paths import Lanes
from ..._lanes._program import Program
from ..._process._dynamics import Dynamics, Step, Window
from ..._process._model import Model
from ..._scales._problem import Scales
from ..._types import Floats
from .._stepper import Extras, Stepper, remedy_in
from ._planes import CROSSING_WORDS, PlaneSteps, plane_steps_pay
from ._reflection import Reflection, Reflector
from ._sizing import Ending, choose, release, settle


class ExactSteps(Stepper):
    def __init__(self, model: Model, region: Group, scales: Scales, flux: float | Callback) -> None:
        self._scales, self._region, self.noise_dim = scales, region, model.noise_dim
        self._walls, faces = region.part(absorbs), list(region.faces())
        walls, bounces = list(self._walls.faces()), any(region.part(reflects).faces())
        self._dynamics = model.dynamics(scales, bounces)
        self._reflection = Reflection.of(region, model, scales, flux) if bounces else None
        layers = model.layers
        if self._reflection and not self._reflection.is_exact:
            layers += [c.layer for face in faces for c in face.conditions if c]
        self.has_default_bias, self.has_given_bias = None in layers, any(layers)
        self._is_box = all(face.axis is not None for face in faces)
        self._margin = max((wall.margin(model.dim) for wall in walls), default=0.0)
        self._to_planes = not bounces and plane_steps_pay(model, walls)
        near = scales.delta - self._margin
        self._ending = Ending(near, model.least_noise_per_gap(scales), scales.t_max)
        moves = any(face.moves for face in faces)
        # Only against one fixed wall, at a constant drift, is the chance of coming back known.
        is_half_line = model.dim == len(walls) == len(faces) == 1 and self._is_box and not moves
        escapes = is_half_line and model.has_constant_coefficients and scales.t_max == np.inf
        self._escape_to = -walls[0].sign * np.inf if escapes else None
        self.is_timed = scales.t_max < np.inf or bool(model.functions) or moves
        self.calls_python = callable(flux) or any(face.calls_python for face in faces)
        self.is_slow_to_start = self.calls_python or any(
            f.per_path for f in model.functions.values()
        )

    @property
    def remedy(self) -> str:
        return remedy_in(self._region)

    def wave(self, lanes: Lanes, extras: Extras) -> Program:
        program, rows, rqmc, to_planes = Program(), lanes.rows, extras.rqmc, self._to_planes
        stop = rows(fill=np.inf)  # dates, and tables that run out, lower it
        if extras.dates:
            extras.dates.add_passes(program, lanes, stop)

        # How far can a step move the state, and how much room do the walls leave it?
        dynamics = self._add_motion(program, lanes, stop)
        points = Points.of_lanes(program, lanes, stop)
        isotropic = bool(self._reflection) and not self._is_box  # a bounce may turn a step any way
        walls = self._walls.add_room(
            points._replace(need_normals=to_planes), dynamics.motion, to_planes, isotropic
        )
        reflector = self._reflection and Reflector(
            self._reflection, lanes, points, dynamics, isotropic
        )

        # Which paths are done?
        if self._escape_to:
            program.add(
                release, walls.room, stop, self._scales.longest, self._escape_to, lanes.state
            )
        increment, size = Increment.of(rows, self.noise_dim), Size.of(rows)
        step = Step(lanes.t, lanes.x, Window.of(rows), increment, gain=rows(fill=1))
        program.add(settle, walls.room, self._ending, lanes.state, stop, rows(), step.window)

        # Choose the step's law and size.
        if reflector:
            reflector.add_room(program, step, walls.room)
        dynamics.add_clock(program, step, walls.room)
        laws = step_laws(self.noise_dim)
        program.add(
            choose, walls.room, step.window, self.noise_dim, laws, rows().view(np.uint64), size
        )
        if reflector:
            reflector.add_choice(program, step, size)
        dynamics.add_choice(program, size)
        planes = (
            PlaneSteps(points, walls, dynamics.motion, self._margin, step.window, size)
            if to_planes
            else None
        )

        # Draw it, and take it.
        words = add_draw(
            program,
            lanes,
            size,
            increment,
            CROSSING_WORDS * to_planes,
            rqmc.add_words if rqmc else None,
        )
        if planes:
            planes.add_crossing(program, words, increment)
        dynamics.add_move(program, step)
        if reflector:
            reflector.add_return(program, step, extras)
        dynamics.add_mending(program, step)
        if rqmc:
            rqmc.add_parking(program, size)
        return program

    def _add_motion(self, program: Program, lanes: Lanes, stop: Floats) -> Dynamics:
        dynamics = self._dynamics(program, lanes, stop)
        if self._reflection or self._to_planes or not self._is_box:
            summary = Program() if dynamics.is_steady else program
            dynamics.motion.add_summary(summary, bounces=bool(self._reflection))
            if dynamics.is_steady:
                summary.run(lanes.width)
        return dynamics
