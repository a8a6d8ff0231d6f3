"""Steps of a general SDE: choose eps, draw, apply the scheme, keep to the domain."""

from typing import Any

import numpy as np
from numpy.random import Generator

from .. import _checks
from .._barrier._radial import ball_barrier
from .._curve._frame import Frame
from .._domain._regions import Region
from .._process._motion import HUGE, Motion
from .._scheme._control import STEPS_PER_DURATION, Control
from .._scheme._diagnosis import explain
from .._scheme._step import Scheme, Step
from .._scheme._system import System, UserSystem
from .._stream._increments import checked_eps
from .._stream._wave import draw_steps_until
from .._types import Floats, Ints
from ._confinement import Confinement
from ._loop import Paths

MOST_STEPS = 1e10
_PACE_WAVES = 1024
_ONE = np.ones((1, 1))
_NO_LANES = np.zeros(0, int)


class SchemeMover:
    patience = 20_000

    def __init__(
        self,
        system: UserSystem,
        scheme: Scheme,
        eps: Any,
        region: Region | None,
        frame: Frame,
        duration: float,
        reflect_all: bool = False,
        ito: bool = True,
    ) -> None:
        self.frame = frame
        self._system, self._scheme, self._duration = system, scheme, duration
        self._eps = eps if eps is None or callable(eps) else checked_eps([_checks.real("eps", eps)])
        self._max_time = ball_barrier(system.noise_dim).max_time
        self._confinement = region and Confinement(region, frame, system, reflect_all, ito)
        self._guarded = self._confinement.system if self._confinement else system

    def step(
        self, paths: Paths, ids: Ints, t: Floats, x: Floats, goal: Floats, rng: Generator
    ) -> tuple[Floats, Floats, Ints]:
        system, confinement = self._guarded, self._confinement
        # Only a start on the boundary can be outside, by rounding; later states are checked.
        first = system if paths.waves == 0 else self._system
        drift, noise = first.drift(x, t), first.noise(x, t)
        eps, exits = self._wanted(paths, ids, t, x, drift, noise, goal), _NO_LANES
        if confinement:
            plan = confinement.plan(t, x, Motion(self._max_time, _ONE, noise, drift), eps, rng)
            eps, exits, goal = plan.eps, plan.exits, np.minimum(goal, plan.stop)
            eps[exits] = 1e-150
        later, dt, dw = draw_steps_until(rng, eps, t, goal, system.noise_dim)
        step = Step(x, t, drift, noise, dt, dw)
        moved = self._scheme(system, step)
        if exits.size:
            later[exits], moved[:, exits], dw[:, exits] = t[exits], x[:, exits], 0.0
            paths.steps[ids[exits]] -= 1
        if not np.isfinite(moved.sum()) and not (good := np.isfinite(moved).all(axis=0)).all():
            lane = [int(good.argmin())]
            raise explain(
                system, self._scheme, Step(*(a.take(lane, -1, mode="clip") for a in step))
            )
        if confinement:
            moved, out = confinement.enforce(plan, x, later, dt, moved)
            exits = np.union1d(exits, out) if out.size else exits
        if paths.waves % _PACE_WAVES == 0:
            self._check_pace(paths, ids, t, x)
        if "log" in paths.memory:
            stepped = np.ones(len(ids), bool)
            stepped[plan.exits if confinement else exits] = False
            paths.memory["log"].append(
                (ids[stepped], later[stepped], moved.T[stepped], dw.T[stepped])
            )
        return later, moved, exits

    def _wanted(
        self,
        paths: Paths,
        ids: Ints,
        t: Floats,
        x: Floats,
        drift: Floats,
        noise: Floats,
        goal: Floats,
    ) -> Floats:
        if self._eps is None:
            if "control" not in paths.memory:
                mean_dt = self._duration / STEPS_PER_DURATION
                largest = (mean_dt * (self._system.noise_dim + 2)) ** 0.5
                paths.memory["control"] = Control(self._guarded, paths.x, largest, self._max_time)
            return paths.memory["control"](ids, t, x, drift, noise, goal)
        if not callable(self._eps):
            return self._eps
        eps = self._system.rule(self._eps, x, t)
        if eps.dtype.kind not in "iuf" or eps.size not in (1, t.size):
            raise ValueError(
                f"eps must return one real number for each path, got shape {eps.shape}"
            )
        eps = np.minimum(eps.ravel(), HUGE, dtype=np.float64)
        if not eps.min() > 1e-150:
            lane = int(np.argmin(eps > 1e-150))
            raise ValueError(
                f"eps returned {eps[lane]} at t = {t[lane]:.6g}, y = {x[:, lane]}; "
                "it must be positive"
            )
        return eps

    def _check_pace(self, paths: Paths, ids: Ints, t: Floats, x: Floats) -> None:
        """Raise if some path has all but stopped moving through time."""
        before = paths.memory.setdefault("times", np.full(len(paths.t), -np.inf))
        covered = t - before[ids]
        lane = int(covered.argmin())
        scale = self._duration
        if self.frame.t_max == np.inf:  # then the duration is only a guess
            scale = min(scale, t[lane] - self.frame.t0)
        if covered[lane] < scale * _PACE_WAVES / MOST_STEPS:
            raise ValueError(
                f"the steps have become too short to get past t = {t[lane]:.6g}, where y = "
                f"{x[:, lane]}: the solution blows up there, or eps is too small"
            )
        before[ids] = t


def typical_sizes(
    system: System, t: Floats, x: Floats, length: float, horizon: float
) -> tuple[float, float]:
    """Return the size of the noise and of the drift at the first start."""
    y, time = np.array(x[:, :1]), t[:1]
    sizes = np.abs(system.noise(y, time)).max(), np.abs(system.drift(y, time)).max()
    noise, drift = (float(size) if np.isfinite(size) else 0.0 for size in sizes)
    return noise, drift
