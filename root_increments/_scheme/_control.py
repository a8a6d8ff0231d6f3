"""The default choice of eps, made before each draw from f and G at the supports.

A step is a Taylor series, and the scheme drops the terms after the second. So each term must be a
small share of the one before: the change of G across the step a share s of the move, its curvature
and the change of f about s**2 of it. The bias of the second-order scheme then goes as s**4.

Where a coefficient passes through 0 the move is no fair yardstick, and the component's size helps
out. Where one jumps, no step meets these shares, and steps stop shrinking at a floor.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from .._compilation._vectorise import each, where
from .._lanes._paths import Lanes
from .._lanes._program import lane_pass
from .._process._motion import HUGE
from .._types import Floats
from ._evaluator import Coefficients
from ._stages import Stages
from ._supports import Supports

# The shares for the noise and the drift. They keep the bias of a mean exit time near 0.05%.
_NOISE_SHARE, _DRIFT_SHARE = 0.2, 0.05
# A change of f on one side only is a jump, where the error is of first order. It counts this much
# more, which costs as many more steps beside the jump.
_JUMP = 3.0
# Steps grow by at most this factor. With several noises it is less, since each pair of supports
# sees only one direction.
_GROWTH, _GROWTH_WITH_MORE_NOISES = 1.5, 1.2
# The first trial is at most this share of the usual eps, and moves y by at most the second share of
# itself, so that f and G are sure to be defined there.
_FIRST_STEP, _FIRST_MOVE = 0.05, 0.2
# A trial that is too long by up to this factor is taken as it is. Shortening it would tie the step
# to the supports' random direction. Beyond that, its lane sits the wave out.
_RETRY_ABOVE = 1.6
# A trial shrinks by at most this factor at a time.
_MOST_SHRINKING = 4.0
# The fewest steps to the problem's duration.
STEPS_PER_DURATION = 100
# A path that gets far from the walls may use this share of its room, however near it started.
_ROOM_SHARE = 0.1
# The floors, as shares of the usual eps. The first is for noise that is rough where the drift is
# slight: the step is then a martingale, and its error small. The second is for a jump in f that
# drowns the noise, as where a path slides along it. The last holds for anything.
_MARTINGALE_FLOOR, _SLIDING_FLOOR, _FLOOR = 0.1, 0.01, 0.003
# A floor holds only if the error is this share of the ground that the path has covered, since the
# usual eps may be far too large.
_GROUND_SHARE = 0.05
# The memory of a drift's size fades by this factor in each step, which outlasts a change of sign.
_FADING = 0.98


class SdeScales(NamedTuple):
    """The scales of an SDE's default steps.

    Attributes
    ----------
    duration
        The time in which a path crosses the domain, or the length of the run.
    delta_growth
        The default delta is a share of the start's distance from the boundary. For a path that
        gets further off, it grows in proportion, up to this many times.
    """

    duration: float
    delta_growth: float = 1.0


class Limits(NamedTuple):
    """What bounds the default eps, besides f and G."""

    room: Floats  # the largest eps that keeps off the absorbing walls
    usual: float  # the largest eps, unless the walls are far away
    most: float
    factor: float  # by which all default steps are scaled, `usual` and `most` included


class _History(NamedTuple):
    """What a path remembers."""

    trial: Floats  # the eps to try next, or 0 before the first step
    widest: Floats  # the largest eps that it has taken
    start: Floats  # (d, k)
    ground: Floats  # (d, k): the furthest that it has been from its start
    pace: Floats  # (d, k): the recent size of its drift


class _Sizes(NamedTuple):
    """For each component, (d, k): the terms of a step, and what they are measured against."""

    by_noise: Floats
    by_drift: Floats
    noise_change: Floats
    noise_curvature: Floats
    drift_change: Floats
    size: Floats  # how large it is, or how far it has come if that is less
    ground: Floats


class StepControl:
    """Making one adds the pass that keeps `trial`, the eps to look at, ready."""

    def __init__(self, stages: Stages, lanes: Lanes, limits: Limits) -> None:
        self._program, self._lanes, self._limits, paths = stages.program, lanes, limits, lanes.paths
        self.trial, widest = lanes.carry(np.zeros((2, len(paths))))
        ground, pace = lanes.carry(np.zeros((2, *paths.x.shape)))
        self._history = _History(self.trial, widest, lanes.per_path(paths.x), ground, pace)
        self._is_complex = stages.evaluator.system.form.is_complex
        self._program.add(_first_trial, stages.evaluator.start, limits, self.trial)

    def add_verdict(self, supports: Supports) -> Floats:
        """Return the row of eps, which is 0 in a lane that must try again."""
        program, rows = self._program, self._lanes.rows
        sizes = _Sizes(*rows(len(_Sizes._fields), len(self._lanes.x)))
        growth = _GROWTH if len(supports.signs.first) == 1 else _GROWTH_WITH_MORE_NOISES
        program.add(_measure, supports, self._history, sizes)
        if self._is_complex:
            program.add(_join_parts, sizes)
        program.add(
            _judge,
            supports,
            sizes,
            self._limits,
            growth,
            self._history,
            excess=rows(),
            eps=(eps := rows()),
        )
        return eps


@lane_pass
def _first_trial(n: int, start: Coefficients, limits: Limits, trial: Floats) -> None:
    """Give a path that has no trial yet the largest eps with |G| eps and |f| eps**2 near y."""
    (y, _, drift, noise), fresh = start, 0
    for k in each(n):
        fresh += trial[k] == 0
    for k in range(n if fresh else 0):
        if trial[k] == 0:
            eps = _FIRST_STEP * limits.usual
            for i in range(len(y)):
                near, variance = _FIRST_MOVE * abs(y[i, k]), 0.0
                for j in range(noise.shape[1]):
                    variance += noise[i, j, k] ** 2
                if near > 0:
                    eps = min(eps, near / sqrt(variance), sqrt(near / abs(drift[i, k])))
            trial[k] = max(1e-9 * limits.usual, eps)


@lane_pass
def _measure(n: int, supports: Supports, history: _History, sizes: _Sizes) -> None:
    """Find |G| eps and |f| dt, and the same for their first and second differences.

    The changes are NaN if a support is not finite.
    """
    start, plus, minus, reach = supports.start, supports.plus, supports.minus, supports.reach
    for i in range(len(start.y)):
        for j in range(start.noise.shape[1]):
            for k in each(n):
                b = start.noise[i, j, k]
                up, down = plus.noise[i, j, k] - b, minus.noise[i, j, k] - b
                sizes.by_noise[i, k] = where(j > 0, sizes.by_noise[i, k], 0.0) + b * b
                sizes.noise_change[i, k] = where(j > 0, sizes.noise_change[i, k], 0.0) + max(
                    up * up, down * down
                )
                sizes.noise_curvature[i, k] = (
                    where(j > 0, sizes.noise_curvature[i, k], 0.0) + (up + down) ** 2
                )
        for k in each(n):
            a, eps, dt = start.drift[i, k], reach.eps[k], reach.dt[k]
            up, down = plus.drift[i, k] - a, minus.drift[i, k] - a
            sizes.by_noise[i, k], sizes.by_drift[i, k] = (
                sqrt(sizes.by_noise[i, k]) * eps,
                abs(a) * dt,
            )
            sizes.noise_change[i, k] = sqrt(sizes.noise_change[i, k]) * eps
            sizes.noise_curvature[i, k] = sqrt(sizes.noise_curvature[i, k]) * eps / 2
            change = max(abs(up), abs(down))
            one_sided = 1 - min(abs(up), abs(down)) / (change + 1e-300)
            # Without noise of its own, a component only adds up the others' noise, as a position
            # does that of a velocity. The scheme does that well, so only the even part counts.
            change = where(sizes.by_noise[i, k] > 0, change, abs(up + down) / 2)
            sizes.drift_change[i, k] = change * dt * (1 + _JUMP * one_sided**8) + 0 * (up + down)
            history.pace[i, k] = max(abs(a), _FADING * history.pace[i, k])
            size = abs(start.y[i, k])
            covered = history.ground[i, k] = max(
                history.ground[i, k], abs(start.y[i, k] - history.start[i, k])
            )
            sizes.size[i, k] = min(size, covered)
            sizes.ground[i, k] = where(covered > 0, covered, where(size > 0, size, inf))


@lane_pass
def _join_parts(n: int, sizes: _Sizes) -> None:
    """Measure the real and the imaginary part of a component against the larger of the two."""
    half = len(sizes.size) // 2
    for rows in (sizes.by_noise, sizes.by_drift, sizes.size):
        for i in range(half):
            for k in each(n):
                rows[i, k] = rows[i + half, k] = max(rows[i, k], rows[i + half, k])
    for i in range(half):
        for k in each(n):
            one, other = sizes.ground[i, k], sizes.ground[i + half, k]
            larger = where(max(one, other) < inf, max(one, other), min(one, other))
            sizes.ground[i, k] = sizes.ground[i + half, k] = larger


@lane_pass
def _judge(
    n: int,
    supports: Supports,
    sizes: _Sizes,
    limits: Limits,
    growth: float,
    history: _History,
    excess: Floats,
    eps: Floats,
) -> None:
    """`excess` = by what factor, squared, the trial is too long. Settle eps and the next trial."""
    reach, trial, usual = supports.reach, history.trial, limits.usual
    noise_share, drift_share = _NOISE_SHARE * limits.factor, _DRIFT_SHARE * limits.factor**2
    for i in range(len(sizes.size)):
        for k in each(n):
            noise, drift, size = sizes.by_noise[i, k], sizes.by_drift[i, k], sizes.size[i, k]
            noise_change, drift_change = sizes.noise_change[i, k], sizes.drift_change[i, k]
            move = (
                noise
                + max(drift, min(history.pace[i, k] * reach.dt[k], drift_share * size))
                + 1e-300
            )
            of_drift = drift_change / (drift_share * move)
            of_slope = (noise_change / (noise_share * (move + noise_share * size))) ** 2
            of_curvature = sizes.noise_curvature[i, k] / (noise_share**2 * (move + noise_change))

            # A path that starts on a jump never covers any ground unless the shortest steps pass.
            ground = max(sizes.ground[i, k], move * _SLIDING_FLOOR * usual / reach.eps[k])
            per_ground = 1 / (_GROUND_SHARE * ground + 1e-300)
            # A component that has not yet left 0 has no ground to go by, so its floors are lower.
            tried = where(ground < inf, reach.eps[k], 100 * reach.eps[k])
            drift_floor = where(drift_change > noise, _SLIDING_FLOOR, _FLOOR) * usual
            is_martingale = drift + drift_change <= drift_share * noise
            noise_floor = max(
                where(is_martingale, min(_MARTINGALE_FLOOR * usual, history.widest[k]), 0.0),
                drift_floor,
            )
            of_drift = min(of_drift, max((tried / drift_floor) ** 2, drift_change * per_ground))
            of_noise = min(
                max(of_slope, of_curvature),
                max(tried / noise_floor, noise_change * per_ground) ** 2,
            )
            is_defined = drift_change + sizes.noise_curvature[i, k] < inf
            excess[k] = max(
                where(i > 0, excess[k], 0.0), where(is_defined, max(of_drift, of_noise), inf)
            )
    for k in each(n):
        tried, factor, room = trial[k], sqrt(excess[k]), limits.room[k]
        # Where f or G is undefined however short the step, the step itself will say so.
        hopeless = (factor > HUGE) & (reach.dt[k] < 1e-12 * abs(supports.plus.t[k]))
        factor = min(factor, 1.0) if hopeless | (tried < 1e-12 * usual) else factor
        shorter = max(reach.eps[k] / min(factor, _MOST_SHRINKING), 1e-13 * usual)
        longer = min(tried / factor, tried * growth)
        cap = max(
            usual,
            where(room < HUGE**0.5, min(_ROOM_SHARE * limits.factor * room, limits.most), 0.0),
        )
        trial[k] = min(where(factor > 1, shorter, longer), cap)
        eps[k] = tried if factor <= _RETRY_ABOVE else 0.0
        history.widest[k] = max(history.widest[k], min(eps[k], reach.eps[k]))
