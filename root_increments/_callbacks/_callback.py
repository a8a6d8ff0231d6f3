"""Users' functions on blocks of paths, whether or not they were written for arrays."""

from collections.abc import Callable
from contextlib import suppress
from math import prod
from typing import Any, NoReturn

import numpy as np

from .._checks import plain
from .._types import Floats, Function, Ints
from ._mixing import MOST_LANES, check_is_due, mixes_paths, mixing_error
from ._per_path import FIRST_PATH, HINT, PathIndex, PerPath
from ._results import of_one_point, stack, wrong_shape
from ._singular import first_usable_time

# How NumPy words it when code written for one number is given an array.
_SCALAR_ONLY_HINTS = ("ambiguous", "scalar", "0-dimensional", "broadcast", "inhomogeneous")
# A fitting loop cannot afford to check its walls for mixed paths, to which they are not prone. So
# a function of time is checked only in blocks of this many times, and then on a few of them.
_TIMES_CHECKED_FROM, _TIMES_CHECKED = 3072, 64
# Every block is checked until this many have passed, and until then the way of calling may change.
_EARLY_CHECKS = 2
# The lengths of the trial blocks that tell the path axis from the others.
_TRIAL_LENGTHS = (7, 11, 13)


class _Untouchable:
    """An argument that fails on any use, to tell a constant function from a reduction."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("the argument was used")

    __array__ = __bool__ = __eq__ = __ne__ = _refuse
    __hash__ = None  # type: ignore[assignment]


class Callback:
    """A function of arrays with the path axis last, returning `shape` for each path.

    It gets copies and its results are copied, so it may write to either. A `PerPath` also needs the
    `path_index` of the points; each path there may stand for several points in a row.

    Whether it takes whole blocks is found out at each call, unless `settle` has decided that.

    Parameters
    ----------
    kinds
        The kinds of NumPy type that it may return.
    backwards
        Whether our time is minus the user's.
    arguments
        Its own arguments, as the user knows them. `args` follow those.
    """

    def __init__(
        self,
        name: str,
        function: Function,
        shape: tuple[int, ...] = (),
        kinds: str = "biuf",
        backwards: bool = False,
        arguments: str = "t",
        args: tuple[object, ...] = (),
    ) -> None:
        self.name, self.shape, self.backwards, self.args = name, shape, backwards, args
        self._kinds, self._arguments = kinds, arguments
        self.per_path = function if isinstance(function, PerPath) else None
        self.function: Callable[..., Any] = self.per_path.function if self.per_path else function
        self._n_points, self._time = arguments.count(",") + 1, int(arguments.endswith(", t"))
        self.earliest = -np.inf
        self.takes_blocks: bool | None = None
        # What a settled function returns for a block, less the path axis if it has one.
        self.block_shape: tuple[int, ...] | None = None
        self.has_path_axis = True
        self.calls = self._checks_passed = 0

    def breaks_of(self, path_index: Ints) -> Floats:
        """Return a row of times in order for each path."""
        if not self.per_path:
            return np.zeros((len(path_index), 0))
        breaks = self.per_path._breaks_of(path_index)
        return np.ascontiguousarray(0.0 - breaks[:, ::-1]) if self.backwards else breaks

    def users_time(self, t: Any) -> Any:
        return 0.0 - t if self.backwards else t

    def starting_at(self, users_t0: float, *rest: Floats) -> "Callback":
        """Step over a removable singularity at the user's first time, with x as in `rest`."""

        def values_at(t: Floats) -> Floats:
            others = (a.repeat(len(t), -1) for a in rest)
            return self.lenient(self.users_time(t), *others, path_index=FIRST_PATH)

        self.earliest = first_usable_time(values_at, users_t0)
        return self

    def settle(self, y: Floats, t0: float, on_blocks: bool) -> tuple[int, ...]:
        """Try a function of (y, t) at one start, to be called on blocks or point by point.

        Return the shape that it gives for one path.
        """
        lengths = [k for k in _TRIAL_LENGTHS if k not in y.shape] if on_blocks else [0]
        self.takes_blocks, self.block_shape = on_blocks, None

        def trial(t: float, k: int = lengths[0]) -> Floats:
            if not k:
                point = y.copy()[()], np.float64(t), *self.args
                values = self.per_path._values_of(0) if self.per_path else ()
                return self._numbers(stack(self.function(*point, *values), 1))
            block = self._with_values((y[..., None].repeat(k, -1), np.full(k, t)), FIRST_PATH)
            return self._numbers(stack(self._apply(*block), k))

        def total_at(t: float) -> float:
            with suppress(ArithmeticError):
                return trial(t).real.sum()
            return np.nan

        self.earliest = first_usable_time(lambda times: np.array([*map(total_at, times)]), t0)
        if not on_blocks:
            return trial(max(t0, self.earliest)).shape
        few, many = (trial(max(t0, self.earliest), k) for k in lengths[:2])
        self.has_path_axis = few.shape != many.shape
        if self.has_path_axis and [few.shape[-1], many.shape[-1]] != lengths[:2]:
            raise wrong_shape(self.name, few.shape, f"the {lengths[0]} paths on the last axis")
        one, other = (few[..., 0], many[..., 0]) if self.has_path_axis else (few, many)
        agree = np.allclose(one, other, 1e-6, 1e-12 * np.abs(y).max(), equal_nan=True)
        if not agree and self._may_not_mix:
            raise mixing_error(self.name)
        self.block_shape = one.shape
        return one.shape

    @property
    def _may_not_mix(self) -> bool:
        """A rule for eps may well give all paths the least of their sizes."""
        return self.name != "eps"

    def __call__(
        self, *points: Floats, finite: bool = True, path_index: PathIndex = None
    ) -> Floats:
        """Return an array of shape (*shape, k) without NaN."""
        values = self.evaluate(points, path_index)
        good = np.isfinite(values) if finite else values == values
        if np.count_nonzero(good) < good.size:
            at = int(np.argmin(good.reshape(-1, good.shape[-1]).all(axis=0)))
            points = (self.users_time(points[0]), *points[1:])
            place = ", ".join(np.array2string(a[..., at], threshold=6) for a in points)
            found = "NaN" if np.isnan(values[..., at]).any() else "an infinite value"
            cause = ""
            if self.per_path and path_index is not None:
                path = path_index[at * len(path_index) // values.shape[-1]]
                cause = self.per_path._missing(int(path))
            cause = cause or "it must be defined there"
            raise ValueError(f"{self.name}({place}) returned {found}; {cause}")
        return values

    def lenient(self, *points: Floats, path_index: PathIndex = None) -> Floats:
        """Return NaN where the function is undefined, for places that no path may ever reach."""
        return self.evaluate(points, path_index, lenient=True)

    def evaluate(
        self, points: tuple[Floats, ...], path_index: PathIndex, lenient: bool = False
    ) -> Floats:
        """Return an array of shape (*shape, k), whatever numbers it holds."""
        if self.backwards or self.earliest > -np.inf:
            t = np.maximum(self.users_time(points[self._time]), self.earliest)
            points = (*points[: self._time], t, *points[self._time + 1 :])
        block = self._with_values(points, path_index) if self.per_path else points
        if self.takes_blocks is False:
            return self._one_by_one(block, lenient)
        values, at_once = self._on_block(block, lenient)
        if not at_once or (self._arguments == "t" and len(block[0]) < _TIMES_CHECKED_FROM):
            return values
        self.calls += 1
        is_due = self._checks_passed < _EARLY_CHECKS or check_is_due(self.calls)
        return self._unmixed(block, values, lenient) if is_due and self._may_not_mix else values

    def _with_values(self, points: tuple[Floats, ...], path_index: PathIndex) -> tuple[Floats, ...]:
        """Append those values of a `PerPath` that differ between paths."""
        if not self.per_path:
            return points
        if path_index is None:
            raise TypeError(f"{self.name} is a PerPath, and there are no paths here")
        each_has = points[0].shape[-1] // max(len(path_index), 1)
        values = (v for v in self.per_path._values_of(path_index) if v.ndim)
        return points + tuple(v.repeat(each_has, -1) if each_has > 1 else v for v in values)

    def _apply(self, *block: Any) -> Any:
        points, arrays = block[: self._n_points], iter(block[self._n_points :])
        values = (
            [next(arrays) if v.ndim else v[()] for v in self.per_path.values]
            if self.per_path
            else ()
        )
        return self.function(*points, *self.args, *values)

    def _unmixed(self, block: tuple[Floats, ...], values: Floats, lenient: bool) -> Floats:
        """A function that mixes paths was written for one. Use it so, if it is not too late."""
        most = _TIMES_CHECKED if self._arguments == "t" else MOST_LANES
        if not mixes_paths(lambda *part: self._on_block(part, lenient)[0], block, values, most):
            self._checks_passed += 1
            return values
        if self.takes_blocks or self._checks_passed >= _EARLY_CHECKS or self._arguments == "t":
            raise mixing_error(self.name)
        try:
            values = self._one_by_one(block, lenient)
        except Exception as error:
            raise mixing_error(self.name) from error
        self.takes_blocks = False
        return values

    def _on_block(self, block: tuple[Floats, ...], lenient: bool) -> tuple[Floats, bool]:
        """Return the values, and whether the function took the block at once."""
        k = padded = block[0].shape[-1]
        if self.takes_blocks:
            return self.from_settled_block(self._apply(*map(np.ndarray.copy, block)), k), True
        # With as many paths as some axis is long, a wrong broadcast would pass unseen.
        while padded == 1 or padded in self.shape or padded in block[self._n_points - 1].shape[:-1]:
            padded += 1
        copies = map(np.ndarray.copy, block) if padded == k else (_padded(a, padded) for a in block)
        try:
            result = self._apply(*copies)
            result = result if type(result) is np.ndarray else stack(result, padded)
        except (TypeError, ValueError, IndexError, ArithmeticError) as error:
            note = f"This came from calling {self.name}({self._arguments})"
            note += f"; {HINT}." if "broadcast" in str(error) else "."
            try:
                return self._one_by_one(block, lenient), False
            except Exception as scalar_error:
                if any(hint in str(error) for hint in _SCALAR_ONLY_HINTS):
                    scalar_error.add_note(note)
                    raise scalar_error from None
            error.add_note(note)
            raise
        values = self._from_block(result, padded, len(block))
        if values is None:
            return self._one_by_one(block, lenient), False
        return values if padded == k else values[..., :k], True

    def from_settled_block(self, result: object, k: int) -> Floats:
        """The result must have the shape that it had in the trials."""
        values = self._numbers(stack(result, k))
        wanted = (*(self.block_shape or ()), *[k] * self.has_path_axis)
        if values.shape != wanted and (self.shape or values.size not in (1, k)):
            raise wrong_shape(self.name, values.shape, f"shape {wanted}")
        values = values.reshape(*self.shape, -1) if values.ndim else values
        return np.broadcast_to(values, (*self.shape, k))

    def _from_block(self, values: Floats, k: int, n_arguments: int) -> Floats | None:
        """Return None unless there is a value for each path."""
        if values.dtype.kind not in self._kinds:
            return None
        if values.shape == (*self.shape, k):
            return values.astype(np.float64, order="C")
        values = values.astype(np.float64)
        could_be_constant = values.shape in ((), self.shape)
        if could_be_constant and (again := self._without_arguments(n_arguments)) is not None:
            if not np.array_equal(values, again, equal_nan=True):
                raise ValueError(
                    f"{self.name}({self._arguments}) is random, and all paths would share its "
                    "draw; draw a value for each path beforehand, and pass the array, or use "
                    "PerPath"
                )
            return np.array(np.broadcast_to(values[..., None], (*self.shape, k)), np.float64)
        if values.shape in ((k,), (1, k)) and self.shape in ((), (1,)):
            return values.reshape(*self.shape, k)
        return None

    def _without_arguments(self, n_arguments: int) -> Floats | None:
        """Return the function's value if it ignores its arguments."""
        try:
            return plain(self._apply(*[_Untouchable()] * n_arguments)).astype(np.float64)
        except Exception:
            return None

    def _one_by_one(self, block: tuple[Floats, ...], lenient: bool) -> Floats:
        function = self._apply if self.args or self.per_path else self.function
        values: Floats = np.empty((block[0].shape[-1], *self.shape), self._type)
        is_number = prod(self.shape) == 1
        for k, point in enumerate(zip(*(np.moveaxis(a, -1, 0).copy() for a in block), strict=True)):
            try:
                result = function(*point)
            except (ValueError, IndexError, ArithmeticError):
                if not lenient:
                    raise
                result = np.full(self.shape, np.nan)
            values[k] = (
                result if is_number and isinstance(result, float) else self.from_point(result)
            )
        return np.moveaxis(values, 0, -1)

    def from_point(self, result: object) -> Floats:
        """Axes of length 1 may be there or not."""
        values = of_one_point(result)
        fits = (
            values.shape == self.shape
            or values.squeeze().shape == np.empty(self.shape).squeeze().shape
        )
        if fits and (values.dtype.kind in self._kinds or values.dtype.kind == "c"):
            return self._numbers(values).reshape(self.shape)
        wanted = f"numbers of shape {self.shape}" if self.shape else "one real number"
        raise ValueError(
            f"{self.name} returned the wrong shape or type: it must give {wanted} for each path, "
            f"with the path axis last; for one path it gave {result!r:.60}"
            + (f"; {HINT}" if values.size > prod(self.shape) else "")
        )

    @property
    def _type(self) -> type:
        return np.complex128 if "c" in self._kinds else np.float64

    def _numbers(self, values: Floats) -> Floats:
        if values.dtype.kind == "c" and "c" not in self._kinds:
            advice = "for a real state; make y0 complex" if self._time else "and must be real"
            raise ValueError(f"{self.name} returned complex values {advice}")
        if values.dtype.kind not in self._kinds:
            raise ValueError(
                f"{self.name} must return numbers of a regular shape, got {values!r:.60}"
            )
        return values.astype(self._type)


def _padded(array: Floats, length: int) -> Floats:
    if array.shape[-1] == 1:
        return array.repeat(length, -1)
    return array.take(np.arange(length), -1, mode="wrap")


def state_argument(x: Floats) -> Floats:
    """Drop the state axis in one dimension, as callbacks expect."""
    return x[0] if len(x) == 1 else x
