"""First-passage times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._domain._base import Domain, as_points
from .._draw._keyed import path_seeds, run_key
from .._engine._setting import Setting
from .._engine._sorting import largest_group
from .._engine._walk import Walk, Walker
from .._lanes._paths import Parameters, Paths, select
from .._plotting import axes
from .._process._processes import Process, path_count
from .._run._blocks import Runner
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
    """

    time: Floats
    position: Floats
    boundary: Ints
    steps: Ints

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
    t_max: float = np.inf,
    process: Process | None = None,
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
        An `Interval`, `Ball`, `Box`, `HalfSpace`, `Implicit` or a combination.
    x0, t0 : float or array_like
        The start: one for all paths, or one per path. Components go on the last axis of `x0`.
    t_max : float
        The horizon. Paths still inside land exactly on it.
    process : Brownian, GeometricBrownian, OrnsteinUhlenbeck or Diffusion, optional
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
    t = np.atleast_1d(_checks.real_array("t0", t0))
    if t.ndim > 1 or not t.size:
        raise ValueError(f"t0 must be a number or have one value per path, got shape {t.shape}")
    setting = Setting(domain, process, _checks.extremes(t)[0])
    dim, points = setting.dim, as_points("x0", x0, setting.dim)
    if points.ndim > 2 and points.shape[1:] != (1, 1):
        raise ValueError(f"x0 must be one point or one per path, got shape {np.shape(x0)}")
    starts = {"x0": points.reshape(-1, dim).T, "t0": t}
    given = None if n_paths is None else _checks.count("n_paths", n_paths)
    total = path_count(starts | setting.parameters, given)
    if total is None:
        raise TypeError("n_paths is missing; say how many paths to run")
    _checks.fits_in_memory(8 * total * (3 + dim), "lower n_paths, or average with solve_parabolic")
    horizon = _checks.real("t_max", t_max, finite=False)
    walk, starts["x0"] = setting.walk("x0", t, starts["x0"], horizon, delta, total)

    def task(paths: slice) -> tuple[slice, Parameters, Parameters]:
        return paths, select(starts, paths), select(setting.parameters, paths)

    size = walk.block_size(dim)
    if _checks.flag("qmc", qmc):  # equally large groups, each a block
        size = -(-total // -(-total // largest_group(dim)))
    job = partial(_run_block, walk, run_key(rng), qmc)
    with Runner(workers, progress, total) as runner:
        time, position, boundary, steps = runner.gather(total, size, task, job)
    return ExitSamples(time, position[0] if dim == 1 else position.T, boundary, steps)


def _run_block(
    walk: Walk, key: int, qmc: bool, task: tuple[slice, Parameters, Parameters]
) -> tuple[Floats, Floats, Ints, Ints]:
    own, starts, parameters = task
    seeds = path_seeds(key, [0], [own.start], own.stop - own.start)
    paths = Paths(seeds, starts["t0"], starts["x0"], parameters)
    walker = Walker(walk, paths, groups=np.array([0, len(paths)]) if qmc else None)
    walker.advance(walk.frame.t_max)
    walker.finish()
    return paths.t, paths.x, paths.face, paths.steps
