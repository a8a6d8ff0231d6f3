"""A problem's own scales of length and time, so that its units do not matter."""

from collections.abc import Callable
from math import sqrt

import numpy as np

from ... import _checks
from ..._callbacks._per_path import PathIndex, among
from ..._curve._sampling import FEWEST_SAMPLES, MOST_SAMPLES
from ..._geometry._conditions import ends_paths
from ..._geometry._groups import Group
from ..._process._motion import HUGE
from ..._scales._problem import Scales, SdeScales
from ..._setting._starts import ray_inwards, thickness, width
from ..._types import Floats
from ._watchdog import never_ending

# The default delta, as a share of the shortest length. A tenth of it would cost about one step
# more.
_RELATIVE_DELTA = 1e-6
# The fewest spacings of doubles that delta must span.
_RESOLUTION = 8 * 2.0**-52
# Likewise for the time that a path needs to cross the domain.
_CLOCK_RESOLUTION = 1e5 * 2.0**-52
# The times after the start at which a moving wall is looked at.
_AHEAD = np.r_[0.0, 2.0 ** np.arange(-90, 90, 3)]
_ROOT_AHEAD = np.sqrt(_AHEAD)

# Given a length and the horizon, the typical size of the noise and of the drift.
Typical = Callable[[float, float], tuple[float, float]]
# The size of an SDE's noise at a point (d, 1), and its drift (d, 1) there.
Coefficients = Callable[[Floats], tuple[float, Floats]]
# How a wall keeps up with the drift is seen over a move of this share of the distance to it.
_GLANCE = 1e-3
# The Péclet number from which the drift counts as stronger than the noise.
_LEADING_DRIFT = 1.0


class ScaleFinder:
    """How far the starts are from an exit. `t` and `x` have the path axis last."""

    def __init__(
        self, region: Group, t: Floats, x: Floats, t_max: float, path_index: PathIndex
    ) -> None:
        self._path_index, self._first = path_index, among(path_index, slice(1))
        self._region, self.bounces = region, any(any(face.conditions) for face in region.faces())
        walls = region.part(ends_paths) if self.bounces else region
        self._walls, self._t, self._x, self._t_max = walls, t, x, t_max
        self._t0, latest = _checks.extremes(t)
        least, most = _checks.extremes(x)
        self._clock, self._size = max(-self._t0, latest), max(-least, most)
        self._horizon = horizon = t_max - self._t0
        if horizon == np.inf and not walls.members:
            raise never_ending("the domain has no wall to exit by")

        # The distance from the first start, at times that span every scale.
        self._moves = any(face.moves for face in walls.faces())
        elapsed = _AHEAD[: max(_AHEAD.searchsorted(horizon), 1) if self._moves else 1]
        self._ahead = walls.nearest(
            t[0] + elapsed, x[:, :1], lenient=True, path_index=self._first
        ).gap
        to_exit = self._ahead[:1] if len(t) == 1 else walls.nearest(t, x, path_index=path_index).gap
        self.is_well_inside = bool(to_exit.min() > 0)
        self._on_wall = max(2 * _RESOLUTION * self._size, 1e-100)
        nearest, self._far = _checks.extremes(to_exit)
        if not self._on_wall < nearest <= self._far < HUGE:
            to_exit = to_exit[(to_exit > self._on_wall) & (to_exit < HUGE)]
            self._far = float(to_exit.max()) if to_exit.size else np.inf
        self._inside = to_exit

    def scales(
        self,
        typical: Typical,
        delta: float | None,
        n_paths: int,
        finer: float = 1.0,
        lifetime: float = np.inf,
    ) -> Scales:
        """`finer` scales the default delta. After `lifetime`, little of a path's score is left."""
        noise, speed = typical(self._far, self._horizon)
        t, x = self._t, self._x
        across = width(self._region, t, x, self._path_index) if self.bounces else 0.0
        extent = self._extent(noise, speed) or across or self._size or 1.0  # or any scale will do
        delta = self._delta(delta, extent, finer)
        centre = x.item() if x.size == 1 else float(np.median(x))
        span = self._span(extent, noise, speed)
        scales = Scales(self._t0, self._t_max, span, delta, centre, extent, samples_for(n_paths))
        if self.bounces:
            breadth = min(across or np.inf, _reach(noise, speed, min(self._horizon, lifetime)))
            scales.breadth = breadth if breadth < np.inf else extent
            scales.thickness = thickness(self._region, t[:1], x[:, :1], self._first)
        for face in self._region.faces():
            face.check(scales, x)
        return scales

    def sizes_at(self, coefficients: Coefficients, x: Floats) -> tuple[float, float]:
        """Return an SDE's noise and speed at x (d, 1). A wall that keeps up lowers the speed."""
        noise, drift = coefficients(x)
        speed, t = float(np.abs(drift).max()), self._t[:1]
        if not (self._moves and speed):
            return noise, speed
        gap = self._walls.nearest(t, x, lenient=True, path_index=self._first).gap.item()
        if not 0 < (time := min(_GLANCE * gap / speed, self._horizon)) < np.inf:
            return noise, speed
        later = self._walls.nearest(
            t + time, x + time * drift, lenient=True, path_index=self._first
        )
        return noise, float(np.fmin(speed, abs(later.gap.item() - gap) / time))

    def for_an_sde(
        self, scales: Scales, coefficients: Coefficients, default_delta: bool
    ) -> SdeScales:
        """Measure away from the wall, so that a start beside it does not shorten every step."""
        start = self._x[:, :1]
        gaps, points, is_bounded = ray_inwards(self._walls, self._t[:1], start, self._first)
        found = at_start = SdeScales(scales.span / 4)
        smallest_face = min((face.size for face in self._walls.faces()), default=np.inf)
        noise_led = False
        for i in range(max(len(gaps) - 1, 0) if is_bounded else 0, len(gaps)):
            if (length := gaps[i] / 2) <= scales.extent:
                continue
            noise, speed = self.sizes_at(coefficients, points[:, [i]])
            if (crossing := _crossing(length, noise, speed)) == np.inf:
                return found
            duration = max(min(crossing, self._horizon / 4), at_start.duration)
            growth = max(min(length, smallest_face) / scales.extent, 1.0) if default_delta else 1.0
            found = SdeScales(duration, growth)
            # An open domain has no middle. Its scale is where the drift takes over from the noise.
            drift_leads = speed * gaps[i] > _LEADING_DRIFT * noise * noise
            if crossing >= self._horizon / 4 or (noise_led and drift_leads):
                return found
            noise_led |= not drift_leads
        return found if is_bounded else at_start

    def _extent(self, noise: float, speed: float) -> float:
        """Return how far a path typically goes: to a wall, as far as time allows, or 0."""
        far, reach = self._far, _reach(noise, speed, self._horizon)
        # A wall that starts far off may close in long before a path could have gone to it.
        meetings = np.maximum(self._ahead, noise * _ROOT_AHEAD[: len(self._ahead)])
        met = float(np.fmin.reduce(meetings)) if noise else np.inf
        if self._on_wall < met < far / 16 and met < HUGE:
            far = met
        elif far == reach == np.inf and not self._ahead[0] <= self._on_wall:
            raise never_ending("no wall comes within reach")
        return min(far, reach) if min(far, reach) < np.inf else 0.0

    def _delta(self, given: float | None, extent: float, finer: float) -> float:
        finest = _RESOLUTION * (self._size + extent)
        if given is None and self._resolves(finest, extent):
            return max(finer * _RELATIVE_DELTA * self._shortest_length(extent), finest)
        if given is not None and (given := _checks.positive("delta", given)) >= finest:
            if given >= self._far and not self._moves and given >= (across := self._width()) > 0:
                raise ValueError(
                    f"delta = {given:g} spans the domain, so every path would exit at once; make "
                    f"it far smaller than {across:g}"
                )
            return given
        raise ValueError(
            f"delta must be at least {finest:.2g}, which is what floating point resolves at "
            f"positions near {finest / _RESOLUTION:.3g}; give a larger delta or move the origin "
            "nearer"
        )

    def _shortest_length(self, extent: float) -> float:
        lengths = [extent, *(face.size for face in self._walls.faces())]
        if self._inside.size > 1:
            lengths += [float(np.median(self._inside)), 1e3 * float(self._inside.min())]
        return min(lengths)

    def _resolves(self, finest: float, extent: float) -> bool:
        """Say if `finest` is small against the domain, or as small as any origin would make it."""
        if extent > 999 * self._size or (self._inside.size and finest <= 1e-3 * extent):
            return True
        # A start very near a wall shortens the extent without making the domain any smaller.
        across = self._width()
        return finest <= 1e-3 * across if across else not self._inside.size

    def _span(self, extent: float, noise: float, speed: float) -> float:
        """Return a few lifetimes of a path, unless doubles cannot tell their times apart."""
        crossing, tick = _crossing(extent, noise, speed), _CLOCK_RESOLUTION * self._clock
        suspect = self._inside.size and crossing < min(self._horizon / 8, tick)
        if suspect and (across := self._width()) and _crossing(across, noise, speed) < tick:
            raise ValueError(
                f"at a start time (t0 or t) of {self._clock:.3g}, doubles cannot resolve how long "
                "a path lives; move the origin of time nearer, or use t_max=inf for a steady state"
            )
        span = min(self._horizon, max(4 * crossing, 1e-9 * abs(self._t0)))
        return span if 0 < span < np.inf else 1.0

    def _width(self) -> float:
        return width(self._walls, self._t, self._x, self._path_index)


def samples_for(n_paths: int) -> int:
    """A function of time gets about as many samples as there are paths."""
    doublings = max((n_paths // FEWEST_SAMPLES).bit_length() - 1, 0)
    return min(FEWEST_SAMPLES << doublings, MOST_SAMPLES)


def _reach(noise: float, speed: float, time: float) -> float:
    return (noise * sqrt(time) + speed * time if time < np.inf else 0.0) or np.inf


def _crossing(length: float, noise: float, speed: float) -> float:
    by_noise = length / noise if noise else np.inf
    return min(length / speed if speed else np.inf, by_noise * by_noise)
