"""A problem's own scales of length and time, so that its units do not matter."""

from collections.abc import Callable
from math import sqrt

import numpy as np

from .. import _checks
from .._curve._curve import FEWEST_SAMPLES
from .._curve._frame import Frame
from .._domain._domains import Domain
from .._domain._faces import Sphere
from .._domain._parameter import Constant
from .._domain._regions import Region, split_by_reflection
from .._types import Floats
from ._loop import never_ending

_RELATIVE_DELTA = 1e-6
# The fewest spacings of doubles that delta must span.
_RESOLUTION = 8 * 2.0**-52
_FAR = 1e100
_CLOCK_RESOLUTION = 1e5 * 2.0**-52
_AHEAD = np.r_[0.0, 2.0 ** np.arange(-90, 90, 3)]
_ROOT_AHEAD = np.sqrt(_AHEAD)
_MOST_SAMPLES = 3 << 15

# Given a length and the horizon, the typical size of the noise and of the drift.
Typical = Callable[[float, float], tuple[float, float]]


def check_inside(domain: Domain, region: Region, start: tuple[str, Floats, Floats]) -> None:
    """Raise if a start lies outside the domain, forgiving rounding on its boundary."""
    name, t, x = start
    distance = region.distance(t, x)
    if _checks.extremes(distance)[0] < 0:
        # A wall is read just after t, by when it has moved a little.
        with np.errstate(invalid="ignore"):
            moved = np.abs(region.distance(np.nextafter(t, np.inf), x) - distance)
        rounding = 2 * _RESOLUTION * np.abs(x).max() + 1e-100
        outside = distance < -(rounding + 4 * np.nan_to_num(moved, posinf=0.0))
        if outside.any():
            domain._check_at(t, len(x))
            raise ValueError(
                f"{name} = {np.squeeze(x[:, outside.argmax()])} lies outside the domain at "
                f"t = {domain._time_sign * t[outside.argmax()] + 0:g}; start inside it "
                "or on its boundary"
            )


def frame_for(
    domain: Domain,
    region: Region,
    start: tuple[str, Floats, Floats],
    t_max: float,
    typical: Typical,
    delta: float | None,
    n_paths: int,
) -> Frame:
    """Check that the starts (name, t, x) lie in the domain, and measure the problem from them."""
    _, t, x = start
    t0, size = _checks.extremes(t)[0], max(map(abs, _checks.extremes(x)))
    horizon = t_max - t0
    absorbing, mirrors = split_by_reflection(region)
    if horizon == np.inf and not absorbing.members:
        raise never_ending("the domain has no wall to exit by")
    elapsed = _AHEAD if horizon == np.inf else _AHEAD[: max(_AHEAD.searchsorted(horizon), 1)]
    ahead = absorbing.distance(t[0] + elapsed, x[:, :1], lenient=True)
    to_exit = ahead[:1]
    if mirrors.members or len(t) > 1 or not ahead[0] > 0:
        check_inside(domain, region, start)
        to_exit = absorbing.distance(t, x)
    on_wall = max(2 * _RESOLUTION * size, 1e-100)
    inside = to_exit
    if not on_wall < (ends := _checks.extremes(to_exit))[0] <= ends[1] < _FAR:
        inside = to_exit[(to_exit > on_wall) & (to_exit < _FAR)]

    far = _checks.extremes(inside)[1] if inside.size else np.inf
    noise, speed = typical(far, horizon)
    reach = noise * sqrt(horizon) + speed * horizon if 0 < horizon < np.inf else np.inf
    # A wall that starts far off may close in long before a path could have gone to it.
    met = (
        float(np.fmin.reduce(np.maximum(ahead, noise * _ROOT_AHEAD[: len(elapsed)])))
        if noise
        else np.inf
    )
    if on_wall < met < far / 16 and met < _FAR:
        far = met
    elif not inside.size and reach == np.inf and not ahead[0] <= on_wall:
        raise never_ending("no wall comes within reach")
    extent = min(far, reach or np.inf)
    if extent == np.inf:  # nothing moves, so any scale will do
        extent = size or 1.0

    length = extent
    for face in absorbing.faces():
        if isinstance(face, Sphere) and isinstance(face.radius, Constant):
            length = min(length, face.radius.value.item())
    if inside.size > 1:
        length = min(length, float(np.median(inside)), 1e3 * float(inside.min()))
    centre = float(x[0, 0]) if x.size == 1 else float(np.median(x))
    finest, resolved = _RESOLUTION * (size + extent), True
    if not inside.size or finest > 1e-3 * extent:
        # A start very near a wall shortens the length without making the domain any smaller.
        width = _width(absorbing, t, x)
        resolved = finest <= 1e-3 * width if width else not inside.size
    delta = _checked_delta(delta, length, finest, resolved or finest > 1e3 * _RESOLUTION * size)
    crossing = _crossing(extent, noise, speed)
    if inside.size and crossing < min(
        horizon / 8, _CLOCK_RESOLUTION * max(map(abs, _checks.extremes(t)))
    ):
        _check_clock(absorbing, t, x, noise, speed)
    span = min(horizon, max(4 * crossing, 1e-9 * abs(t0))) or 1.0
    samples = FEWEST_SAMPLES << max((n_paths // FEWEST_SAMPLES).bit_length() - 1, 0)
    span = span if span < np.inf else 1.0
    return Frame(t0, t_max, span, delta, centre, extent, min(samples, _MOST_SAMPLES))


def _width(region: Region, t: Floats, x: Floats) -> float:
    """Return how wide the domain is around the starts, or 0 if it has only one flat face."""
    faces = list(region.faces())
    widths = [np.max(np.minimum(np.abs(f.distance(t, x)), f.bend_radius(t))) for f in faces]
    widths += [np.max(face.bend_radius(t)) for face in faces if isinstance(face, Sphere)]
    return float(max(widths)) if len(widths) > 1 else 0.0


def _check_clock(region: Region, t: Floats, x: Floats, noise: float, speed: float) -> None:
    """Refuse a start so late that doubles cannot tell the times of a crossing apart."""
    width = _width(region, t, x)
    if width and _crossing(width, noise, speed) < _CLOCK_RESOLUTION * np.abs(t).max():
        raise ValueError(
            f"at a start time (t0 or t) of {np.abs(t).max():.3g}, doubles cannot resolve how "
            "long a path lives; move the origin of time nearer, or use t_max=inf for a steady state"
        )


def _crossing(length: float, noise: float, speed: float) -> float:
    by_noise = length / noise if noise else np.inf
    return min(length / speed if speed else np.inf, by_noise * by_noise)


def _checked_delta(delta: float | None, length: float, finest: float, resolved: bool) -> float:
    if delta is None and resolved:
        return max(_RELATIVE_DELTA * length, finest)
    if delta is not None and (delta := _checks.positive("delta", delta)) >= finest:
        return delta
    raise ValueError(
        f"delta must be at least {finest:.2g}, which is what floating point resolves at "
        f"positions near {finest / _RESOLUTION:.3g}; give a larger delta or move the origin nearer"
    )
