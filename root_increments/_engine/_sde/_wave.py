"""The wave of a general SDE: evaluate, choose eps, draw, apply the scheme, keep to the domain."""

from functools import partial
from math import inf, sqrt

import numpy as np

from ..._barrier._radial import MAX_DIM
from ..._callbacks._callback import Callback
from ..._compilation._vectorise import each, where
from ..._draw._array_rqmc import turns_for
from ..._draw._increment import Size
from ..._draw._landing import Wanted
from ..._draw._laws import UNIFORM
from ..._geometry._groups import Group
from ..._lanes._paths import GOING, INSIDE, Lanes, PathState
from ..._lanes._program import Program, PythonCall, call_python, lane_pass, least_of
from ..._process._diffusion import Diffusion, OutputSpacing
from ..._scales._problem import Scales, SdeScales
from ..._scheme._evaluator import Evaluator
from ..._scheme._given_eps import GivenEps, eps_for_spacing
from ..._scheme._methods import scheme_for
from ..._scheme._stages import Expected, Stages, Trial
from ..._scheme._step_law import StepLaw, gaussian_steps, root_steps
from ..._scheme._step_limits import Limits
from ..._scheme._step_rule import add_step_rule, fineness_for
from ..._scheme._system import System
from ..._types import Floats
from .._stepper import MOST_STEPS, Extras, Stepper, remedy_in
from ._confinement import Confinement
from ._fitting import StepTimes, add_fitted_draw
from ._stiffness import fastest_rate

# With more noises a Root step has no advantage unless it must keep to a bound, and its barrier
# would first have to be solved.
_MOST_FREE_ROOT_NOISES = 10


class SchemeSteps(Stepper):
    """Every path lands on the `stops`, the times at which f or G has a jump or a pulse."""

    def __init__(
        self,
        diffusion: Diffusion,
        system: System,
        region: Group,
        scales: Scales,
        sde_scales: SdeScales,
        stops: Floats,
        flux: float | Callback = 0.0,
    ) -> None:
        self._system, self._scales, self._flux = system, scales, flux
        self._unbound, self._region = region, region.bound_to(scales)
        self._scheme = scheme_for(diffusion.method, diffusion.calculus, system.is_vectorized)
        self.duration: float = sde_scales.duration
        self.delta_growth = sde_scales.delta_growth
        self.noise_dim = system.noise_dim
        if system.constant is None and not system.is_diagonal:
            self.values_per_component = system.noise_dim

        eps, horizon = diffusion.eps, scales.t_max - scales.t0
        self._law = _law_for(eps, system.noise_dim, bool(region.members))
        self._times = StepTimes.of(self._law, self._scheme.is_second_order)
        self._given = None if eps is None else GivenEps(eps, system, scales.refinement.given)
        step = self._law.mean_time * self._given.number**2 if self._given else 0.0
        if not region.members and 0 < MOST_STEPS * step < horizon:
            raise ValueError(f"eps is too small: a path would take over {MOST_STEPS:.0e} steps")
        refine = diffusion.refine / scales.refinement.default
        self._fineness = fineness_for(
            self._law, self._times.stage, self._scheme.is_second_order, refine
        )
        theta, share, max_time = self._fineness
        self._usual_eps = sqrt(theta * share * self.duration / max_time)
        self.steps_per_round = turns_for(self.duration / step if step else 1 / (theta * share))
        self._breaks = system.breaks + ([stops[None]] if stops.size else [])

        layers = [c.layer for face in self._region.faces() for c in face.conditions if c]
        self.has_default_bias = eps is None or None in layers
        self.has_given_bias = eps is not None or any(layers)
        self.has_fourth_order_bias = self._scheme.is_second_order and eps is None and not layers
        self.calls_python = self.is_slow_to_start = (
            system.calls_python
            or callable(flux)
            or self._scheme.calls_python
            or bool(self._given and self._given.calls_python)
            or any(face.calls_python for face in self._region.faces())
        )

    @property
    def remedy(self) -> str:
        if self._given:
            return "raise eps"
        return remedy_in(self._region) or "f or G changes quickly there; give a larger eps"

    def limiting_rate(self, lanes: Lanes, k: int, step: float) -> float:
        if self._given:
            return 0.0
        rate = fastest_rate(self._system, self._unbound, lanes, k, step)
        return rate if rate * step > self._fineness.theta * self._fineness.share / 10 else 0.0

    def wave(self, lanes: Lanes, extras: Extras) -> Program:
        program, rows, dates, rqmc = Program(), lanes.rows, extras.dates, extras.rqmc
        limit = rows() if dates else lanes.goal
        if dates:
            dates.add_passes(program, lanes, limit)

        # Evaluate f and G, and measure the room that the walls leave a step of that size.
        evaluator, walls = Evaluator(program, lanes, self._system, self._breaks), None
        if self._region.members:
            walls = Confinement(
                program, lanes, self._region, self._scales, evaluator, self._times, self._flux
            )
            limit = least_of(program, limit, walls.stop)
        if evaluator.breaks:
            limit = least_of(program, limit, evaluator.breaks.next_break)
        step = Trial(rows(), rows(self.noise_dim), rows(), rows(len(lanes.x)))
        stages = Stages(program, lanes, evaluator, self._law, Size.of(rows), step)

        wanted, expected = self._add_choice(stages, walls, limit, extras)
        add_fitted_draw(stages, self._times, wanted, rqmc.add_words if rqmc else None)

        # Take the step, and keep it.
        stages = stages._replace(expected=expected)
        freezes = self._system.is_ito and self._scheme.is_second_order
        self._scheme.add_step(walls.confined(stages, freezes) if walls else stages)
        if walls:
            walls.add_enforcement(stages, wanted.eps, freezes, extras)
        if dates and dates.log:
            dates.log.add_pass(program, lanes, wanted.eps, step)
        program.add(_commit, wanted.eps, step, lanes.state, partial(evaluator.explain, step.moved))
        if rqmc:
            rqmc.add_parking(program, stages.size)
        return program

    def _add_choice(
        self, stages: Stages, walls: Confinement | None, limit: Floats, extras: Extras
    ) -> tuple[Wanted, Expected | None]:
        """Return the step to take, and what the step rule expects of it."""
        program, lanes, given = stages.program, stages.lanes, self._given
        eps = given.add_row(stages) if given else lanes.rows(fill=self._usual_eps)
        caps = walls.add_plans(stages, eps) if walls else []
        room = least_of(program, walls.largest_eps, *caps) if walls else lanes.rows(fill=inf)
        expected = None
        if not given:
            longest = max(self.duration, (self._scales.t_max - self._scales.t0) / 4)
            limits = Limits(self.duration, longest, limit, room, gap=room, floored=extras.floored)
            if walls:
                stages = walls.confined(stages, freezes=True)
                limits = walls.limiting(limits, self.delta_growth)
            eps, expected = add_step_rule(stages, self._fineness, limits)
        wanted = Wanted(np.full(lanes.stride, UNIFORM), eps, limit)
        if walls:
            wanted = walls.add_approach(stages, wanted, self.delta_growth)
        return wanted._replace(eps=least_of(program, wanted.eps, *caps)), expected


def _law_for(eps: object, m: int, has_walls: bool) -> StepLaw:
    gaussian = gaussian_steps(m)
    if isinstance(eps, OutputSpacing):
        is_free = eps_for_spacing(1.0, m) ** 2 * gaussian.max_time > 1.01
    else:
        is_free = eps is None and not has_walls and m > _MOST_FREE_ROOT_NOISES
    return gaussian if is_free or m > MAX_DIM else root_steps(m)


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
