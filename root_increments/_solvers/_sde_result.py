"""What `solve_sde` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._plotting import axes
from .._types import Floats, Ints, Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_PATHS = 20


@dataclass(frozen=True, eq=False, repr=False)
class SDESolution:
    """The result of `solve_sde`. For an ensemble, each field but `t` has the path axis first.

    Attributes
    ----------
    t : ndarray
        The times asked for.
    y : ndarray, shape (len(t), d) or (n_paths, len(t), d)
        The states at those times. A stopped path keeps its exit value.
    exit_time : float or ndarray
        When the path was stopped; `inf` if it was not.
    boundary : int or ndarray
        The face it stopped on, or -1.
    steps : int or ndarray
        The number of steps it took.
    step_t, step_y, step_w : ndarray, list of ndarrays, or None
        With `keep_steps`: the random times, and the states and the driving Brownian motion at
        them, of shapes (steps + 1,), (steps + 1, d) and (steps + 1, m).

    Examples
    --------
    >>> ri.solve_sde(lambda y, t: -y, lambda y, t: 0.3, 1.0, [0, 1, 2], n_paths=5).y.shape
    (5, 3, 1)
    """

    t: Floats
    y: Floats
    exit_time: Values
    boundary: int | Ints
    steps: int | Ints
    step_t: Floats | list[Floats] | None = None
    step_y: Floats | list[Floats] | None = None
    step_w: Floats | list[Floats] | None = None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each component; for an ensemble, some paths, the mean and the central 90%.

        One path is drawn through every step, if those were kept.
        """
        ax = axes(ax, "t", "real part of y" if np.iscomplexobj(self.y) else "y")
        dim, ensemble = self.y.shape[-1], self.y.ndim == 3
        t, y = (self.t, self.y) if ensemble or self.step_t is None else (self.step_t, self.step_y)
        for i in range(dim):
            values, name = np.asarray(y)[..., i].real, f"y[{i}]" if dim > 1 else "y"
            if not ensemble:
                ax.plot(t, values, lw=1, label=name)
                continue
            (line,) = ax.plot(t, values.mean(axis=0), lw=2, label=f"{name}: mean, central 90%")
            band = np.quantile(values, [0.05, 0.95], axis=0)
            ax.fill_between(t, *band, color=line.get_color(), alpha=0.15, lw=0)
            ax.plot(t, values[:_SHOWN_PATHS].T, color=line.get_color(), alpha=0.3, lw=0.5)
        if (ensemble or dim > 1) and dim <= 8:
            ax.legend()
        return ax

    def __repr__(self) -> str:
        final = np.array2string(
            np.atleast_2d(self.y[..., -1, :]).mean(axis=0), precision=5, threshold=6
        )
        paths = f"{len(self.y):,} paths" if self.y.ndim == 3 else "1 path"
        return (
            f"SDESolution: {paths} at {len(self.t):,} times from {self.t[0]:g} to {self.t[-1]:g}, "
            f"{np.mean(self.steps):,.1f} steps each\n"
            f"  {'mean ' * (self.y.ndim == 3)}final y: {final}"
            f", stopped: {np.mean(np.asarray(self.boundary) >= 0):.2%}"
        )
