"""Argument checks whose errors name the argument."""

import inspect
import operator
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._types import Floats

# Users' functions are tried where they may be undefined, and lanes that are done hold anything.
# So solvers and their blocks run with NumPy's warnings off, and check what they keep.
quietly = np.errstate(all="ignore")


def _is_plain(value: Any) -> bool:
    """Whether `value` is a finite number, which needs none of NumPy's slower checks."""
    return (isinstance(value, float) or type(value) is int) and -1e308 < value < 1e308


def plain(value: object) -> NDArray[Any]:
    """Return a bare array, read by position, with NaN for whatever is masked or missing."""
    if type(value) is np.ndarray and value.dtype.kind != "O":
        return value
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {float, int}:
        return np.asarray([plain(item) for item in value])
    array = np.asarray(value)
    if isinstance(value, np.ma.MaskedArray) and array.dtype.kind in "biufc":
        return np.where(value.mask, np.nan, array) if value.mask.any() else array
    if array.dtype.kind == "O" and type(value).__module__.startswith("pandas"):
        missing = sys.modules["pandas"].isna(array)
        return np.array(np.where(missing, np.nan, array).tolist())
    return array


def as_row(value: object) -> NDArray[Any]:
    """As `plain`, but a table of one row, such as a DataFrame's, becomes that row."""
    array = plain(value)
    return array[0] if array.ndim == 2 and len(array) == 1 else array


def real_array(name: str, value: Any, *, finite: bool = True) -> Floats:
    """Return `value` as a float64 array without NaN."""
    if _is_plain(value):
        return np.array(float(value))
    try:
        array = plain(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a number or a rectangular array of numbers") from error
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number or an array of them, got {value!r:.60}")
    array = array.astype(np.float64, copy=False)
    if not (np.isfinite(array) if finite else array == array).all():
        raise ValueError(
            f"{name} must {'be finite' if finite else 'not be NaN'}, with nothing masked or missing"
        )
    return array


def real(name: str, value: Any, *, finite: bool = True) -> float:
    if _is_plain(value) or (not finite and isinstance(value, float) and value == value):
        return float(value)
    array = real_array(name, value, finite=finite)
    if array.ndim:
        raise TypeError(f"{name} must be a single number, got shape {array.shape}")
    return float(array)


def extremes(array: Floats) -> tuple[float, float]:
    """Return the least and greatest entry. Small calls are spared NumPy's reductions."""
    if array.size == 1:
        return (only := array.item()), only
    return float(array.min()), float(array.max())


def positive_array(name: str, value: Any, *, finite: bool = True) -> Floats:
    array = real_array(name, value, finite=finite)
    if array.size and extremes(array)[0] <= 0:
        raise ValueError(f"{name} must be positive, got {array.min()}")
    return array


def positive(name: str, value: Any, *, finite: bool = True) -> float:
    number = real(name, value, finite=finite)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number}")
    return number


def non_negative(name: str, value: Any) -> float:
    number = real(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {number}")
    return number


def count(name: str, value: Any) -> int:
    """Return a whole number of at least 1. A float such as 1e6 will do."""
    if type(value) is int and value > 0:
        return value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or np.ndim(value) or np.ma.is_masked(value):
        raise TypeError(f"{name} must be a whole number, got {value!r:.60}")
    if value < 1:
        raise ValueError(f"{name} must be at least 1, got {value}")
    return operator.index(value)


def flag(name: str, value: object, may_be_none: bool = False) -> bool | None:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if value is None and may_be_none:
        return None
    raise TypeError(f"{name} must be True{', None' * may_be_none} or False, got {value!r:.60}")


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def function(name: str, value: Any, form: str, n_args: int = 2) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be a function {form}, got {value!r:.60}")
    if inspect.isfunction(value) and (
        value.__code__.co_argcount != n_args or value.__code__.co_kwonlyargcount
    ):
        try:
            inspect.signature(value, follow_wrapped=False).bind(*range(n_args))
        except TypeError as error:
            raise TypeError(
                f"{name} must be a function {form}; called so, it says: {error}"
            ) from None
    return value


def fits_in_memory(n_bytes: float, advice: str) -> None:
    """Refuse a result that the machine cannot hold, before any work is done."""
    if n_bytes > 1e8 and n_bytes > (limit := _memory_limit()):
        raise MemoryError(
            f"the result would take {n_bytes / 1e9:,.1f} GB, and there are {limit / 1e9:.1f} GB "
            f"of memory; {advice}"
        )


def _memory_limit() -> float:
    try:
        limit = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError):  # Windows does not overcommit, so NumPy refuses for us
        return np.inf
    try:
        return min(limit, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return limit
