"""Coefficients that users give as functions of time, and functions made from those."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from .._callbacks._callback import Callback
from .._callbacks._per_path import PathIndex, PerPath
from .._types import Floats, Function


def vector_function(name: str, function: Function, dim: int, t0: float) -> Callback:
    """A function that gives one number serves every component."""
    try:
        return Callback(name, function, (dim,)).starting_at(t0)
    except ValueError:
        if dim > 1:
            with suppress(ValueError):
                return combination(name, dim, _unchanged, Callback(name, function).starting_at(t0))
        raise


def combination(name: str, dim: int, formula: Callable[..., Floats], *parts: Callback) -> Callback:
    """Return formula(*parts) as a vector function of time, which has all their breaks."""
    function: Function = partial(_combined, formula, parts, dim)
    if counts := [part.per_path.n_paths for part in parts if part.per_path]:
        paths = np.arange(max(counts))
        function = PerPath(function, paths, breaks=np.hstack([p.breaks_of(paths) for p in parts]))
    return Callback(name, function, (dim,))


def _combined(
    formula: Callable[..., Floats],
    parts: tuple[Callback, ...],
    dim: int,
    t: Floats,
    paths: PathIndex = None,
) -> Floats:
    times, paths = np.atleast_1d(t), None if paths is None else np.atleast_1d(paths)
    values = formula(*(part.lenient(times, path_index=paths) for part in parts))
    return np.broadcast_to(values, (dim, len(times)))


def _unchanged(values: Floats) -> Floats:
    return values
