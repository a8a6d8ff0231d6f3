"""Stochastic differential equations, with bounded random steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._callbacks._form import Form, as_rows
from .._callbacks._per_path import agreed_count, per_path_lengths
from .._domain._base import Domain
from .._draw._keyed import path_seeds, run_key
from .._engine._driver._planner import Planner, free_walk
from .._engine._driver._walker import Walk, Walker
from .._engine._recording._dates import Dates
from .._engine._recording._step_log import StepLog
from .._lanes._paths import INSIDE, Paths
from .._process._diffusion import Diffusion
from .._run._blocks import Runner
from .._scheme._system import System
from .._setting._setting import Setting
from .._types import Floats, Function, Seed, Workers
from ._sde_result import SDESolution


@_checks.quietly
def solve_sde(
    f: Function,
    G: Function | Sequence[Function] | ArrayLike,
    y0: ArrayLike,
    tspan: ArrayLike,
    *,
    eps: float | Function | None = None,
    refine: float = 1.0,
    noise: Literal["general", "diagonal"] = "general",
    method: str | Function = "srk",
    calculus: Literal["ito", "stratonovich"] = "ito",
    domain: Domain | None = None,
    on_boundary: Literal["stop", "reflect"] = "stop",
    n_paths: int | None = None,
    vectorized: bool = False,
    args: Sequence[object] = (),
    keep_steps: bool = False,
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> SDESolution:
    """Solve ``dy = f(y, t) dt + G(y, t) dW`` with steps whose size is known before the draw.

    Parameters
    ----------
    f : callable
        ``f(y, t, *args)`` returns shape (d,). If `y0` is a number, it takes and may return numbers.
        It, G and a rule for `eps` may be `numba.njit` functions of one path, which run compiled.
    G : callable, number or array_like
        A function like f that returns shape (d, m), or a list of m functions for its columns. A
        constant is faster: a number or a (d,) vector for independent noises, or a (d, m) matrix.
    y0 : number or array_like
        Shape (d,), or (n_paths, d) for a start per path. It may be complex.
    tspan : array_like
        Increasing output times, the first being the start. Steps land on each. A pulse in f or G
        that lasts under a thousandth of the run may be missed, unless its ends are among them.
    eps : float or callable, optional
        The bound on ``|dW|`` in a step, or a rule ``eps(y, t)``. By default it adapts to how
        fast f and G change. The weak error of "srk" is of order ``eps**4``.
    refine : float
        Every default eps is divided by this. Compare 2 with 1 to check convergence.
    noise : {"general", "diagonal"}
        With "diagonal", G returns what has y's shape, and each component has a noise of its own.
    method : str or callable
        "srk", "euler" (Ito), "heun" (Stratonovich), a function ``step(f, G, y, t, dt, dw)`` that
        returns the new y, or one of sdeint's one-step solvers.
    calculus : {"ito", "stratonovich"}
    domain : Domain, optional
        Neither the path nor any stage of a step leaves it.
    on_boundary : {"stop", "reflect"}
        What the faces that absorb do. Those of a `Reflecting` domain reflect either way.
    n_paths : int, optional
        The size of an ensemble. By default there is one path and no path axis.
    vectorized : bool
        Whether f, G, `eps` and `method` take many paths at once, on the last axis.
    args : tuple
        Further arguments for f and G.
    keep_steps : bool
        Whether to return every step too.
    rng, workers, progress
        As for `first_exit`.

    Examples
    --------
    >>> cir = ri.solve_sde(
    ...     lambda y, t: 0.5 * (0.04 - y), lambda y, t: np.sqrt(y), 0.04, [0, 1], eps=0.2,
    ...     domain=ri.Interval(0), on_boundary="reflect", n_paths=1000, vectorized=True, rng=1,
    ... )
    >>> bool(cir.y.min() >= 0)
    True
    """
    sde = Diffusion(
        f, G, eps=eps, refine=refine, noise=noise, calculus=calculus, method=method, args=args
    )
    reflect = _checks.one_of("on_boundary", on_boundary, ("stop", "reflect")) == "reflect"
    if reflect and domain is None:
        raise ValueError("on_boundary='reflect' needs a domain to reflect in")
    times, start = checked_tspan(tspan), checked_start(y0, most_axes=2)
    starts = np.ascontiguousarray(np.atleast_2d(start).T)
    given = None if n_paths is None else _checks.count("n_paths", n_paths)
    setting = None if domain is None else Setting(domain, sde, times[0], all_reflect=reflect)
    lengths = per_path_lengths(sde._functions) | (setting.build.lengths if setting else {})
    total = agreed_count({"y0": starts.shape[1]} | lengths, given) or 1
    dim, t0 = len(starts), np.full(starts.shape[1], times[0])
    n_bytes = total * (starts.itemsize * len(times) * dim + 24)
    _checks.fits_in_memory(n_bytes, "lower n_paths or ask for fewer times in tspan")

    form = Form(starts[:, 0], times[0], scalar=start.ndim == 0)
    if not setting:
        walk = free_walk(sde, System(sde, form, bool(vectorized)), times, total)
    elif setting.dim != dim or form.is_complex:
        raise ValueError(
            f"domain has dimension {setting.dim}, so y0 must have {setting.dim} real components"
        )
    else:
        planner = Planner(setting, form.scalar, bool(vectorized), times)
        walk, starts = planner.walk("y0", t0, starts, times[-1], None, total)

    def task(paths: slice) -> tuple[slice, Floats]:
        return paths, as_rows(starts if starts.shape[1] == 1 else starts[:, paths])

    job = _Ensemble(walk, run_key(rng), times, form, bool(keep_steps), bool(lengths))
    with Runner(workers, progress, total) as runner:
        size = walk.block_size(dim * max(walk.steps.values_per_component, len(times) // 64))
        y, exit_time, boundary, n_steps, *kept = runner.gather(total, size, task, job)
    solution = SDESolution(
        times, y.transpose(2, 0, 1), exit_time, boundary, n_steps, *map(list, kept)
    )
    return solution if given or lengths or start.ndim == 2 else _only_path(solution)


def checked_tspan(tspan: ArrayLike) -> Floats:
    times = np.array(_checks.real_array("tspan", tspan))
    if times.ndim != 1 or len(times) < 2:
        raise ValueError(f"tspan must be a sequence of at least two times, got shape {times.shape}")
    if (backwards := np.diff(times) <= 0).any():
        at = backwards.argmax()
        raise ValueError(
            f"tspan must be increasing, but {times[at]:g} is followed by {times[at + 1]:g}"
        )
    return times


def checked_start(y0: ArrayLike, most_axes: int) -> NDArray[Any]:
    """Return y0 as float64 or complex128."""
    start = (
        np.array(_checks.plain(y0), np.complex128)
        if np.iscomplexobj(y0)
        else np.array(_checks.real_array("y0", y0))
    )
    if not np.isfinite(start).all():
        raise ValueError("y0 must be finite")
    if start.ndim > most_axes or not start.size:
        raise ValueError(f"y0 must be a number or a vector, got shape {start.shape}")
    return start


@dataclass(frozen=True)
class _Ensemble:
    walk: Walk
    key: int
    tspan: Floats
    form: Form
    keep_steps: bool
    has_per_path_values: bool

    def __call__(self, task: tuple[slice, Floats]) -> tuple[NDArray[np.generic], ...]:
        """Return y as (times, d, paths), exit times, faces, steps and the kept steps."""
        own, y0 = task
        seeds = path_seeds(self.key, [0], [own.start], own.stop - own.start)
        path_index = (
            {"path_index": np.arange(float(own.start), own.stop)}
            if self.has_per_path_values
            else {}
        )
        paths = Paths(seeds, self.tspan[:1], y0, path_index)
        log = StepLog(paths, self.walk.steps.noise_dim) if self.keep_steps else None
        walker = Walker(self.walk, paths, dates := Dates(self.tspan, paths, log))
        walker.advance(self.tspan[-1])
        walker.finish()
        kept = np.empty((3 if log else 0, len(paths)), object)
        for path, (t, y, w) in enumerate(log.by_path() if log else ()):
            kept[0, path], kept[1, path], kept[2, path] = t, self._states(y), w
        exit_time = np.where(paths.face == INSIDE, np.inf, paths.t)
        return self._states(dates.values()), exit_time, paths.face, paths.steps, *kept

    def _states(self, rows: Floats) -> Floats:
        """Turn rows on the second axis into states."""
        return self.form.state(rows.swapaxes(0, 1)).swapaxes(0, 1) if self.form.is_complex else rows


def _only_path(ensemble: SDESolution) -> SDESolution:
    per_path = {
        name: values
        for name, values in vars(ensemble).items()
        if name != "t" and values is not None
    }
    firsts = {name: values[0] for name, values in per_path.items()}
    return replace(ensemble, **{name: v if np.ndim(v) else v.item() for name, v in firsts.items()})
