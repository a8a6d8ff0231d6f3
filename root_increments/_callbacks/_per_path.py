"""Functions with parameters of their own on each path.

Inside the package, `path_index` is the number of the path that each point belongs to.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Bools, Floats, Function, Ints

PathIndex: TypeAlias = Ints | None
# For finding a problem's scales and shapes.
FIRST_PATH = np.zeros(1, np.int64)
BY_PATH = "for one on each path, give PerPath(lambda t, value: value, array)"
HINT = "if it uses arrays with a value for each path, pass them by PerPath(function, *arrays)"


class PerPath:
    """A function with parameters of its own on each path. It goes wherever a function goes.

    Parameters
    ----------
    function : callable
        It gets its usual arguments, and then the `values` of the paths that it is called for. As
        in those arguments, the path axis is then last.
    *values : array_like
        Each has the path axis first, or is one number for all paths.
    breaks : array_like of shape (n_paths,) or (n_paths, m), optional
        The times at which each path's function jumps, with NaN for none.

    Examples
    --------
    >>> onset = np.array([0.1, 0.5, 0.9])
    >>> drift = ri.PerPath(lambda t, s: np.where(t < s, -1, 2), onset, breaks=onset)
    >>> ri.first_exit(ri.Interval(-1, 1), 0, process=ri.Brownian(drift)).time.shape
    (3,)
    """

    def __init__(
        self, function: Function, *values: ArrayLike, breaks: ArrayLike | None = None
    ) -> None:
        if not callable(function) or isinstance(function, PerPath):
            raise TypeError(f"function must be a plain function, got {function!r:.60}")
        self.function = function
        self.values = tuple(_copied(f"values[{i}]", value) for i, value in enumerate(values))
        self.breaks = _sorted_breaks(breaks)
        lengths = {f"values[{i}]": len(v) for i, v in enumerate(self.values) if v.ndim}
        self.n_paths = agreed_count(lengths | {"breaks": len(self.breaks)}) or 1

    def __call__(self, *args: Any) -> Any:
        """Call the function for all paths at once."""
        return self.function(*args, *self._values_of(np.arange(self.n_paths)))

    def _values_of(self, path_index: Ints | int) -> list[Any]:
        values = [v.take(path_index, axis=0, mode="clip") if v.ndim else v[()] for v in self.values]
        return [np.moveaxis(v, 0, -1) if v.ndim > 1 and np.ndim(path_index) else v for v in values]

    def _missing(self, path: int) -> str:
        """Return the advice to give if this path has NaN among its values, and otherwise ""."""
        for i, value in enumerate(self._values_of(path)):
            if np.isnan(value).any():
                return f"values[{i}] of its PerPath is NaN for path {path}: drop or fill that entry"
        return ""

    def _breaks_of(self, path_index: Ints) -> Floats:
        return self.breaks.take(path_index, axis=0, mode="clip")

    def __repr__(self) -> str:
        return f"PerPath({self.function!r}, <{self.n_paths:,} paths>)"


def among(path_index: PathIndex, part: Ints | Bools | slice) -> PathIndex:
    return None if path_index is None else path_index[part]


def per_path_lengths(functions: Mapping[str, object]) -> dict[str, int]:
    """Return the number of paths of each function that is, or wraps, a `PerPath`."""
    bare = {name: getattr(function, "per_path", function) for name, function in functions.items()}
    return {name: f.n_paths for name, f in bare.items() if isinstance(f, PerPath)}


def agreed_count(lengths: dict[str, int], n_paths: int | None = None) -> int | None:
    """Return the number of paths on which `n_paths` and all lengths other than 1 agree."""
    source = "n_paths"
    for name, length in lengths.items():
        if length != 1:
            if n_paths not in (None, length):
                raise ValueError(
                    f"{name} has values for {length} paths but {source} gives {n_paths}; "
                    "an array needs one value per path"
                )
            n_paths, source = length, name
    return n_paths


def _copied(name: str, value: object) -> Floats:
    array = np.array(_checks.plain(value), order="C")
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} of PerPath must hold numbers, so give labels as integer codes")
    if not array.size:
        raise ValueError(f"{name} of PerPath must not be empty")
    return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array


def _sorted_breaks(breaks: ArrayLike | None) -> Floats:
    """Return a row for each path, or one for all, in order and with inf for none."""
    times = np.zeros((1, 0)) if breaks is None else _checks.plain(breaks)
    if times.dtype.kind not in "iuf" or times.ndim > 2 or times.shape[:1] == (0,):
        raise ValueError("breaks must be times of shape (n_paths,) or (n_paths, m), NaN for none")
    times = times if times.ndim == 2 else times.reshape(-1, 1)
    times = np.fmin(times, np.inf, dtype=np.float64, order="C")
    return np.sort(times, axis=1) if times.shape[1] > 1 else times
