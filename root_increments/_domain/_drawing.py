"""A picture of a region, from its distance on a grid."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._geometry._conditions import reflects
from .._geometry._groups import Group
from .._plotting import axes
from .._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = {False: ("C3", "absorbs"), True: ("C0", "reflects")}


def draw(region: Group, dim: int, t: Floats, ax: Axes | None) -> Axes:
    if dim > 2:
        raise ValueError(f"plot draws one or two dimensions, and this domain has {dim}")
    ax = axes(ax, "x" if dim == 1 else "x[0]", "" if dim == 1 else "x[1]")
    from matplotlib.collections import LineCollection

    lines, gap = _sample(region, t, _window(region, dim, t), 600)
    if dim == 1:
        ax.fill_between(lines[0], 0, gap >= 0, step="mid", color="0.9")
        ax.set(yticks=[], ylim=(0, 1))
        middles = ((lines[0, 1:] + lines[0, :-1]) / 2)[np.diff(gap >= 0)][None]
        segments = np.array([[[x, 0], [x, 1]] for x in middles[0]]).reshape(-1, 2, 2)
    else:
        ax.contourf(*lines, gap.T.clip(-1e300, 1e300), [0, 1e301], colors="0.9")
        ax.set_aspect("equal")
        outlines = [np.zeros((1, 2))]
        if gap.min() < 0 < gap.max():
            outlines = ax.contour(*lines, gap.T, [0], linewidths=0).allsegs[0]
        segments = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in outlines])
        middles = segments.mean(axis=1).T
    if len(segments):
        faces, mirrors = region.nearest(t, middles).face, region.part(reflects).faces()
        bounces = np.any([0 * faces, *(face.owns(faces) for face in mirrors)], axis=0)
        for kind in np.unique(bounces):
            (colour, label), own = _STYLES[kind], list(segments[bounces == kind])
            ax.add_collection(
                LineCollection(own, lw=2, capstyle="round", colors=colour, label=label)
            )
    return ax


def _sample(region: Group, t: Floats, window: Floats, n: int) -> tuple[Floats, Floats]:
    lines = np.linspace(window[0], window[1], n, axis=1)
    grid = np.array(np.meshgrid(*lines, indexing="ij"))
    return lines, region.nearest(t, grid.reshape(len(lines), -1)).gap.reshape(grid.shape[1:])


def _window(region: Group, dim: int, t: Floats) -> Floats:
    """Return the corners of a box round the faces' landmarks, cut down to the domain in it."""
    marks = np.vstack(
        [np.full((1, dim), np.nan), *(face.landmarks(t, dim) for face in region.faces())]
    )
    marks[np.isinf(marks)] = np.nan
    window = np.nan_to_num([np.fmin.reduce(marks), np.fmax.reduce(marks)])
    sizes = window[1] - window[0]
    window += np.outer([-1, 1], np.where(sizes > 0, 0.15 * sizes, sizes.max() / 2 or 1.0))
    lines, gap = _sample(region, t, window, 200)
    for axis, inside in enumerate(np.nonzero(gap > 0) if (gap > 0).any() else ()):
        pad = np.ptp(inside) // 20 + 2
        window[:, axis] = lines[axis, np.clip([inside.min() - pad, inside.max() + pad], 0, 199)]
    return window
