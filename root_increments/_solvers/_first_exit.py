"""First-passage times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._domain._base import Domain, as_points
from .._draw._array_rqmc import largest_group
from .._draw._keyed import path_seeds, run_key
from .._engine._driver._planner import Planner
from .._engine._driver._walker import Walk, Walker
from .._engine._recording._dates import Dates
from .._lanes._paths import Parameters, Paths, select
from .._lanes._rows import NO_ROW
from .._medium._medium import Medium
from .._plotting import axes
from .._process._processes import Process
from .._run._blocks import Runner
from .._scales._rounding import ROUNDING
from .._setting._setting import Setting
from .._types import Floats, Ints, Seed, Workers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED_FACES = 8


@dataclass(frozen=True, eq=False, repr=False)
class ExitSamples:
    """The result of `first_exit`, with one entry per path.

    Attributes
    ----------
    time : ndarray
        When the path exited; `t_max` if it did not.
    position : ndarray, shape (n_paths,) or (n_paths, d)
        Where it was then. A path that drifts away for ever has an infinite time and position.
    boundary : ndarray of int
        The face it left by (0 lower, 1 upper), or -1 if it is still inside.
    steps : ndarray of int
        The number of steps it took.
    observed : ndarray or None, shape (n_paths, len(t_eval)) or (n_paths, len(t_eval), d)
        Its position at each time of `t_eval`. It keeps its last position once it has ended, and has
        NaN before its own `t0`.

    Examples
    --------
    >>> exits = ri.first_exit(ri.Interval(-1, 1), 0, n_paths=1000, rng=1)
    >>> upper_times = exits.time[exits.boundary == 1]
    """

    time: Floats
    position: Floats
    boundary: Ints
    steps: Ints
    observed: Floats | None = None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the density of the exit time through each face, and return the axes.

        A heavy tail gets logarithmic axes.
        """
        ax = axes(ax, "exit time", "density")
        exited = self.boundary >= 0
        if not exited.any():
            ax.text(0.5, 0.5, "no path has exited", ha="center", transform=ax.transAxes)
            return ax
        times = self.time[exited]
        first, middle, last = np.quantile(times, [0, 0.5, 0.995])
        bins = np.histogram_bin_edges(times, 80, (first, last))
        if first > 0 and last > 100 * middle:
            bins = np.geomspace(first, last, 61)
            ax.set(xscale="log", yscale="log")
        faces = np.unique(self.boundary[exited])
        for face in faces:
            counts = np.histogram(self.time[self.boundary == face], bins)[0]
            ax.stairs(counts / len(self.time) / np.diff(bins), bins, label=f"boundary {face}")
        if len(faces) <= _LISTED_FACES:
            ax.legend()
        return ax

    def __repr__(self) -> str:
        faces, counts = np.unique(self.boundary, return_counts=True)
        lines = [f"ExitSamples: {len(self.time):,} paths, {self.steps.mean():.1f} steps each"]
        for i in np.sort(np.argsort(-counts)[:_LISTED_FACES]):
            share = f"{counts[i] / len(self.time):.2%}"
            mean = self.time[self.boundary == faces[i]].mean()
            exits = f"boundary {faces[i]}: {share}, mean time {mean:.5g}"
            lines.append(f"  still inside: {share}" if faces[i] < 0 else f"  {exits}")
        if len(faces) > _LISTED_FACES:
            lines.append(f"  and {len(faces) - _LISTED_FACES} more faces")
        return "\n".join(lines)


@_checks.quietly
def first_exit(
    domain: Domain,
    x0: ArrayLike,
    *,
    t0: ArrayLike = 0.0,
    t_max: ArrayLike = np.inf,
    t_eval: ArrayLike | None = None,
    process: Process | Medium | None = None,
    n_paths: int | None = None,
    delta: float | None = None,
    qmc: bool = False,
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> ExitSamples:
    """Sample when and where a process first leaves a domain.

    Parameters
    ----------
    domain : Domain
        An `Interval`, `Ball`, `Box`, `Polygon`, `Mesh` or another shape, or a combination.
    x0, t0 : float or array_like
        The start: one for all paths, or one per path. Components go on the last axis of `x0`.
    t_max : float or array_like
        The horizon, or one per path. Paths still inside land exactly on it.
    t_eval : array_like, optional
        Times at which to record every path, as `observed`. The walls are watched in between.
    process : Brownian, GeometricBrownian, OrnsteinUhlenbeck, Diffusion or Medium, optional
        Standard Brownian motion by default.
    n_paths : int
        It can be left out if an array with one value per path gives it.
    delta : float, optional
        A path exits once it is this near the boundary, which biases results by O(delta). The
        default is 1e-6 of the distance from the start to the boundary, or of a shorter length
        that the problem has.
    qmc : bool
        Whether to use sorted quasi-random draws. Each path keeps its exact law, and together they
        fill it far more evenly. They are then not independent, so ``std / sqrt(n)`` overstates the
        error of a mean.
    rng : Generator or seed, optional
    workers : int, Executor or dask.distributed.Client
        A number of threads (-1 for all cores) or a place to run. It never changes the result.
    progress : bool, optional
        By default, a long run shows a bar on a terminal or in a notebook.

    Examples
    --------
    >>> exits = ri.first_exit(ri.Interval(-1, 1), 0.0, n_paths=100_000, rng=1)
    >>> print(exits.time.mean().round(1))
    1.0
    """
    t, horizon = _times_by_path("t0", t0, True), _times_by_path("t_max", t_max, False)
    setting = Setting(domain, process, _checks.extremes(t)[0])
    dim, points = setting.dim, as_points("x0", x0, setting.dim)
    if points.ndim > 2 and points.shape[1:] != (1, 1):
        raise ValueError(f"x0 must be one point or one per path, got shape {np.shape(x0)}")
    starts = {"x0": points.reshape(-1, dim).T, "t0": t, "t_max": horizon}
    given = None if n_paths is None else _checks.count("n_paths", n_paths)
    total = setting.path_count(given, **{name: v.shape[-1] for name, v in starts.items()})
    if total is None:
        raise TypeError("n_paths is missing; say how many paths to run")
    if len(horizon) > 1 and (early := horizon < t).any():
        raise ValueError(f"t_max lies before t0 for path {early.argmax()}; raise t_max")
    latest = _checks.extremes(horizon)[1]
    dates, order = _checked_dates(t_eval, t.min(), latest) if t_eval is not None else (None, None)
    n_values = 3 + dim * (1 + (0 if order is None else len(order)))
    _checks.fits_in_memory(8 * total * n_values, "lower n_paths, or average with solve_parabolic")
    planner = Planner(setting, dates=NO_ROW if dates is None else dates)
    walk, starts["x0"] = planner.walk("x0", t, starts["x0"], latest, delta, total)

    def task(paths: slice) -> tuple[slice, Parameters, Parameters]:
        return paths, select(starts, paths), select(setting.parameters, paths)

    size = walk.block_size(dim * (1 if dates is None else len(dates) // 16 + 1))
    if _checks.flag("qmc", qmc):  # equally large groups, each a block
        size = -(-total // -(-total // largest_group(dim)))
    job = partial(_run_block, walk, run_key(rng), qmc, dates)
    with Runner(workers, progress, total) as runner:
        time, position, boundary, steps, *record = runner.gather(total, size, task, job)
    observed = None
    if order is not None:
        values = record[0] if np.all(np.diff(order) > 0) else record[0][order]
        observed = values[:, 0].T if dim == 1 else values.transpose(2, 0, 1)
    return ExitSamples(time, position[0] if dim == 1 else position.T, boundary, steps, observed)


def _times_by_path(name: str, value: ArrayLike, finite: bool) -> Floats:
    times = np.atleast_1d(_checks.real_array(name, value, finite=finite))
    if times.ndim > 1 or not times.size:
        raise ValueError(
            f"{name} must be a number or have one value per path, got shape {times.shape}"
        )
    return times


def _checked_dates(t_eval: ArrayLike, t0: float, t_max: float) -> tuple[Floats, Ints]:
    """Return the distinct dates in order, and the place of each given one among them."""
    dates = np.atleast_1d(_checks.real_array("t_eval", t_eval))
    if dates.ndim > 1 or not dates.size:
        raise ValueError(f"t_eval must be a sequence of times, got shape {dates.shape}")
    # A grid made by sums may overshoot its end, and so may one that was rounded to float32.
    single = (dates.astype(np.float32) == dates).all() or float(np.float32(t_max)) == t_max
    slack = 4 * (2.0**-23 if single else ROUNDING) * np.abs(dates).max()
    if dates.min() < t0 - slack or dates.max() > t_max + slack:
        raise ValueError(
            f"t_eval must lie from t0 = {t0:.9g} to t_max = {t_max:.9g}, and runs from "
            f"{dates.min():.9g} to {dates.max():.9g}"
        )
    return np.unique(dates.clip(t0, t_max), return_inverse=True)


def _run_block(
    walk: Walk,
    key: int,
    qmc: bool,
    times: Floats | None,
    task: tuple[slice, Parameters, Parameters],
) -> tuple[Floats | Ints, ...]:
    own, starts, parameters = task
    seeds = path_seeds(key, [0], [own.start], own.stop - own.start)
    paths = Paths(seeds, starts["t0"], starts["x0"], parameters)
    dates = None if times is None else Dates(times, paths)
    walker = Walker(walk, paths, dates, np.array([0, len(paths)]) if qmc else None)
    walker.advance(starts["t_max"])
    walker.finish()
    record = [dates.values(walk.in_logs)] if dates else []
    return paths.t, paths.x, paths.face, paths.steps, *record
