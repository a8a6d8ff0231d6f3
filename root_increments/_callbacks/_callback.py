"""Users' functions on blocks of paths, whether or not they were written for arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from .._checks import plain
from .._types import Floats, Ints
from ._mixing import MOST_LANES, check_is_due, mixes_paths, mixing_error
from ._per_path import FIRST_PATH, HINT, PathIndex, PerPath
from ._singular import first_usable_time

# How NumPy words it when code written for one number is given an array.
_SCALAR_ONLY_HINTS = ("ambiguous", "scalar", "0-dimensional", "broadcast", "inhomogeneous")
# A fitting loop cannot afford to check its walls for mixed paths, to which they are not prone.
_TIMES_CHECKED_FROM = 3072


class _Untouchable:
    """An argument that fails on any use, to tell a constant function from a reduction."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("the argument was used")

    __array__ = __bool__ = __eq__ = __ne__ = _refuse
    __hash__ = None  # type: ignore[assignment]


@dataclass(eq=False)
class Callback:
    """A function of arrays with the path axis last, returning `shape` for each path.

    It gets copies and its results are copied, so it may write to either. A `PerPath` also needs to
    know `who` the points belong to; each path there may stand for several points in a row.
    """

    name: str
    function: Callable[..., Any]
    shape: tuple[int, ...] = ()
    kinds: str = "biuf"
    # Whether our time is minus the user's.
    backwards: bool = False
    arguments: str = "t"
    _earliest: float = field(default=-np.inf, init=False)
    _calls: int = field(default=0, init=False)
    _checks_passed: int = field(default=0, init=False)
    _pointwise: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        self.per_path = self.function if isinstance(self.function, PerPath) else None
        self.function = self.per_path._with_arrays if self.per_path else self.function
        self._n_arrays = sum(v.ndim > 0 for v in self.per_path.values) if self.per_path else 0

    def breaks_of(self, path_index: Ints) -> Floats:
        """Return a row of times in order for each path."""
        breaks = (
            self.per_path._breaks_of(path_index)
            if self.per_path
            else np.zeros((len(path_index), 0))
        )
        return np.ascontiguousarray(0.0 - breaks[:, ::-1]) if self.backwards else breaks

    def starting_at(self, users_t0: float, *rest: Floats) -> "Callback":
        """Step over a removable singularity at the user's first time, with x as in `rest`."""

        def values_at(t: Floats) -> Floats:
            others = (a.repeat(len(t), -1) for a in rest)
            return self.lenient(self.users_time(t), *others, path_index=FIRST_PATH)

        self._earliest = first_usable_time(values_at, users_t0)
        return self

    def users_time(self, t: Any) -> Any:
        return 0.0 - t if self.backwards else t

    def __call__(self, *args: Floats, finite: bool = True, path_index: PathIndex = None) -> Floats:
        """Return an array of shape (*shape, k) without NaN."""
        values = self._evaluate(args, path_index, lenient=False)
        good = np.isfinite(values) if finite else values == values
        if np.count_nonzero(good) < good.size:
            path = int(np.argmin(good.reshape(-1, good.shape[-1]).all(axis=0)))
            args = (self.users_time(args[0]), *args[1:])
            place = ", ".join(np.array2string(a[..., path], threshold=6) for a in args)
            found = "NaN" if np.isnan(values[..., path]).any() else "an infinite value"
            cause = ""
            if self.per_path and path_index is not None:
                cause = self.per_path._missing(
                    int(path_index[path * len(path_index) // values.shape[-1]])
                )
            cause = cause or "it must be defined there"
            raise ValueError(f"{self.name}({place}) returned {found}; {cause}")
        return values

    def lenient(self, *args: Floats, path_index: PathIndex = None) -> Floats:
        """Return NaN where the function is undefined, for places that no path may ever reach."""
        return self._evaluate(args, path_index, lenient=True)

    def _evaluate(self, args: tuple[Floats, ...], path_index: PathIndex, lenient: bool) -> Floats:
        if self.per_path:
            if path_index is None:
                raise TypeError(f"{self.name} is a PerPath, and there are no paths here")
            each, own = (
                args[0].shape[-1] // max(len(path_index), 1),
                self.per_path._values_of(path_index),
            )
            args += tuple(v.repeat(each, -1) if each > 1 else v for v in own if v.ndim)
        args = (0.0 - args[0], *args[1:]) if self.backwards else args
        if self._earliest > -np.inf:
            args = (np.maximum(args[0], self._earliest), *args[1:])
        if self._pointwise:
            return self._one_by_one(args, lenient)
        values, at_once = self._on_block(args, lenient)
        if not at_once or (self.arguments == "t" and len(args[0]) < _TIMES_CHECKED_FROM):
            return values
        self._calls += 1
        if self._checks_passed < 2 or check_is_due(self._calls):
            return self._unmixed(args, values, lenient)
        return values

    def _unmixed(self, args: tuple[Floats, ...], values: Floats, lenient: bool) -> Floats:
        """A function that mixes paths was written for one. Use it so, if it is not too late."""
        most = 64 if self.arguments == "t" else MOST_LANES
        if not mixes_paths(lambda *part: self._on_block(part, lenient)[0], args, values, most):
            self._checks_passed += 1
            return values
        if self._checks_passed >= 2 or self.arguments == "t":  # some answers went unchecked
            raise mixing_error(self.name)
        try:
            values = self._one_by_one(args, lenient)
        except Exception as error:
            raise mixing_error(self.name) from error
        self._pointwise = True
        return values

    def _on_block(self, args: tuple[Floats, ...], lenient: bool) -> tuple[Floats, bool]:
        """Return the values, and whether the function took the block at once."""
        k = padded = args[0].shape[-1]
        # With as many paths as some axis is long, a wrong broadcast would pass unseen.
        while padded == 1 or padded in self.shape or padded in args[-1 - self._n_arrays].shape[:-1]:
            padded += 1
        block = map(np.ndarray.copy, args) if padded == k else (_padded(a, padded) for a in args)
        try:
            result = self.function(*block)
            result = result if type(result) is np.ndarray else stack(result, padded)
        except (TypeError, ValueError, IndexError, ArithmeticError) as error:
            note = f"This came from calling {self.name}({self.arguments})"
            note += f"; {HINT}." if "broadcast" in str(error) else "."
            try:
                return self._one_by_one(args, lenient), False
            except Exception as scalar_error:
                if any(hint in str(error) for hint in _SCALAR_ONLY_HINTS):
                    scalar_error.add_note(note)
                    raise scalar_error from None
            error.add_note(note)
            raise
        values = self._from_block(result, padded, len(args))
        if values is None:
            return self._one_by_one(args, lenient), False
        return values if padded == k else values[..., :k], True

    def _from_block(self, values: Floats, k: int, n_args: int) -> Floats | None:
        """Return None unless there is a value for each path."""
        if values.dtype.kind not in self.kinds:
            return None
        if values.shape == (*self.shape, k):
            return values.astype(np.float64, order="C")
        values = values.astype(np.float64)
        could_be_constant = values.shape in ((), self.shape)
        if could_be_constant and (again := self._without_arguments(n_args)) is not None:
            if not np.array_equal(values, again, equal_nan=True):
                raise ValueError(
                    f"{self.name}({self.arguments}) is random, and all paths would share its draw; "
                    "draw a value for each path beforehand, and pass the array, or use PerPath"
                )
            return np.array(np.broadcast_to(values[..., None], (*self.shape, k)), np.float64)
        if values.shape in ((k,), (1, k)) and self.shape in ((), (1,)):
            return values.reshape(*self.shape, k)
        return None

    def _without_arguments(self, n_args: int) -> Floats | None:
        """Return the function's value if it ignores its arguments."""
        try:
            return plain(self.function(*[_Untouchable()] * n_args)).astype(np.float64)
        except Exception:
            return None

    def _one_by_one(self, args: tuple[Floats, ...], lenient: bool) -> Floats:
        results = []
        for point in zip(*(np.moveaxis(a, -1, 0).copy() for a in args), strict=True):
            try:
                result = self.function(*point)
            except (ValueError, IndexError, ArithmeticError):
                if not lenient:
                    raise
                result = np.full(self.shape, np.nan)
            results.append(result if isinstance(result, float) else _own(result))
        try:
            values = np.array(results)
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in self.kinds or values.size != len(results) * np.prod(self.shape):
            wanted = f"real numbers of shape {self.shape}" if self.shape else "one real number"
            raise ValueError(
                f"{self.name} returned the wrong shape or type: it must give {wanted} for each "
                f"path, with the path axis last; for one path it gave {results[0]!r:.60}"
                + (f"; {HINT}" if values.size > len(results) * np.prod(self.shape) else "")
            )
        return np.moveaxis(values.astype(np.float64).reshape(-1, *self.shape), 0, -1)


def _own(result: object) -> Floats:
    try:
        return np.array(plain(result)).squeeze()
    except ValueError:
        return np.array(None)


def _padded(array: Floats, length: int) -> Floats:
    if array.shape[-1] == 1:
        return array.repeat(length, -1)
    return array.take(np.arange(length), -1, mode="wrap")


def stack(result: Any, k: int) -> Floats:
    """Make an array of nested lists in which some entries are constants and some hold k paths."""
    if not isinstance(result, list | tuple) or not result or len(result) == k > 8:
        try:
            return plain(result)
        except ValueError:
            pass
    parts = [stack(part, k) for part in result]
    deepest = max(parts, key=np.ndim)
    return np.stack(
        [
            np.broadcast_to(p if p.ndim == deepest.ndim else p[..., None], deepest.shape)
            for p in parts
        ]
    )


def state_argument(x: Floats) -> Floats:
    """Drop the state axis in one dimension, as callbacks expect."""
    return x[0] if len(x) == 1 else x
