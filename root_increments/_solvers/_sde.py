"""Stochastic differential equations, with bounded random steps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._curve._frame import Frame
from .._domain._domains import Domain, build_region
from .._domain._regions import Intersection
from .._engine._blocks import Runner, block_size
from .._engine._scales import Survey
from .._engine._scheme_mover import SchemeMover, typical_sizes
from .._engine._wave_walker import WaveWalker
from .._process._processes import path_count
from .._scheme._methods import scheme_for
from .._scheme._system import ArraySystem, LoopedSystem
from .._types import Floats, Seed
from ._sde_blocks import Ensemble
from ._sde_result import SDESolution


@_checks.quietly
def solve_sde(
    f: Callable[..., Any],
    G: Callable[..., Any] | Sequence[Callable[..., Any]],
    y0: ArrayLike,
    tspan: ArrayLike,
    *,
    eps: float | Callable[..., Any] | None = None,
    method: str | Callable[..., Any] = "srk",
    calculus: str = "ito",
    domain: Domain | None = None,
    on_boundary: str = "stop",
    n_paths: int | None = None,
    vectorized: bool = False,
    args: Sequence[Any] = (),
    keep_steps: bool = False,
    rng: Seed = None,
    workers: Any = 1,
    progress: bool | None = None,
) -> SDESolution:
    """Solve ``dy = f(y, t) dt + G(y, t) dW`` with steps whose size is known before the draw.

    Parameters
    ----------
    f, G : callable
        ``f(y, t, *args)`` returns shape (d,), and ``G`` shape (d, m). G may also be a list of m
        functions for its columns. If `y0` is a number, they take and may return numbers.
    y0 : number or array_like
        Shape (d,), or (n_paths, d) for a start per path. It may be complex.
    tspan : array_like
        Increasing output times, the first being the start. Steps land on each.
    eps : float or callable, optional
        The bound on ``|dW|`` in a step, or a rule ``eps(y, t)``. By default it adapts to how
        fast f and G change. The weak error is of order ``eps**2``.
    method : str or callable
        "srk", "euler" (Ito), "heun" (Stratonovich), a function ``step(f, G, y, t, dt, dw)`` that
        returns the new y, or one of sdeint's one-step solvers.
    calculus : {"ito", "stratonovich"}
    domain : Domain, optional
        Neither the path nor any stage of a step leaves it.
    on_boundary : {"stop", "reflect"}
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
    scheme = scheme_for(method, calculus, vectorized)
    reflect = _checks.one_of("on_boundary", on_boundary, ("stop", "reflect")) == "reflect"
    if reflect and domain is None:
        raise ValueError("on_boundary='reflect' needs a domain to reflect in")
    if not isinstance(args, tuple | list):
        raise TypeError(f"args must be a tuple, such as (value,); got {args!r:.60}")
    times, start = checked_tspan(tspan), checked_start(y0, most_axes=2)
    starts = np.ascontiguousarray(np.atleast_2d(start).T)
    given = None if n_paths is None else _checks.count("n_paths", n_paths)
    total = path_count({"y0": starts}, given) or 1
    dim, t0 = len(starts), np.full(starts.shape[1], times[0])
    n_bytes = total * (starts.itemsize * len(times) * dim + 24)
    _checks.fits_in_memory(n_bytes, "lower n_paths or ask for fewer times in tspan")

    survey = None if domain is None else _survey(domain, t0, starts, times[-1])
    kind = ArraySystem if vectorized else LoopedSystem
    system = kind(f, G, starts[:, 0], times[0], start.ndim == 0, args)
    duration = float(times[-1] - times[0])
    region, frame = None, Frame(times[0], times[-1], duration, 0.0, 0.0, 0.0, 0)
    if survey:
        frame = survey.frame(partial(typical_sizes, system, t0, starts), None, total)
        region = survey.bound_region(frame)
    mover = SchemeMover(system, scheme, eps, region, frame, duration, reflect, calculus == "ito")
    job = Ensemble(
        WaveWalker(mover, region or Intersection(())), times, system.noise_dim, bool(keep_steps)
    )

    def task(paths: slice) -> Any:
        return paths.stop - paths.start, starts if starts.shape[1] == 1 else starts[:, paths]

    with Runner(job, rng, workers, progress, total) as runner:
        y, exit_time, boundary, steps, *kept = runner.gather(
            total, block_size(dim * system.noise_dim), task
        )
    solution = SDESolution(
        times, y.transpose(2, 0, 1), exit_time, boundary, steps, *map(list, kept)
    )
    return solution if given or start.ndim == 2 else _only_path(solution)


def checked_tspan(tspan: Any) -> Floats:
    times = np.array(_checks.real_array("tspan", tspan))
    if times.ndim != 1 or len(times) < 2:
        raise ValueError(f"tspan must be a sequence of at least two times, got shape {times.shape}")
    if (backwards := np.diff(times) <= 0).any():
        at = backwards.argmax()
        raise ValueError(
            f"tspan must be increasing, but {times[at]:g} is followed by {times[at + 1]:g}"
        )
    return times


def checked_start(y0: Any, most_axes: int) -> Floats:
    """Return y0 as float64 or complex128."""
    start = (
        np.array(y0, np.complex128)
        if np.iscomplexobj(y0)
        else np.array(_checks.real_array("y0", y0))
    )
    if not np.isfinite(start).all():
        raise ValueError("y0 must be finite")
    if start.ndim > most_axes or not start.size:
        raise ValueError(f"y0 must be a number or a vector, got shape {start.shape}")
    return start


def _survey(domain: Domain, t0: Floats, starts: Floats, t_max: float) -> Survey:
    region, dim = build_region(domain, t0[0])
    if dim != len(starts) or np.iscomplexobj(starts):
        raise ValueError(f"domain has dimension {dim}, so y0 must have {dim} real components")
    return Survey(domain, region, "y0", t0, starts, t_max)


def _only_path(ensemble: SDESolution) -> SDESolution:
    per_path = {
        name: values
        for name, values in vars(ensemble).items()
        if name != "t" and values is not None
    }
    firsts = {name: values[0] for name, values in per_path.items()}
    return replace(ensemble, **{name: v if np.ndim(v) else v.item() for name, v in firsts.items()})
