"""The wave of a general SDE: evaluate, choose eps, draw, apply the scheme, keep to the domain."""

from functools import partial
from math import inf

import numpy as np

from ... import _checks
from ..._callbacks._callback import Callback
from ..._callbacks._form import Place
from ..._compilation._vectorise import each, where
from ..._draw._increment import Increment, Size
from ..._draw._landing import Wanted, add_bounded_draw
from ..._draw._laws import UNIFORM
from ..._geometry._groups import Group
from ..._lanes._paths import GOING, INSIDE, Lanes, PathState
from ..._lanes._program import Program, PythonCall, call_python, lane_pass, least_of
from ..._process._motion import HUGE
from ..._scales._problem import Scales
from ..._scheme._control import STEPS_PER_DURATION, Limits, SdeScales, StepControl
from ..._scheme._evaluator import Evaluator
from ..._scheme._schemes import Scheme
from ..._scheme._stages import Stages, Trial
from ..._scheme._structure import noises_are_separate
from ..._scheme._supports import Supports, add_signs, add_supports
from ..._scheme._system import System
from ..._stream._increments import checked_eps
from ..._types import Bools, Floats, Function
from .._stepper import MOST_STEPS, Extras, Stepper, remedy_in
from ._confinement import Confinement


class SchemeSteps(Stepper):
    takes_small_steps = True

    def __init__(
        self,
        system: System,
        scheme: Scheme,
        eps: float | Function | None,
        region: Group,
        scales: Scales,
        sde_scales: SdeScales,
        ito: bool = True,
        flux: float | Callback = 0.0,
    ) -> None:
        unbound, region = region, region.bound_to(scales)
        self._system, self._scheme, self._region, self._scales = system, scheme, region, scales
        self._ito, self._flux = ito, flux
        self.duration, self.delta_growth = sde_scales.duration, sde_scales.delta_growth
        self.noise_dim = self.values_per_component = system.noise_dim
        self._rule = system.rule(eps) if callable(eps) else None
        self._eps = 0.0
        if not (eps is None or callable(eps)):
            self._eps = float(checked_eps(_checks.real("eps", eps)))
        self._eps *= scales.refinement.given
        horizon, per_time = scales.t_max - scales.t0, self.noise_dim + 2
        if self._eps and not region.members and horizon * per_time > MOST_STEPS * self._eps**2:
            raise ValueError(f"eps is too small: a path would take over {MOST_STEPS:.0e} steps")
        self._usual_eps, self._most_eps = (
            (time / STEPS_PER_DURATION * per_time) ** 0.5 * scales.refinement.default
            for time in (sde_scales.duration, max(sde_scales.duration, horizon / 4))
        )
        layers = [c.layer for face in region.faces() for c in face.conditions if c]
        self.has_default_bias = eps is None or None in layers
        self.has_given_bias = eps is not None or any(layers)
        self._noises_are_separate = not scheme.uses_supports or noises_are_separate(
            system, min(horizon, 4 * sde_scales.duration), partial(_contains, unbound)
        )
        self.calls_python = self.is_slow_to_start = (
            system.calls_python
            or callable(flux)
            or scheme.calls_python
            or bool(self._rule and system.is_in_python(self._rule))
            or any(face.calls_python for face in region.faces())
        )

    @property
    def remedy(self) -> str:
        if self._rule or self._eps:
            return "raise eps"
        return remedy_in(self._region) or "f or G changes quickly there; give a larger eps"

    def wave(self, lanes: Lanes, extras: Extras) -> Program:
        program, rows, dates, rqmc = Program(), lanes.rows, extras.dates, extras.rqmc
        limit = rows() if dates else lanes.goal
        if dates:
            dates.add_passes(program, lanes, limit)

        # Evaluate f and G, and measure the room that the walls leave a step of that size.
        evaluator, walls = Evaluator(program, lanes, self._system), None
        if self._region.members:
            walls = Confinement(
                program, lanes, self._region, self._scales, evaluator, self._scheme, self._flux
            )
            limit = least_of(program, limit, walls.stop)
        if evaluator.breaks:
            limit = least_of(program, limit, evaluator.breaks.next_break)
        increment = Increment.of(rows, self.noise_dim)
        step = Trial(increment.dt, increment.dw, rows(), rows(len(lanes.x)))
        size = Size.of(rows)
        stages = Stages(
            program, evaluator, step, size.law, noises_are_separate=self._noises_are_separate
        )

        # Choose eps, and draw.
        eps = rows(fill=self._eps or self._usual_eps)
        if self._rule:
            self._add_rule(stages, self._rule, eps)
        caps: list[Floats] = []
        if walls:
            caps, stages = walls.add_plans(stages, self._ito, eps)
        eps, supports = self._add_looking_ahead(stages, lanes, walls, eps, caps, limit)
        wanted = Wanted(np.full(lanes.stride, UNIFORM), eps, limit)
        if walls:
            wanted = walls.add_approach(program, wanted, self.delta_growth)
        wanted = wanted._replace(eps=least_of(program, wanted.eps, *caps))
        add_bounded_draw(program, lanes, wanted, size, increment, rqmc.add_words if rqmc else None)
        program.add(_later, lanes.t, limit, step)

        # Take the step, and keep it.
        self._scheme.add_step(stages, supports)
        if walls:
            walls.add_enforcement(stages, wanted.eps, self._ito, extras)
        if dates and dates.log:
            dates.log.add_pass(program, lanes, wanted.eps, step)
        program.add(_commit, wanted.eps, step, lanes.state, partial(evaluator.explain, step.moved))
        if rqmc:
            rqmc.add_parking(program, size)
        return program

    def _add_looking_ahead(
        self,
        stages: Stages,
        lanes: Lanes,
        walls: Confinement | None,
        eps: Floats,
        caps: list[Floats],
        limit: Floats,
    ) -> tuple[Floats, Supports | None]:
        """Look at the supports, if the scheme or the default eps needs them.

        Return eps and them.
        """
        program, converts, control = stages.program, self._scheme.converts, None
        if not (self._rule or self._eps):
            room = walls.largest_eps if walls else lanes.rows(fill=inf)
            limits = Limits(room, self._usual_eps, self._most_eps, self._scales.refinement.default)
            control = StepControl(stages, lanes, limits)
        elif not self._scheme.uses_supports:
            return eps, None
        bounds = [walls.largest_eps, *caps] if walls else []
        reach = least_of(program, control.trial if control else eps, *bounds)
        supports = add_supports(
            stages, reach, limit, add_signs(program, lanes, self.noise_dim, converts), converts
        )
        return control.add_verdict(supports) if control else eps, supports

    def _add_rule(self, stages: Stages, rule: Callback, eps: Floats) -> None:
        y, t, _, _ = stages.evaluator.start

        def refuse(k: int) -> None:
            raise ValueError(
                f"eps returned {eps[k]} at t = {t[k]:.6g}, y = {y[:, k]}; it must be positive"
            )

        self._system.add_call(stages.program, rule, Place(y, t, stages.evaluator.path_index), eps)
        stages.program.add(_check_eps, eps, self._scales.refinement.given, refuse)


def _contains(region: Group, at: Place) -> Bools:
    if not region.members:
        return np.ones(len(at.t), bool)
    return region.nearest(at.t, at.y, lenient=True, path_index=at.path_index).gap > 0


@lane_pass
def _check_eps(n: int, eps: Floats, factor: float, refuse: PythonCall) -> None:
    """eps *= factor. Refuse one whose square would not be positive, and cap one that is huge."""
    for k in range(n):
        if not eps[k] > 1e-150:
            call_python(refuse, k)
        eps[k] = min(factor * eps[k], HUGE)


@lane_pass
def _later(n: int, t: Floats, limit: Floats, step: Trial) -> None:
    """later = t + dt, or exactly the limit for a step that lands."""
    for k in each(n):
        step.later[k] = (
            limit[k] if step.dt[k] >= limit[k] - t[k] else min(t[k] + step.dt[k], limit[k])
        )


@lane_pass
def _commit(n: int, eps: Floats, step: Trial, paths: PathState, explain: PythonCall) -> None:
    """x, t = moved, later; and a lane at its goal is done.

    One with an eps of 0 has sat this out.
    """
    x, face, moved, wild = paths.x, paths.face, step.moved, 0
    for i in range(len(x)):
        for k in each(n):
            wild += not abs(moved[i, k]) < inf
    for k in range(n if wild else 0):
        for i in range(len(x)):
            if not abs(moved[i, k]) < inf and (eps[k] != 0 or face[k] == GOING):
                call_python(explain, k)
    for i in range(len(x)):
        for k in each(n):
            x[i, k] = where(eps[k] != 0, moved[i, k], x[i, k])
    for k in each(n):
        paths.t[k], paths.steps[k] = step.later[k], paths.steps[k] + (eps[k] != 0)
        face[k] += (INSIDE - GOING) * ((face[k] == GOING) & (step.later[k] >= paths.goal[k]))
