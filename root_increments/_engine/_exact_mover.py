"""Steps of an exact process in any domain."""

from math import sqrt
from typing import Any

import numpy as np
from numpy.random import Generator

from .._curve._frame import ROUNDING, Frame
from .._domain._regions import Region, split_by_reflection
from .._jit import kernel
from .._process._dynamics import Dynamics, Parameters, select
from .._process._motion import Motion
from .._stream._rim import MAX_RIM_DIM, draw_mixed_steps, rim_barrier
from .._stream._wave import draw_steps
from .._types import Bools, Floats, Ints
from ._loop import Paths, never_ending

# The least size of a rim step, as a share of the uniform one; found by counting steps.
_WORTH_IT = 0.7


class ExactMover:
    patience = 4000

    def __init__(self, dynamics: Dynamics, region: Region, frame: Frame) -> None:
        self.frame = frame
        self._dynamics = dynamics
        self._absorbing, mirrors = split_by_reflection(region)
        sides: Any = mirrors.members
        inner_last = sorted(sides, key=lambda side: -side.sign * side.level.value.item())
        self._mirrors = list({side.sign: side for side in inner_last}.values())
        dim = dynamics.noise_dim
        self._stretch = (
            rim_barrier(dim).max_time / dynamics.max_time if dim <= MAX_RIM_DIM else None
        )

    def step(
        self, paths: Paths, ids: Ints, t: Floats, x: Floats, goal: Floats, rng: Generator
    ) -> tuple[Floats, Floats, Ints]:
        dynamics, p = self._dynamics, select(paths.parameters, ids)
        motion = dynamics.motion(p, t, x)
        motion.stretch = self._stretch
        distance, eps, stop = self._absorbing.room(t, x, motion)
        eps = eps.reshape(-1, len(t))
        exits = self._exits(p, x, distance, eps[0])
        limit = np.minimum(goal, np.minimum(stop, motion.stop))
        if self._mirrors:
            later, moved = self._step_with_mirrors(p, t, x, motion, eps, limit, rng)
        else:
            later, moved = self._step(p, t, x, motion, eps, limit, rng)
        later[exits], moved[:, exits] = t[exits], x[:, exits]
        paths.steps[ids[exits]] -= 1
        if not np.isfinite(moved.sum()):
            if self.frame.t_max == np.inf:
                raise never_ending("some paths run off to infinity")
            raise ValueError(f"the process overflows by t = {later.max():.6g}; lower t_max")
        return later, moved, exits

    def _exits(self, p: Parameters, x: Floats, distance: Floats, eps: Floats) -> Ints:
        """Return the lanes that are on the boundary. One bound for all narrows them down first."""
        delta = self.frame.delta
        near = (distance <= delta + ROUNDING * max(x.max(), -x.min())).nonzero()[0]
        gap, rounding = distance[near], ROUNDING * np.abs(x[:, near])
        close = self._dynamics.is_close(select(p, near), eps[near], self.frame)
        return near[(gap <= delta + rounding.max(axis=0)) & (close | (gap <= rounding.min(axis=0)))]

    def _within(self, t: Floats, limit: Floats, motion: Motion, eps: Floats) -> Floats:
        if not self._dynamics.needs_window:
            return limit
        return np.minimum(limit, _after(t, t + motion.time_ratio * eps * eps))

    def _step(
        self,
        p: Parameters,
        t: Floats,
        x: Floats,
        motion: Motion,
        rooms: Floats,
        limit: Floats,
        rng: Generator,
    ) -> tuple[Floats, Floats]:
        """`rooms` holds eps for a uniform step and, with a stretch, for a rim step."""
        dynamics, available = self._dynamics, self._dynamics.clock(p, t, limit)
        eps, on_rim = np.empty(len(t)), np.empty(len(t), np.bool_)
        stretch = self._stretch or 1.0
        largest = np.ravel(motion.largest)
        _choose(rooms, largest, available, stretch, dynamics.max_time, eps, on_rim)
        if dynamics.needs_window:
            limit = self._within(t, limit, motion, np.where(on_rim, sqrt(stretch) * eps, eps))
            available = dynamics.clock(p, t, limit)
        if self._stretch:
            clock, dw = draw_mixed_steps(rng, eps, on_rim, available, dynamics.noise_dim)
        else:
            clock, dw = draw_steps(rng, eps, available, dynamics.noise_dim)
        later = self._time_after(p, t, clock, available, limit)
        return later, dynamics.move(p, t, x, later, clock, dw)

    def _time_after(
        self, p: Parameters, t: Floats, clock: Floats, available: Floats, limit: Floats
    ) -> Floats:
        later = np.minimum(_after(t, self._dynamics.time_after(p, t, clock, limit)), limit)
        return np.where(clock >= available, limit, later)

    def _step_with_mirrors(
        self,
        p: Parameters,
        t: Floats,
        x: Floats,
        motion: Motion,
        eps: Floats,
        limit: Floats,
        rng: Generator,
    ) -> tuple[Floats, Floats]:
        """Take a Root step short of the mirror or, where it lasts longer, a reflected step."""
        first: Any = self._mirrors[0]
        last: Any = self._mirrors[-1]
        rooms = [mirror.room(t, x, motion).eps.reshape(-1, len(t)) for mirror in self._mirrors]
        short = np.minimum(eps, np.minimum(rooms[0], rooms[-1]))
        later, moved = self._step(p, t, x, motion, short, limit, rng)

        to_first, to_last = rooms[0][0], rooms[-1][0]
        nearer, is_first = np.minimum(to_first, to_last), to_first <= to_last
        others = np.minimum(eps[0], motion.largest)
        if len(rooms) > 1:
            others = np.minimum(others, np.maximum(to_first, to_last))
        level = np.where(is_first, first.level.value[0], last.level.value[0])
        sign = np.where(is_first, first.sign, last.sign)

        # Over this clock time the path's range stays under `others` but for a chance of 1e-17.
        limit = self._within(t, limit, motion, others)
        available = self._dynamics.clock(p, t, limit)
        clock = np.minimum(others**2 / 80, available)
        allowed = self.frame.delta / np.abs(motion.scale[0])
        clock = self._straight_enough(p, t, x, level, clock, available, limit, allowed)
        end = self._time_after(p, t, clock, available, limit)
        start_gap = sign * self._dynamics.noise_to(p, t, x, t, np.zeros(t.shape), level)
        dw = np.sqrt(clock) * rng.standard_normal(t.size)
        end_gap = sign * (self._dynamics.noise_to(p, t, x, end, clock, level) - dw)
        # Skorokhod's reflection pushes by as much as the Brownian bridge dips through the wall.
        spread = np.sqrt((end_gap - start_gap) ** 2 + 2 * clock * rng.standard_exponential(t.size))
        dw -= sign * np.maximum(spread - start_gap - end_gap, 0.0) / 2
        bounced = self._dynamics.move(p, t, x, end, clock, dw[None])
        bounced = np.where(sign * (level - bounced) < 0, level, bounced)
        near = 3 * clock >= nearer**2
        return np.where(near, end, later), np.where(near, bounced, moved)

    def _straight_enough(
        self,
        p: Parameters,
        t: Floats,
        x: Floats,
        level: Floats,
        clock: Floats,
        available: Floats,
        limit: Floats,
        allowed: Floats,
    ) -> Floats:
        """Shorten the step until the mirror, as the Brownian motion sees it, is nearly a line."""

        def mirror(clock: Floats) -> Floats:
            time = self._time_after(p, t, clock, available, limit)
            return self._dynamics.noise_to(p, t, x, time, clock, level)

        if self._dynamics.sees_straight_walls:
            return clock
        start = self._dynamics.noise_to(p, t, x, t, np.zeros(t.shape), level)
        for _ in range(30):
            rise = mirror(clock) - start
            bulge = np.maximum(
                *(np.abs(mirror(s * clock) - start - s * rise) for s in (0.38, 0.79))
            )
            too_long = (bulge > allowed) & (clock > 0)
            if not too_long.any():
                break
            clock = np.where(too_long, 0.9 * clock * np.sqrt(allowed / bulge), clock)
        return clock


@kernel
def _choose(
    rooms: Floats,
    largest: Floats,
    available: Floats,
    stretch: float,
    max_time: float,
    eps: Floats,
    on_rim: Bools,
) -> None:
    """Take a rim step wherever its longer life does not cost it much of its size."""
    shrink, last = 1 / sqrt(stretch), len(rooms) - 1
    for i in range(eps.size):
        most = largest[min(i, largest.size - 1)]
        uniform, rim = min(rooms[0, i], most), min(rooms[last, i], shrink * most)
        longest = min(rim * rim, available[i] / (stretch * max_time))
        on_rim[i] = (last > 0) & (longest > (_WORTH_IT * uniform) ** 2)
        eps[i] = rim if on_rim[i] else uniform


def _after(t: Floats, later: Floats) -> Floats:
    """Keep time moving where a step is shorter than the spacing of doubles."""
    return np.maximum(later, t + 2.0**-52 * np.abs(t))
