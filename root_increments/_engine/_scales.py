"""A problem's own scales of length and time, so that its units do not matter."""

from collections.abc import Callable
from math import sqrt

import numpy as np

from .. import _checks
from .._curve._curve import FEWEST_SAMPLES
from .._curve._frame import Frame
from .._domain._domains import Domain
from .._domain._faces import LevelSet, Sphere
from .._domain._parameter import Constant
from .._domain._regions import Region, split_by_reflection
from .._jit import kernel
from .._process._motion import HUGE
from .._types import Floats
from ._loop import never_ending

_RELATIVE_DELTA = 1e-6
# The fewest spacings of doubles that delta must span.
_RESOLUTION = 8 * 2.0**-52
_CLOCK_RESOLUTION = 1e5 * 2.0**-52
_AHEAD = np.r_[0.0, 2.0 ** np.arange(-90, 90, 3)]
_ROOT_AHEAD = np.sqrt(_AHEAD)
_MOST_SAMPLES = 3 << 15

# Given a length and the horizon, the typical size of the noise and of the drift.
Typical = Callable[[float, float], tuple[float, float]]


class Survey:
    """How far the starts are from an exit. It raises if one of them is outside the domain.

    `t` and `x` have the path axis last, and `name` is the argument that x came from.
    """

    def __init__(
        self, domain: Domain, region: Region, name: str, t: Floats, x: Floats, t_max: float
    ) -> None:
        self._region, self._t, self._x, self._t_max = region, t, x, t_max
        self._t0, latest = _checks.extremes(t)
        least, most = _checks.extremes(x)
        self._clock, self._size = max(-self._t0, latest), max(-least, most)
        self._horizon = horizon = t_max - self._t0
        self._absorbing, mirrors = split_by_reflection(region)
        if horizon == np.inf and not self._absorbing.members:
            raise never_ending("the domain has no wall to exit by")

        # The distance from the first start, at times that span every scale.
        elapsed = _AHEAD if horizon == np.inf else _AHEAD[: max(_AHEAD.searchsorted(horizon), 1)]
        self._ahead = self._absorbing.distance(t[0] + elapsed, x[:, :1], lenient=True)
        to_exit = self._ahead[:1]
        if mirrors.members or len(t) > 1 or not to_exit[0] > 0:
            _check_inside(domain, region, name, t, x)
            to_exit = self._absorbing.distance(t, x)
        self._on_wall = max(2 * _RESOLUTION * self._size, 1e-100)
        nearest, self._far = _checks.extremes(to_exit)
        if not self._on_wall < nearest <= self._far < HUGE:
            to_exit = to_exit[(to_exit > self._on_wall) & (to_exit < HUGE)]
            self._far = float(to_exit.max()) if to_exit.size else np.inf
        self._inside = to_exit

    def frame(self, typical: Typical, delta: float | None, n_paths: int) -> Frame:
        noise, speed = typical(self._far, self._horizon)
        extent, x = self._extent(noise, speed), self._x
        delta = self._delta(delta, extent)
        centre = x.item() if x.size == 1 else float(np.median(x))
        samples = FEWEST_SAMPLES << max((n_paths // FEWEST_SAMPLES).bit_length() - 1, 0)
        span = self._span(extent, noise, speed)
        return Frame(
            self._t0, self._t_max, span, delta, centre, extent, min(samples, _MOST_SAMPLES)
        )

    def bound_region(self, frame: Frame) -> Region:
        """Return the region, able to tell how fast its faces move."""
        for face in self._region.faces():
            if isinstance(face, LevelSet):
                face.check_still(frame, self._x)
        return self._region.bind(frame)

    def _extent(self, noise: float, speed: float) -> float:
        """Return how far a path typically goes: to a wall, or as far as time allows."""
        far, horizon = self._far, self._horizon
        reach = noise * sqrt(horizon) + speed * horizon if 0 < horizon < np.inf else np.inf
        # A wall that starts far off may close in long before a path could have gone to it.
        met = _meeting_distance(self._ahead, noise, _ROOT_AHEAD) if noise else np.inf
        if self._on_wall < met < far / 16 and met < HUGE:
            far = met
        elif far == reach == np.inf and not self._ahead[0] <= self._on_wall:
            raise never_ending("no wall comes within reach")
        extent = min(far, reach or np.inf)
        return extent if extent < np.inf else self._size or 1.0  # nothing moves: any scale will do

    def _delta(self, given: float | None, extent: float) -> float:
        finest = _RESOLUTION * (self._size + extent)
        if given is None and self._resolves(finest, extent):
            return max(_RELATIVE_DELTA * self._shortest_length(extent), finest)
        if given is not None and (given := _checks.positive("delta", given)) >= finest:
            fixed = self._ahead.size == 1
            if given >= self._far and fixed and given >= (width := self._width()) > 0:
                raise ValueError(
                    f"delta = {given:g} spans the domain, so every path would exit at once; make "
                    f"it far smaller than {width:g}"
                )
            return given
        raise ValueError(
            f"delta must be at least {finest:.2g}, which is what floating point resolves at "
            f"positions near {finest / _RESOLUTION:.3g}; give a larger delta or move the origin "
            "nearer"
        )

    def _shortest_length(self, extent: float) -> float:
        lengths = [extent]
        for face in self._absorbing.faces():
            if isinstance(face, Sphere) and isinstance(face.radius, Constant):
                lengths.append(face.radius.value.item())
        if self._inside.size > 1:
            lengths += [float(np.median(self._inside)), 1e3 * float(self._inside.min())]
        return min(lengths)

    def _resolves(self, finest: float, extent: float) -> bool:
        """Say if `finest` is small against the domain, or as small as any origin would make it."""
        if extent > 999 * self._size or (self._inside.size and finest <= 1e-3 * extent):
            return True
        # A start very near a wall shortens the extent without making the domain any smaller.
        width = self._width()
        return finest <= 1e-3 * width if width else not self._inside.size

    def _span(self, extent: float, noise: float, speed: float) -> float:
        """Return a few lifetimes of a path, unless doubles cannot tell their times apart."""
        crossing, tick = _crossing(extent, noise, speed), _CLOCK_RESOLUTION * self._clock
        suspect = self._inside.size and crossing < min(self._horizon / 8, tick)
        if suspect and (width := self._width()) and _crossing(width, noise, speed) < tick:
            raise ValueError(
                f"at a start time (t0 or t) of {self._clock:.3g}, doubles cannot resolve how long "
                "a path lives; move the origin of time nearer, or use t_max=inf for a steady state"
            )
        span = min(self._horizon, max(4 * crossing, 1e-9 * abs(self._t0)))
        return span if 0 < span < np.inf else 1.0

    def _width(self) -> float:
        """Return how wide the domain is around the starts, or 0 if it has only one flat face."""
        t, x, faces = self._t, self._x, list(self._absorbing.faces())
        widths = [np.max(np.minimum(np.abs(f.distance(t, x)), f.bend_radius(t))) for f in faces]
        widths += [np.max(face.bend_radius(t)) for face in faces if isinstance(face, Sphere)]
        return float(max(widths)) if len(widths) > 1 else 0.0


def _check_inside(domain: Domain, region: Region, name: str, t: Floats, x: Floats) -> None:
    """Raise if a start lies outside the domain, forgiving rounding on its boundary."""
    distance = region.distance(t, x)
    if _checks.extremes(distance)[0] < 0:
        # A wall is read just after t, by when it has moved a little.
        moved = np.abs(region.distance(np.nextafter(t, np.inf), x) - distance)
        rounding = 2 * _RESOLUTION * np.abs(x).max() + 1e-100
        outside = distance < -(rounding + 4 * np.nan_to_num(moved, posinf=0.0))
        if outside.any():
            domain._check_at(t, len(x))
            raise ValueError(
                f"{name} = {np.squeeze(x[:, outside.argmax()])} lies outside the domain at "
                f"t = {domain._time_sign * t[outside.argmax()] + 0:g}; give only points "
                "inside it or on its boundary"
            )


@kernel
def _meeting_distance(ahead: Floats, noise: float, root_elapsed: Floats) -> float:
    """Return the least distance that noise must cover to meet the wall. NaN is passed over."""
    least = np.inf
    for i in range(ahead.size):
        if ahead[i] < least:
            least = min(least, max(ahead[i], noise * root_elapsed[i]))
    return least


def _crossing(length: float, noise: float, speed: float) -> float:
    by_noise = length / noise if noise else np.inf
    return min(length / speed if speed else np.inf, by_noise * by_noise)
