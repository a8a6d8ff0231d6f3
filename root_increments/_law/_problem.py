"""An exit problem on a line, as arrays over trials.

Throughout this folder, a *trial* is one path's set of parameters, and time is counted from the
trial's own start. `trials` has the shape (k,), and times have the shape (k, n). A price is replaced
by its logarithm. Side 0 is the lower wall, and side 1 the upper.
"""

from typing import NoReturn, cast

import numpy as np

from .._callbacks._callback import Callback
from .._callbacks._form import Form, Place
from .._geometry._faces import Side
from .._geometry._parameter import Moving
from .._process._diffusion import Diffusion
from .._process._model import on_paths
from .._scales._rounding import INSTANT, ROUNDING
from .._scheme._system import System
from .._setting._setting import Setting
from .._setting._starts import checked_starts
from .._types import Floats, Ints

SIGNS = np.array([-1.0, 1.0])
# The reactivity that stands for an absorbing wall.
ABSORBING = 1e100
# A slope is a difference over this share of the distance to a wall, which leaves about ten digits.
_NUDGE = 1e-5


class Problem:
    """`t0` and `x0` have one value, or one for each trial.

    Attributes
    ----------
    functions
        All that users gave as functions of time alone.
    """

    def __init__(self, setting: Setting, t0: Floats, x0: Floats, n_trials: int) -> None:
        self.n_trials, self.model, self._sides = n_trials, setting.model, _sides_of(setting)
        if self.model and self.model.is_layered:
            raise ValueError("process must not be a Medium here; sample its exits with first_exit")
        self._in_logs = bool(self.model and self.model.is_multiplicative)
        if self._in_logs and x0.min() <= 0:
            raise ValueError(f"x0 must be positive for GeometricBrownian, got {x0.min()}")
        self._t0, self._x0, self._system = t0, x0, None
        self._moving = [s.level for s in self._sides.values() if isinstance(s.level, Moving)]
        self.functions = [wall.callback for wall in self._moving]
        self.functions += self.model.functions.values() if self.model else ()
        self._reactivities = {
            i: side.condition.reactivity for i, side in self._sides.items() if side.condition
        }
        self._check_starts(setting)
        if not self.model:
            sde = cast(Diffusion, setting.process)
            self._system = System(sde, Form(self._x0[:1], t0[0], True))

    def _check_starts(self, setting: Setting) -> None:
        """Find the gaps (2, trials) from the starts to the walls."""
        trials = np.arange(self.n_trials)
        self.gaps = self._gaps(trials)
        if not self.gaps.min() >= 0:
            t, x = (np.broadcast_to(v, len(trials)) for v in (self._t0, self._x0))
            parts = setting.domain, setting.build, setting.region
            self._x0 = checked_starts(*parts, "x0", t, x[None], trials)[0]
            self.gaps = self._gaps(trials).clip(0) * (self.gaps > 0)

    def _gaps(self, trials: Ints) -> Floats:
        first = self.resolution(trials, np.zeros((1, 1))) if self._moving else np.zeros((1, 1))
        return (self.walls(trials, first)[..., 0] - self.start(trials).T) * SIGNS[:, None]

    @property
    def is_shared(self) -> bool:
        return self.n_trials == 1

    @property
    def has_fixed_walls(self) -> bool:
        return not self._moving

    @property
    def is_steady(self) -> bool:
        """Whether nothing can depend on time."""
        system = self._system
        if system and (system.drift_may_use_time or system.noise_may_use_time):
            return False
        return not (self.functions or any(map(callable, self._reactivities.values())))

    @property
    def only_absorbs(self) -> bool:
        return not self._reactivities

    @property
    def is_closed(self) -> bool:
        return not (self.ends_paths(0) or self.ends_paths(1))

    def length(self, trials: Ints) -> Floats:
        """Return the distances (k, 1) from the starts to their nearer walls, or else 1."""
        gap = self.gaps.take(trials, axis=1).min(axis=0)
        return np.where((gap > 0) & (gap < np.inf), gap, 1.0)[:, None]

    def ends_paths(self, side: int) -> bool:
        return side in self._sides and bool(self._reactivities.get(side, True))

    def absorbs(self, side: int) -> bool:
        return side in self._sides and side not in self._reactivities

    def t0(self, trials: Ints) -> Floats:
        return _column(self._t0, trials)

    def start(self, trials: Ints) -> Floats:
        x0 = _column(self._x0, trials)
        return np.log(x0) if self._in_logs else x0

    def resolution(self, trials: Ints, t: Floats) -> Floats:
        """Return how far from a break at t a function must be read, to be on one side of it."""
        return np.maximum(2 * ROUNDING * (np.abs(self.t0(trials)) + t), INSTANT)

    def inside(self, trials: Ints, t: Floats, begin: Floats, end: Floats) -> Floats:
        """Keep times clear of the breaks on either side of them."""
        before_end = np.minimum(t, end - self.resolution(trials, end))
        return np.maximum(before_end, begin + self.resolution(trials, begin))

    def walls(self, trials: Ints, t: Floats) -> Floats:
        """Return the levels (2, k, n), with NaN where there are none."""
        levels = np.empty((2, len(trials), t.shape[1]))
        times = self._users_times(trials, t) if self._moving else t
        for i in range(2):
            if i not in self._sides:
                levels[i] = SIGNS[i] * np.inf
            elif isinstance(level := self._sides[i].level, Moving):
                levels[i] = on_paths(level.callback, times, trials)
            else:
                levels[i] = _column(level.value[0], trials)
        return np.log(levels.clip(0)) if self._in_logs else levels

    def _users_times(self, trials: Ints, t: Floats) -> Floats:
        return np.broadcast_to(self.t0(trials) + t, (len(trials), t.shape[1]))

    def reactivities(self, trials: Ints, t: Floats, levels: Floats) -> Floats:
        """Return the speeds (2, k, n) at which the walls at these levels take paths."""
        speeds = np.full(levels.shape, ABSORBING)
        for i, k in self._reactivities.items():
            x = np.exp(levels[i]) if self._in_logs else levels[i]
            if isinstance(k, Callback):
                times = self._users_times(trials, t).ravel()
                speeds[i] = k(times, x.ravel(), finite=False, path_index=trials).reshape(x.shape)
                if speeds[i].min() < 0:
                    raise ValueError(f"reactivity must not be negative, got {speeds[i].min()}")
            else:
                speeds[i] = k
            speeds[i] = np.minimum(speeds[i] / x if self._in_logs else speeds[i], ABSORBING)
        return speeds

    def reversion(self, trials: Ints) -> Floats:
        assert self.model
        return _column(self.model.reversion, trials)

    def forcing(self, trials: Ints, t: Floats) -> Floats:
        assert self.model
        return self.model.forcing(self.t0(trials) + t if self.model.functions else t, trials)

    def variance(self, trials: Ints, t: Floats) -> Floats:
        assert self.model
        return self.model.variance(self.t0(trials) + t if self.model.functions else t, trials)

    def coefficients(self, trials: Ints, t: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return the drift and the variance rate at the points y (k, n, m)."""
        if self._system is None:
            drift = self.forcing(trials, t)[..., None] - self.reversion(trials)[..., None] * y
            return drift, np.broadcast_to(self.variance(trials, t)[..., None], y.shape).copy()
        times = self._users_times(trials, t).repeat(y.shape[2], axis=1).ravel()
        paths = trials.repeat(y[0].size) if self._system.per_paths else None
        at = Place(y.flatten()[None], times, paths)
        drift, variance = (
            np.array(self._system.drift(at, lenient=True)),
            _variance(self._system, at),
        )
        if not self._system.is_ito:
            nudge = self._nudge_inwards(trials, t, y).ravel()
            near, far = (_variance(self._system, at._replace(y=at.y + i * nudge)) for i in (1, 2))
            drift += (4 * near - far - 3 * variance) / (2 * nudge) / 4
        return drift.reshape(y.shape), variance.reshape(y.shape)

    def _nudge_inwards(self, trials: Ints, t: Floats, y: Floats) -> Floats:
        """Return the step for the variance's slope, a quarter of which is Ito's extra drift."""
        lower, upper = self.walls(trials, t)[..., None]
        gap, length = np.minimum(y - lower, upper - y), self.length(trials)[..., None]
        scale = np.where(gap < np.inf, np.maximum(gap, 1e-3 * length), length)
        nudge = np.maximum(_NUDGE * scale, ROUNDING * np.abs(y))
        return (y + np.where(y - lower < upper - y, nudge, -nudge)) - y

    def declared_breaks(self, trials: Ints) -> Floats:
        """Return them (k, m), in no order."""
        tables = [wall.breaks[None].repeat(len(trials), 0) for wall in self._moving]
        reactivities = [k for k in self._reactivities.values() if isinstance(k, Callback)]
        tables += [function.breaks_of(trials) for function in self.functions + reactivities]
        tables += [f._breaks_of(trials) for f in (self._system.per_paths if self._system else ())]
        return np.hstack([np.zeros((len(trials), 0)), *tables]) - self.t0(trials)

    def shared_signals(self, trials: Ints, t: Floats) -> list[Floats]:
        """Return the values of those functions of time that all trials share."""
        times = self._users_times(trials, t)
        return [on_paths(f, times, trials) for f in self.functions if not f.per_path]

    def signals(self, trials: Ints, t: Floats) -> list[Floats]:
        """Return values that between them show how the problem changes in time."""
        levels = self.walls(trials, t)
        found = [*levels, (levels[0] < levels[1]) + 0.0] if self._moving else []
        if any(isinstance(k, Callback) for k in self._reactivities.values()):
            found += [*self.reactivities(trials, t, levels)]
        if self._system:
            gaps = self.gaps[:, trials].T
            aside = SIGNS * np.where(gaps < np.inf, gaps, self.length(trials)) / 2
            points = self.start(trials) + np.c_[aside, np.zeros(len(trials))]
            y = np.clip(points[:, None], levels[0, ..., None], levels[1, ..., None])
            return [*found, *np.moveaxis(np.dstack(self.coefficients(trials, t, y)), 2, 0)]
        rates = self.forcing(trials, t), self.variance(trials, t)
        return found + [rate for rate in rates if rate.shape[1] > 1]

    def refuse(self, trial: int, t: float, y: float) -> NoReturn:
        """Raise the reason why the problem is undefined at this point."""
        trials = np.array([trial])
        time = self.t0(trials)[0] + t
        for function in self.functions:
            function(
                time,
                finite=all(function is not w.callback for w in self._moving),
                path_index=trials,
            )
        raise ValueError(
            f"f or G is not finite at t = {time[0]:.6g}, y = {y:.6g}; give an Interval on which "
            "both are defined"
        )


def _column(values: Floats, trials: Ints) -> Floats:
    return values[:, None] if len(values) == 1 else values.take(trials)[:, None]


def _variance(system: System, at: Place) -> Floats:
    return (system.noise(at, lenient=True) ** 2).reshape(-1, len(at.t)).sum(axis=0)


def _sides_of(setting: Setting) -> dict[int, Side]:
    faces = list(setting.region.faces())
    sides = {f.index: f for f in faces if isinstance(f, Side) and f.sign == 2 * f.index - 1}
    if setting.dim != 1 or len(sides) < len(faces) or setting.region.has_union:
        raise ValueError(
            "domain must be an Interval, or a Reflecting one; for any other domain, or in more "
            "dimensions, sample the exits with first_exit"
        )
    if not sides:
        raise ValueError("domain has no walls, so no path exits; give Interval a finite one")
    return sides
