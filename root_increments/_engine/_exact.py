"""The wave of an exact process: measure, settle, size, draw, move."""

import numpy as np

from .._curve._frame import Frame
from .._draw._increment import Increment
from .._geometry._faces import Side
from .._geometry._probe import Probe
from .._geometry._regions import Group
from .._lanes._paths import Lanes
from .._lanes._program import Program
from .._process._dynamics import AVAILABLE, Arithmetic, Geometric, Step
from .._process._model import Model
from ._dates import Dates
from ._mirrors import Mirrors, Reflection
from ._planes import CROSSING_WORDS, add_plane_steps
from ._sizing import choose, release, settle
from ._sorting import Sorting


class ExactSteps:
    def __init__(self, model: Model, region: Group, frame: Frame) -> None:
        self._frame, self._dynamics, self.noise_dim = frame, model.dynamics(frame), model.noise_dim
        self._walls, mirrors = region.split()
        self._reflection = Reflection.of(mirrors, model, frame) if mirrors.members else None
        faces = list(self._walls.faces())
        self._only_sides = all(type(face) is Side for face in region.faces())
        self._is_round = model.has_round_noise and not model.has_drift
        self._margin = max((face.margin(model.dim) for face in faces), default=0.0)
        self._to_planes = (
            not (self._reflection or model.sigma)
            and all(face.is_oriented for face in faces)
            and len(faces) > 0
            and (
                model.dim > 2
                or (
                    model.dim == 2
                    and not (self._is_round and len(faces) == 1 and not faces[0].is_flat)
                )
            )
        )
        # Near 0 every distance is small, so a price's room must be small in the logarithm too.
        self._least_tight = 0.0
        if model.kind is Geometric:
            self._least_tight = (
                model.parameters["volatility"].min() * frame.centre / (4 * frame.delta)
            )
        self._away = 0.0
        lone = (
            model.dim == 1 == len(faces)
            and self._only_sides
            and not (mirrors.members or faces[0].moves)
        )
        if lone and model.kind is Arithmetic and frame.t_max == np.inf:
            self._away = -faces[0].sign * np.inf
        self.is_timed = (
            frame.t_max < np.inf or bool(model.drift or model.sigma) or any(f.moves for f in faces)
        )
        self.calls_python = any(face.calls_python for face in region.faces())

    def wave(self, lanes: Lanes, dates: Dates | None, sorting: Sorting | None) -> Program:
        frame, program, stop = self._frame, Program(), np.full(lanes.stride, np.inf)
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
        mirrors = self._reflection and Mirrors(self._reflection, frame, lanes, walls, dynamics)
        if self._away:
            program.add(release, reach, lanes.goal, frame.longest, self._away, lanes.t, lanes.x[0])

        increment = Increment(lanes, self.noise_dim, CROSSING_WORDS * planes)
        gain = np.ones(lanes.stride)
        step = Step(lanes.t, lanes.x, lanes.rows(2), increment.clock, increment.dw, gain)
        near = frame.delta - self._margin, self._least_tight, frame.t_max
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
        if sorting:
            sorting.add_words(increment)

        increment.add_passes(program)
        program.extend(crossing)
        dynamics.add_move(program, step)
        if mirrors:
            mirrors.add_return(program, step)
        if sorting:
            sorting.add_parking(program, increment)
        return program
