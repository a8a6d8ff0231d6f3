"""The wave of an exact process: measure, settle, size, draw, move."""

import numpy as np

from ..._callbacks._callback import Callback
from ..._draw._increment import Increment
from ..._geometry._conditions import absorbs, reflects
from ..._geometry._faces import Side, Sphere
from ..._geometry._probe import Probe
from ..._geometry._regions import Group
from ..._lanes._paths import Lanes
from ..._lanes._program import Program, copy_rows
from ..._process._dynamics import AVAILABLE, Arithmetic, Geometric, Step
from ..._process._model import Model
from ..._scales._problem import Scales
from .._driver._watchdog import remedy_in
from .._stepper import Extras
from ._planes import CROSSING_WORDS, add_plane_steps
from ._reflection import Mirrors, Reflection
from ._sizing import choose, release, settle


class ExactSteps:
    duration, delta_growth = None, 1.0

    def __init__(self, model: Model, region: Group, scales: Scales, flux: float | Callback) -> None:
        self._scales, self.noise_dim, self._region = scales, model.noise_dim, region
        self._walls, everything = region.part(absorbs), list(region.faces())
        bounces, faces = any(region.part(reflects).faces()), list(self._walls.faces())
        self._dynamics = model.dynamics(scales, bounces)
        self._reflection = Reflection.of(region, model, scales, flux) if bounces else None
        self._only_sides = all(type(face) is Side for face in everything)
        self._is_round = model.has_round_noise and not model.has_drift
        self._margin = max((face.margin(model.dim) for face in faces), default=0.0)
        # On a line and in a disc, steps to a plane save less than they cost.
        few = model.dim == 1 or (
            model.dim == 2 and [*map(type, faces)] == [Sphere] and self._is_round
        )
        self._to_planes = (
            bool(faces)
            and all(f.is_oriented for f in faces)
            and not (few or bounces or model.sigma or model.repels)
        )
        # Near 0 every distance is small, so a price's room must be small in the logarithm too.
        least = model.parameters["volatility"].min() * scales.centre / (4 * scales.delta)
        self._least_tight = least if model.kind is Geometric else 0.0
        moves = any(face.moves for face in everything)
        lone = model.dim == len(faces) == len(everything) == 1 and self._only_sides and not moves
        escapes = lone and model.kind is Arithmetic and scales.t_max == np.inf
        self._away = -faces[0].sign * np.inf if escapes else 0.0
        self.is_timed = scales.t_max < np.inf or bool(model.drift or model.sigma) or moves
        self.calls_python = callable(flux) or any(face.calls_python for face in everything)
        tabulates_each_path = any(rate and rate.per_path for rate in (model.drift, model.sigma))
        self.is_slow_to_start = self.calls_python or tabulates_each_path

    @property
    def remedy(self) -> str:
        """What would make the steps longer."""
        return remedy_in(self._region)

    def wave(self, lanes: Lanes, extras: Extras) -> Program:
        rqmc = extras.rqmc
        scales, program, stop = self._scales, Program(), lanes.rows(fill=np.inf)
        if extras.dates:
            program.add(copy_rows, extras.dates.add_passes(program, lanes)[None], stop[None])
        dynamics = self._dynamics(program, lanes, stop)
        motion, bounces = dynamics.motion, self._reflection is not None
        motion.is_round = self._is_round
        if bounces or self._to_planes or not self._only_sides:
            summary = Program() if dynamics.is_steady and dynamics.is_shared else program
            motion.add_summary(summary, bounces)
            if summary is not program:
                summary.run(lanes.width)
        planes = self._to_planes
        walls = Probe(
            program,
            lanes.t,
            lanes.x,
            stop=stop,
            motion=motion,
            normals=planes,
            runner_up=planes,
            isotropic=bounces and not self._only_sides,  # a bounce may turn a step any way
            lanes=lanes,
        )
        reach = self._walls.measure(walls).reach
        mirrors = self._reflection and Mirrors(self._reflection, scales, lanes, walls, dynamics)
        if self._away:
            program.add(
                release, reach, lanes.goal, stop, scales.longest, self._away, lanes.t, lanes.x[0]
            )

        increment = Increment(lanes, self.noise_dim, CROSSING_WORDS * planes)
        gain = lanes.rows(fill=1)
        step = Step(lanes.t, lanes.x, lanes.rows(2), increment.clock, increment.dw, gain)
        near = scales.delta - self._margin, self._least_tight, scales.t_max
        state = lanes.t, lanes.x, lanes.goal, stop, lanes.face, lanes.gap, lanes.steps
        program.add(settle, reach, *near, *state, step.window)
        if mirrors:
            mirrors.add_room(program, step, reach)
        dynamics.add_clock(program, step, reach)
        ladder = 1 / increment.shapes.max_time, increment.shapes.squared_ratio.ravel()
        sizes = ladder, lanes.rows().view(np.uint64), increment.shape, increment.square
        program.add(choose, reach, step.window[AVAILABLE], increment.dim, *sizes)
        if mirrors:
            mirrors.add_choice(program, step, increment)
        crossing = Program()
        if planes:
            crossing = add_plane_steps(program, lanes, walls, self._margin, step.window, increment)
        if rqmc:
            rqmc.add_words(increment)

        increment.add_passes(program)
        program.extend(crossing)
        dynamics.add_move(program, step)
        if mirrors:
            mirrors.add_return(program, step, extras.scores)
        if rqmc:
            rqmc.add_parking(program, increment)
        return program
