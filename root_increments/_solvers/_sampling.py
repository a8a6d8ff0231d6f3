"""Rounds of Feynman-Kac samples at each point, until the count or the tolerance is met."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from .._callbacks import Callback, state_argument
from .._draw._keyed import run_key
from .._engine._walk import Setting
from .._lanes._paths import Parameters, select
from .._process._processes import path_count
from .._run._blocks import MOST_PATHS, Block, Runner
from .._types import Floats, Ints, Seed, Workers
from ._estimate import Estimate, Sums
from ._feynman_kac import FeynmanKac, SwingTooSmallError, Task, Terms

_FIRST_ROUND = 2048
_DEFAULT_CAP = 10**8
_PILOT_PATHS = 512
# Discounting at rate c leaves less than 1e-19 after this many times 1 / c.
_DISCOUNT_HORIZON = 45.0


def term(
    name: str, value: object, arguments: str = "t, x", backwards: bool = False
) -> float | Callback:
    if callable(value):
        return Callback(name, value, backwards=backwards, arguments=arguments)
    return 0.0 if value is None and name in ("source", "potential") else _checks.real(name, value)


@dataclass(frozen=True)
class Options:
    atol: float | None
    rtol: float | None
    n_paths: int | None
    delta: float | None
    rng: Seed
    workers: Workers
    progress: bool | None


def estimate(
    setting: Setting,
    terms: Terms,
    times: Floats,
    x: Any,
    t_max: float,
    options: Options,
) -> Estimate:
    potential = terms.potential
    dim, points = setting.dim, setting.points("x", x)
    try:
        shape = np.broadcast_shapes(times.shape, points.shape[:-1])
    except ValueError:
        raise ValueError(
            f"t of shape {times.shape} and x of shape {np.shape(x)} do not broadcast"
        ) from None
    t = np.broadcast_to(times, shape).flatten()
    places = np.array(np.broadcast_to(points, (*shape, dim)).reshape(-1, dim).T, order="C")
    tolerance = _tolerance(options)
    given = None if options.n_paths is None else _checks.count("n_paths", options.n_paths)
    cap = path_count(setting.parameters, given) or (_DEFAULT_CAP if tolerance else None)
    if cap is None:
        raise TypeError("n_paths is missing; say how many paths to run, or give atol or rtol")
    cap = min(cap, MOST_PATHS) if tolerance else cap
    if tolerance and path_count(setting.parameters):
        raise ValueError(
            "atol and rtol would use only some of the per-path parameters; leave them out"
        )

    endless = t_max == np.inf
    if endless and not isinstance(potential, Callback) and potential > 0:
        t_max = t.max() + _DISCOUNT_HORIZON / potential
    walk, starts = setting.walk("x", t, places, t_max, options.delta, cap * len(t))
    job, size = FeynmanKac(walk, run_key(options.rng), terms, endless), walk.block_size(dim)
    if isinstance(potential, Callback):
        potential.starting_at(t.min(), state_argument(starts[:, [t.argmin()]]))
        pilot = np.arange(_PILOT_PATHS) * len(t) // _PILOT_PATHS
        parameters = select(
            setting.parameters, np.arange(_PILOT_PATHS) * min(cap, 1 << 40) // _PILOT_PATHS
        )
        job = job.with_measured_swing(t[pilot], starts[:, pilot], parameters)

    while True:
        sums = Sums(len(t))
        first = min(cap, _FIRST_ROUND) if tolerance else cap
        try:
            with Runner(job, options.workers, options.progress, first * len(t)) as runner:
                wanted = np.full(len(t), first)
                while wanted.any():
                    for block, result in runner.run(
                        _blocks(t, starts, sums.count.copy(), wanted, size, setting.parameters)
                    ):
                        sums.add(block.task.points, block.task.repeats, *result)
                    if not tolerance:
                        break
                    wanted = _next_round(sums, cap, *tolerance)
                    likely = np.minimum(sums.count * _shortfall(sums, *tolerance), cap)
                    runner.progress.total = int(np.maximum(likely, sums.count + wanted).sum())
            break
        except SwingTooSmallError as error:
            job = replace(job, swing=max(error.args[0], 2 * job.swing))
    if tolerance and (missed := _unmet(sums, *tolerance)).any():
        warnings.warn(
            f"n_paths = {cap:,} ran out before atol and rtol were met at {missed.sum()} of "
            f"{len(t)} points; the standard error is up to {sums.standard_error[missed].max():.2g}",
            RuntimeWarning,
            stacklevel=4,
        )

    def shaped(values: Floats | Ints) -> Any:
        return values.reshape(shape) if shape else values.item()

    where = shaped(places[0]) if dim == 1 else places.T.reshape(*shape, dim)
    counts = shaped(sums.count) if tolerance else cap
    errors, steps = sums.standard_error, sums.steps / sums.count
    return Estimate(shaped(sums.mean), shaped(errors), counts, shaped(steps), shaped(t), where)


def _tolerance(options: Options) -> tuple[float, float] | None:
    if options.atol is None and options.rtol is None:
        return None
    atol = _checks.non_negative("atol", options.atol or 0.0)
    rtol = _checks.non_negative("rtol", options.rtol or 0.0)
    if atol + rtol == 0:
        raise ValueError("atol or rtol must be positive")
    return atol, rtol


def _unmet(sums: Sums, atol: float, rtol: float) -> Any:
    allowed = atol + rtol * np.abs(sums.mean)
    # Samples that are all equal may only have missed a rare event. Go on until one sample that
    # differed by 1, or by the value itself, would have been within the tolerance.
    surprise = np.where(sums.mean == 0, 1.0, np.minimum(np.abs(sums.mean), 1.0))
    unseen = (sums.deviation == 0) & (sums.steps > 0) & (allowed * sums.count < surprise)
    return (sums.standard_error > allowed) | unseen


def _shortfall(sums: Sums, atol: float, rtol: float) -> Floats:
    """Return how many times its count each point's variance asks for."""
    allowed = np.maximum(atol + rtol * np.abs(sums.mean), 1e-150)
    return np.minimum((sums.standard_error / allowed) ** 2, 1e100)


def _next_round(sums: Sums, cap: int, atol: float, rtol: float) -> Ints:
    """Return the paths to add at each point, from 1/8 to 4 times its count."""
    growth = np.where(sums.deviation > 0, 1.05 * _shortfall(sums, atol, rtol) - 1, 4.0)
    # Rounded up to a few values, so that points with like needs can share a block.
    more = 2 ** (np.ceil(4 * np.log2(sums.count * np.clip(growth, 0.125, 4.0))) / 4)
    return np.where(_unmet(sums, atol, rtol), np.minimum(more, cap - sums.count), 0).astype(
        np.int64
    )


def _blocks(
    t: Floats, x: Floats, done: Ints, wanted: Ints, size: int, parameters: Parameters
) -> Iterator[Block]:
    for count in map(int, np.unique(wanted[wanted > 0])):
        points = np.flatnonzero(wanted == count)
        together = max(size // count, 1)
        for first_point in range(0, len(points), together):
            chosen = points[first_point : first_point + together]
            for first in range(0, count, size):
                repeats = min(size, count - first)
                own = select(parameters, slice(first, first + repeats))
                task = Task(chosen, t[chosen], x[:, chosen], done[chosen] + first, repeats, own)
                yield Block(len(chosen) * repeats, task, None)
