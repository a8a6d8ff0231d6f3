"""The wave of a general SDE: evaluate, choose eps, draw, apply the scheme, keep to the domain."""

from math import inf

import numpy as np

from ... import _checks
from ..._callbacks._callback import Callback
from ..._compilation._vectorise import each, where
from ..._draw._increment import Increment
from ..._draw._landing import add_bounded_draw
from ..._draw._laws import UNIFORM
from ..._geometry._regions import Group
from ..._lanes._abi import call_python
from ..._lanes._paths import GOING, INSIDE, Lanes
from ..._lanes._program import Program, lane_pass, least_of
from ..._process._motion import HUGE
from ..._scales._problem import Scales
from ..._scheme._breaks import NEXT
from ..._scheme._coefficient import Coefficient
from ..._scheme._compiled import Compiled
from ..._scheme._control import STEPS_PER_DURATION, SdeScales, add_control
from ..._scheme._custom import UserScheme
from ..._scheme._stages import Scheme, Stages
from ..._scheme._system import System
from ..._stream._increments import checked_eps
from ..._types import Floats, Function, Ints
from .._driver._watchdog import MOST_STEPS, remedy_in
from .._stepper import Extras
from ._confinement import Confinement


class SchemeSteps:
    is_timed = True

    def __init__(
        self,
        system: System,
        scheme: Scheme,
        eps: float | Function | None,
        region: Group,
        scales: Scales,
        of_sde: SdeScales,
        ito: bool = True,
        flux: float | Callback = 0.0,
    ) -> None:
        self._flux, self.delta_growth = flux, of_sde.delta_growth
        self._system, self._scheme, self._region, self._scales = system, scheme, region, scales
        self.duration, self.noise_dim, self._ito = of_sde.duration, system.noise_dim, ito
        self._rule = system.rule(eps) if callable(eps) else None
        self._eps = 0.0
        if not (eps is None or callable(eps)):
            self._eps = float(checked_eps(_checks.real("eps", eps)))
        self._horizon = horizon = scales.t_max - scales.t0
        if (
            self._eps
            and not region.members
            and horizon * (self.noise_dim + 2) > MOST_STEPS * self._eps**2
        ):
            raise ValueError(f"eps is too small: a path would take over {MOST_STEPS:.0e} steps")
        self.calls_python = self.is_slow_to_start = (
            system.calls_python
            or callable(flux)
            or isinstance(scheme, UserScheme)
            or not isinstance(self._rule, Compiled | None)
            or any(face.calls_python for face in region.faces())
        )

    def wave(self, lanes: Lanes, extras: Extras) -> Program:
        dates, rqmc = extras.dates, extras.rqmc
        program, increment = Program(), Increment(lanes, self.noise_dim)
        max_time, walls = increment.shapes.max_time[UNIFORM], None
        limit = dates.add_passes(program, lanes) if dates else lanes.goal
        step = Stages(program, lanes, self._system, increment)
        room = lanes.rows(fill=inf)
        if self._region.members:
            checked = isinstance(self._scheme, UserScheme)
            walls = Confinement(
                self._region, self._scales, lanes, step, max_time, checked, self._flux
            )
            room = walls.room
        limit = least_of(program, limit, walls.stop) if walls else limit
        limit = least_of(program, limit, step.breaks.window[NEXT]) if step.breaks else limit
        largest, most = (
            (time / STEPS_PER_DURATION * (self.noise_dim + 2)) ** 0.5
            for time in (self.duration, max(self.duration, self._horizon / 4))
        )
        eps = (
            self._by_rule(step, self._rule) if self._rule else lanes.rows(fill=self._eps or largest)
        )
        if walls:
            walls.add_plans(self._ito, eps)
        if not (self._rule or self._eps):
            eps = add_control(step, lanes, limit, room, (largest, most), max_time)
        eps = (
            walls.add_eps(eps, limit, increment.shapes.max_time, self.delta_growth)
            if walls
            else eps
        )
        shape = walls.shape if walls else np.full(lanes.stride, UNIFORM)
        if rqmc:
            rqmc.add_words(increment)
        add_bounded_draw(program, lanes, increment, shape, eps, limit)
        program.add(_later, lanes.t, step.dt, limit, step.later)
        self._scheme(step)
        if walls:
            walls.add_enforcement(eps, extras.scores)
        state = lanes.t, lanes.x, lanes.goal, lanes.face, lanes.steps
        if dates and dates.log:
            dates.log.add_pass(program, lanes, eps, step)
        program.add(_commit, eps, step.later, step.moved, *state, step.explainer())
        if rqmc:
            rqmc.add_parking(program, increment, every_step=True)
        return program

    @property
    def remedy(self) -> str:
        """What would make the steps longer."""
        if self._rule or self._eps:
            return "raise eps"
        return remedy_in(self._region) or "f or G changes quickly there; give a larger eps"

    @staticmethod
    def _by_rule(step: Stages, rule: Coefficient) -> Floats:
        eps, t, y = step.rows(), step.t, step.y

        def refuse(k: int) -> None:
            raise ValueError(
                f"eps returned {eps[k]} at t = {t[k]:.6g}, y = {y[:, k]}; it must be positive"
            )

        rule.add(step.program, y, t, eps, step.path_index)
        step.program.add(_check_eps, eps, refuse)
        return eps


@lane_pass
def _check_eps(n: int, eps: Floats, refuse: int) -> None:
    for k in range(n):
        if not eps[k] > 1e-150:
            call_python(refuse, k)  # type: ignore[call-arg]
        eps[k] = min(eps[k], HUGE)


@lane_pass
def _later(n: int, t: Floats, dt: Floats, limit: Floats, later: Floats) -> None:
    for k in each(n):
        later[k] = limit[k] if dt[k] >= limit[k] - t[k] else min(t[k] + dt[k], limit[k])


@lane_pass
def _commit(
    n: int,
    eps: Floats,
    later: Floats,
    moved: Floats,
    t: Floats,
    x: Floats,
    goal: Floats,
    face: Ints,
    steps: Ints,
    explain: int,
) -> None:
    """Keep the steps. A lane with an eps of 0 has sat this wave out."""
    wild = 0
    for i in range(len(x)):
        for k in each(n):
            wild += not abs(moved[i, k]) < inf
    for k in range(n if wild else 0):
        for i in range(len(x)):
            if not abs(moved[i, k]) < inf and (eps[k] != 0 or face[k] == GOING):
                call_python(explain, k)  # type: ignore[call-arg]
    for i in range(len(x)):
        for k in each(n):
            x[i, k] = where(eps[k] != 0, moved[i, k], x[i, k])
    for k in each(n):
        t[k], steps[k] = later[k], steps[k] + (eps[k] != 0)
        face[k] += (INSIDE - GOING) * ((face[k] == GOING) & (later[k] >= goal[k]))
