"""Monte Carlo estimates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._plotting import axes
from .._types import Ints, Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED_POINTS = 4


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The result of `solve_parabolic` or `solve_heat`: numbers, or arrays over the points.

    Attributes
    ----------
    value, standard_error : float or ndarray
    n_paths : int or ndarray
        The paths run for each point, on all levels. It is an array only if `atol` or `rtol` chose
        it.
    mean_steps : float or ndarray
    t, x : float or ndarray
        The points, broadcast together.
    degrees_of_freedom : float or ndarray
        Those of the standard error. With sorted draws it comes from 16 or more independent groups
        of paths; otherwise this is `inf`.
    bias : float or ndarray
        The estimated size of the bias from `eps` and `layer` that is left in `value`. It is 0 if
        the walk has none, and NaN if it was not estimated, which takes `atol` or `rtol`.

    Examples
    --------
    >>> u = ri.solve_heat(ri.Interval(-1, 1), 1, 0, 0.2, 0, n_paths=100_000, rng=1)
    >>> print(np.round(u.confidence_interval(0.99), 2))
    [0.77 0.77]
    """

    value: Values
    standard_error: Values
    n_paths: int | Ints
    mean_steps: Values
    t: Values
    x: Values
    degrees_of_freedom: Values = np.inf
    bias: Values = np.nan

    def confidence_interval(self, level: float = 0.95) -> tuple[Values, Values]:
        """Return ``(low, high)`` by Student's t, widened on both sides by any estimated `bias`."""
        if not 0 < _checks.real("level", level) < 1:
            raise ValueError(f"level must lie strictly between 0 and 1, got {level}")
        from scipy.special import stdtrit  # slow to import

        half = (
            stdtrit(np.minimum(self.degrees_of_freedom, 1e18), (1 + level) / 2)
            * self.standard_error
        ) + np.nan_to_num(self.bias)
        half = half if np.ndim(half) else float(half)
        return self.value - half, self.value + half

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a curve with its 95% band, or a colour map if two coordinates vary."""
        value = np.ravel(self.value)
        x = np.reshape(self.x, (value.size, -1))
        names = ["t", "x"] if x.shape[1] == 1 else ["t", *(f"x[{i}]" for i in range(x.shape[1]))]
        points = np.c_[np.ravel(self.t), x]
        centred = (points - points.mean(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
        varying = np.flatnonzero(np.ptp(points, axis=0) > 0)
        if len(varying) < 2 or np.linalg.matrix_rank(centred[:, varying], 1e-9) < 2:
            along = varying[0] if len(varying) else 1
            ax, order = axes(ax, names[along], "u"), np.argsort(points[:, along])
            (line,) = ax.plot(points[order, along], value[order], marker=".")
            low, high = (np.ravel(side)[order] for side in self.confidence_interval())
            ax.fill_between(points[order, along], low, high, color=line.get_color(), alpha=0.25)
            return ax
        if len(varying) > 2:
            raise ValueError("plot needs points that vary in at most two of t and the axes of x")
        ax = axes(ax, *(names[i] for i in varying))
        # Cells, not triangles, which would paint over the holes and notches of a shape.
        grids, cells = zip(
            *(np.unique(points[:, i], return_inverse=True) for i in varying), strict=True
        )
        if len(grids[0]) * len(grids[1]) > 8 * value.size:
            drawn: Any = ax.scatter(points[:, varying[0]], points[:, varying[1]], c=value)
        else:
            image = np.full((len(grids[1]), len(grids[0])), np.nan)
            image[cells[1], cells[0]] = value
            drawn = ax.pcolormesh(*grids, image, shading="nearest")
        ax.figure.colorbar(drawn, ax=ax, label="u")
        return ax

    def __repr__(self) -> str:
        work = f"{int(np.max(self.n_paths)):,} paths, {np.mean(self.mean_steps):.1f} steps each"
        if np.any(self.bias > 0):
            work += f"; bias {'up to' if np.ndim(self.bias) else 'about'} {np.max(self.bias):.2g}"
        elif np.isnan(self.bias).any() and "bias" in vars(self):  # an old pickle cannot tell
            work += "; the bias from eps or layer was not estimated: give atol or rtol"
        if np.size(self.value) <= _LISTED_POINTS:
            pairs = zip(np.ravel(self.value), np.ravel(self.standard_error), strict=True)
            listed = ", ".join(f"{value:.6g} +/- {error:.2g}" for value, error in pairs)
            if np.any((self.standard_error == 0) & (self.mean_steps > 0)):
                work += "; +/- 0 says only that all samples were equal"
            return f"Estimate: {listed} ({work})"
        return (
            f"Estimate at {np.size(self.value):,} points: from {np.min(self.value):.6g} to "
            f"{np.max(self.value):.6g}, standard error up to {np.max(self.standard_error):.2g} "
            f"({work})"
        )
