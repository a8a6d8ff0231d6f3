"""Arguments, shapes and dispatch for `RootGenerator.increments`."""

import math
import operator
from typing import Any

import numpy as np
from numpy.random import Generator

from .. import _checks
from .._barrier._base import Barrier, Increments
from .._barrier._radial import RadialBarrier, ball_barrier, checked_dim
from .._barrier._table import SMALLEST_GAP
from .._types import Floats
from ._bulk import FLOAT32_SHRINK, fill_uniform
from ._fill import fill_ball_from_uniforms, fill_ball_steps

_CHUNK = 1 << 14  # uniforms stay in the cache between the draw and the transform
# A float between these needs no further check as an eps.
SAFE_EPS_LOW, SAFE_EPS_HIGH = 1e-150, 1e150
_RANGES = {
    np.dtype(kind): (float(np.finfo(kind).tiny), float(np.finfo(kind).max))
    for kind in (np.float64, np.float32)
}


def checked_eps(eps: Any, max_time: float = 1.0, dtype: Any = np.float64) -> Floats:
    """Return `eps` as an array, if every step's time is a positive number of this dtype."""
    array = _checks.positive_array("eps", eps)
    if array.size:
        tiny, huge = _RANGES[np.dtype(dtype)]
        low, high = tiny**0.5, (huge / max(max_time, 1.0)) ** 0.5
        least, most = _checks.extremes(array)
        if least < low or most > high:
            raise ValueError(
                f"eps must lie between {low:.2g} and {high:.2g}, or its square under- or "
                f"overflows {np.dtype(dtype)}; rescale the problem"
            )
    return array


def draw_increments(
    rng: Generator, eps: Any, size: Any, dim: Any, max_dt: Any, barrier: Any, dtype: Any, out: Any
) -> Increments:
    barrier, tail = _barrier_and_axes(barrier, dim)
    dtype = _checked_dtype(dtype)
    longest = barrier.max_time if barrier.max_time < np.inf else 1.0
    eps = checked_eps(eps, longest, dtype)
    limit = None if max_dt is None else _checked_limit(max_dt, barrier, dtype)
    shape = _shape(size, out, eps, limit)
    if out is None:
        dt, dw = _allocate(shape, tail, dtype)
    else:
        dt, dw = _checked_out(out, shape, tail, dtype)

    # An argument may also be an output, as in increments(dw, out=(dt, dw)).
    eps = _flat(eps, shape, copy=out is not None)
    flat_dt, flat_dw = dt.reshape(-1), dw.reshape(dt.size, barrier.dim)
    if dt.size and limit is None and barrier is ball_barrier(1):
        fill_uniform(rng.bit_generator, eps, flat_dt, dw.reshape(-1))
    elif dt.size:
        limit = np.array([np.inf]) if limit is None else _flat(limit, shape, copy=out is not None)
        _fill_general(rng, barrier, eps, limit, flat_dt, flat_dw)
    if out is None and size is None and not shape:
        return Increments(_scalar(dt), dw if tail else _scalar(dw))
    return Increments(dt, dw) if out is None else Increments(*out)


def draw_plain(rng: Generator, eps: float, n: int) -> Increments:
    """Draw as `draw_increments` would with its other defaults, for arguments known to be good."""
    both = np.empty(2 * n)  # as `_allocate`, whose shapes would add 5% to a call of 1e4 steps
    dt, dw = both[:n], both[n:]
    fill_uniform(rng.bit_generator, np.array([eps], np.float64), dt, dw)
    return Increments(dt, dw)


def _scalar(value: Floats) -> Any:
    return float(value) if value.dtype == np.float64 else value[()]


def _barrier_and_axes(barrier: Any, dim: Any) -> tuple[Barrier, tuple[int, ...]]:
    if barrier is None:
        dim = None if dim is None else checked_dim(dim)
        return ball_barrier(dim or 1), () if dim is None else (dim,)
    if not isinstance(barrier, Barrier):
        raise TypeError(f"barrier must be a Barrier, as from solve_barrier; got {barrier!r:.60}")
    if dim is not None and checked_dim(dim) != barrier.dim:
        raise ValueError(f"dim is {dim} but barrier has dim {barrier.dim}; leave dim out")
    barrier._require_sampling()
    return barrier, () if dim is None and barrier.dim == 1 else (barrier.dim,)


def _checked_dtype(dtype: Any) -> Any:
    try:
        if np.dtype(dtype) in _RANGES:
            return np.dtype(dtype)
    except TypeError:
        pass
    raise TypeError(f"dtype must be float64 or float32, got {dtype!r}")


def _checked_limit(max_dt: Any, barrier: Barrier, dtype: Any) -> Floats:
    if barrier.max_time + barrier.support[1] - barrier.support[0] == np.inf:
        raise ValueError(
            "max_dt needs a bounded barrier, and this one's support or max_time is unbounded; "
            "leave max_dt out, or use a bounded law without gaps"
        )
    limit = _checks.real_array("max_dt", max_dt, finite=False)
    if dtype == np.float32:
        rounded = np.minimum(limit, np.finfo(dtype).max).astype(dtype)
        limit = np.where(rounded > limit, np.nextafter(rounded, dtype.type(0)), rounded)
    if limit.size and _checks.extremes(limit)[0] <= 0:
        raise ValueError(
            f"max_dt must be positive in {dtype}, got {limit.min()}; draw only for the paths "
            "that have time left"
        )
    return limit.astype(np.float64, copy=False)


def _shape(size: Any, out: Any, eps: Floats, limit: Floats | None) -> tuple[int, ...]:
    if out is not None and not (
        isinstance(out, tuple | list)
        and len(out) == 2
        and all(isinstance(a, np.ndarray) for a in out)
    ):
        raise TypeError("out must be a pair of arrays (dt, dw)")
    if size is not None:
        try:
            shape = tuple(
                map(operator.index, [size] if type(size) is int or not np.iterable(size) else size)
            )
        except TypeError:
            raise TypeError(f"size must be an integer or a tuple of them, got {size!r}") from None
        if any(length < 0 for length in shape):
            raise ValueError(f"size must not be negative, got {size!r}")
    elif out is not None:
        shape = out[0].shape
    else:
        shape = ()
    given = {"eps": eps.shape} | ({} if limit is None else {"max_dt": limit.shape})
    if not any(given.values()):
        return shape
    try:
        common = np.broadcast_shapes(shape, *given.values())
        if common == shape or (size is None and out is None):
            return common
    except ValueError:
        pass
    wanted = f" to size {shape}" if size is not None or out is not None else " together"
    raise ValueError(f"the shapes {given} do not broadcast{wanted}")


def _allocate(shape: tuple[int, ...], tail: tuple[int, ...], dtype: Any) -> tuple[Floats, Floats]:
    # One allocation, because the allocator hands two large ones back to the system each time.
    n = math.prod(shape)
    both = np.empty(n * (1 + (tail[0] if tail else 1)), dtype)
    return both[:n].reshape(shape), both[n:].reshape(shape + tail)


def _checked_out(
    out: Any, shape: tuple[int, ...], tail: tuple[int, ...], dtype: Any
) -> tuple[Floats, Floats]:
    for array, wanted in zip(out, (shape, shape + tail), strict=True):
        if array.dtype != dtype:
            raise TypeError(f"out has dtype {array.dtype} but dtype is {dtype}; make them agree")
        if np.ma.is_masked(array):
            raise ValueError("out has masked entries, which would hide steps; give plain arrays")
        if array.shape != wanted:
            raise ValueError(f"out must have the shapes {shape} and {shape + tail}, as size asks")
        if not (array.flags.c_contiguous and array.flags.writeable and array.flags.aligned):
            raise ValueError("out must hold C-contiguous, writeable arrays")
    if np.shares_memory(*out):
        raise ValueError("out must hold two arrays that do not overlap")
    # A subclass such as np.matrix may not reshape as the kernels need.
    return np.asarray(out[0]), np.asarray(out[1])


def _flat(values: Floats, shape: tuple[int, ...], copy: bool) -> Floats:
    if values.size > 1 and values.shape != shape:
        return np.broadcast_to(values, shape).flatten()
    return values.flatten() if copy or not values.flags.writeable else values.ravel()


def _fill_general(
    rng: Generator, barrier: Barrier, eps: Floats, limit: Floats, dt: Floats, dw: Floats
) -> None:
    exact_dt, exact_dw = (
        (dt, dw) if dt.dtype == np.float64 else (np.empty(dt.shape), np.empty(dw.shape))
    )
    if isinstance(barrier, RadialBarrier) and barrier._alpha == barrier.dim:
        _fill_ball(rng, barrier, eps, limit, exact_dt, exact_dw)
    else:
        _fill_by_quantile(rng, barrier, eps, limit, exact_dt, exact_dw)
    if dt.dtype == np.float32:
        dt[:] = np.where(exact_dt == limit, exact_dt, exact_dt * FLOAT32_SHRINK)
        dw[:] = exact_dw * FLOAT32_SHRINK
        np.maximum(dt, np.finfo(np.float32).smallest_subnormal, out=dt)


def _fill_ball(
    rng: Generator, ball: RadialBarrier, eps: Floats, limit: Floats, dt: Floats, dw: Floats
) -> None:
    done = 0
    by_rejection = ball.dim in (2, 3) and limit.size == 1 and limit[0] == np.inf
    while by_rejection and len(dt) - done > _CHUNK // 64:
        uniforms = rng.random((min(len(dt) - done, _CHUNK // 2), ball.dim))
        sizes = eps[done:] if eps.size > 1 else eps
        kept = fill_ball_from_uniforms(uniforms, ball._table, sizes, dt[done:], dw[done:])
        done, by_rejection = done + kept, kept > 0
    fill_ball_steps(rng, eps[done:] if eps.size > 1 else eps, limit, dt[done:], dw[done:])


def _fill_by_quantile(
    rng: Generator, barrier: Barrier, eps: Floats, limit: Floats, dt: Floats, dw: Floats
) -> None:
    """Sample the barrier's own law; a step that might overrun lands by uniform steps instead."""
    u = np.clip(rng.random(dt.size), SMALLEST_GAP / 2, 1 - SMALLEST_GAP)
    unit_dt, unit_dw = barrier._quantile(u)
    dt[:], dw[:, 0] = eps * eps * unit_dt, eps * unit_dw
    late = np.flatnonzero(np.broadcast_to(eps * eps * barrier.max_time > limit, dt.shape))
    if late.size:
        tube = np.broadcast_to(eps * barrier._inner_radius(), dt.shape)[late]
        left = np.broadcast_to(limit, dt.shape)[late]
        dt[late], dw[late] = _land_in_tube(rng, tube, left)


def _land_in_tube(rng: Generator, tube: Floats, left: Floats) -> tuple[Floats, Floats]:
    dt, dw = np.zeros(len(tube)), np.zeros((len(tube), 1))
    going = np.arange(len(tube))
    while going.size:
        room, remaining = tube[going] - np.abs(dw[going, 0]), left[going] - dt[going]
        step_dt, step_dw = np.empty(going.size), np.empty((going.size, 1))
        fill_ball_steps(rng, room, remaining, step_dt, step_dw)
        dt[going] = np.where(step_dt == remaining, left[going], dt[going] + step_dt)
        dw[going] += step_dw
        going = going[(dt[going] < left[going]) & (2 * np.abs(dw[going, 0]) < tube[going])]
    return np.minimum(dt, left), np.clip(dw, -tube[:, None], tube[:, None])
