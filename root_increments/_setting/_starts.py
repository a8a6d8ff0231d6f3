"""Checking that the starts lie in the domain, and forgiving rounding on its boundary."""

from itertools import islice

import numpy as np

from .._callbacks._per_path import PathIndex, among
from .._domain._base import Build, Domain
from .._geometry._groups import Group
from .._process._motion import norm
from .._scales._rounding import ROUNDING, just_after
from .._types import Floats

# Offsets along a ray, from half the gap to the end of what doubles resolve.
_DOUBLINGS = 2.0 ** np.arange(-1.0, 60.0, 0.5)


def checked_starts(
    domain: Domain,
    build: Build,
    region: Group,
    name: str,
    t: Floats,
    x: Floats,
    path_index: PathIndex,
) -> Floats:
    """Return the starts, with those that rounding put outside moved onto the boundary."""
    gap = region.nearest(t, x, path_index=path_index).gap
    if gap.min() >= 0:
        return x
    outside = np.flatnonzero(gap < 0)
    times, points, gap, path_index = (
        t[outside],
        x[:, outside],
        gap[outside],
        among(path_index, outside),
    )
    # A wall is read just after t, by when it has moved a little.
    moved = np.nan_to_num(
        np.abs(region.nearest(just_after(times), points, path_index=path_index).gap - gap),
        posinf=0.0,
    )
    size, across = norm(points), width(region, times, points, path_index) or np.inf
    rounded = np.maximum(
        norm(_rounding(points)), 1e-6 * np.minimum(size, across) * (across < np.inf)
    )
    allowed = np.minimum(rounded, np.minimum(1e-3 * size, 1e-2 * across))
    if (refused := -gap > allowed + 4 * (moved + ROUNDING * np.abs(x).max()) + 1e-100).any():
        domain._check_at(build, times, path_index)
        when = times[refused.argmax()] * (-1 if build.backwards else 1) + 0
        whose = "" if path_index is None else f" on path {path_index[refused.argmax()]}"
        raise ValueError(
            f"{name} = {np.squeeze(points[:, refused.argmax()])} lies outside the domain at "
            f"t = {when:g}{whose}; give only points inside it or on its boundary"
        )
    for attempt in range(8):  # at a corner there is more than one face to get behind
        gap, _, normal = region.nearest(times, points, normals=True, path_index=path_index)
        points = points + np.where(gap < 0, gap - attempt * ROUNDING / 4 * size, 0.0) * normal
    x = x.copy()
    x[:, outside] = points
    return x


def _rounding(x: Floats) -> Floats:
    """Return how far each number may be off, if it looks like a float32, or like six digits."""
    digit = 10.0 ** (np.floor(np.log10(np.abs(x) + 1e-300)) - 5)
    error = np.where(x.astype(np.float32) == x, 2.0**-21 * np.abs(x), 0.0)
    for unit in (digit, 1e-6):
        on_grid = np.abs(x / unit - np.round(x / unit)) < 1e-9 + ROUNDING * np.abs(x / unit)
        error = np.maximum(error, on_grid * 0.5001 * unit)
    return error


def width(region: Group, t: Floats, x: Floats, path_index: PathIndex) -> float:
    """Return how wide the domain is around the points, or 0 if it has only one flat face."""
    widths = []
    for face in region.faces():
        size = face.size_at(t, path_index)
        widths.append(min(np.abs(face.nearest(t, x, path_index=path_index).gap).max(), size))
        widths += [size] if size < np.inf else []
    return float(max(widths)) if len(widths) > 1 else 0.0


def ray_inwards(
    region: Group, t: Floats, x: Floats, path_index: PathIndex
) -> tuple[Floats, Floats, bool]:
    """Go straight away from the nearest wall, for as long as the distance to the boundary grows.

    Return those distances, their points (d, k), and whether the way came to an end.
    """
    gap, _, normal = region.nearest(t, x, normals=True, path_index=path_index)
    if not abs(gap.item()) < np.inf:
        return gap[:0], x[:, :0], True
    points = x - max(gap.item(), ROUNDING * np.abs(x).max(), 1e-100) * _DOUBLINGS * normal
    gaps = region.nearest(t, points, lenient=True, path_index=path_index).gap
    (turns,) = (~(gaps[1:] > gaps[:-1])).nonzero()
    count = turns[0] + 1 if turns.size else len(gaps)
    return gaps[:count], points[:, :count], bool(turns.size)


def thickness(region: Group, t: Floats, x: Floats, path_index: PathIndex) -> float:
    """Return the least distance between two faces that look at each other across a point."""
    found = [
        face.nearest(t, x, normals=True, path_index=path_index)
        for face in islice(region.faces(), 2048)
    ]
    gaps, normals = np.hstack([f.gap for f in found]), np.hstack([f.normal for f in found])
    across = np.where(gaps >= 0, gaps, np.inf) + np.where(gaps >= 0, gaps, np.inf)[:, None]
    return float(across.min(where=(normals.T @ normals < -0.99) & (across > 0), initial=np.inf))
