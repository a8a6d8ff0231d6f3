"""One of the user's functions of (y, t), called from Python on blocks or path by path.

It gets copies, and its results are copied at once, so it may write to either.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import partial
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from .._callbacks._callback import stack
from .._callbacks._mixing import check_is_due, mixes_paths, mixing_error
from .._callbacks._per_path import FIRST_PATH, HINT, PathIndex, PerPath, among
from .._callbacks._singular import first_usable_time
from .._checks import plain
from .._lanes._program import Program
from .._types import Floats, Function, Ints
from ._powers import Multiplying, takes_powers

_Pass: TypeAlias = Callable[[int], None]
_FLOAT = np.dtype(np.float64)


class Form(NamedTuple):
    """How the functions are called. A rule for eps is real, and may be one number for all paths."""

    y0: Floats
    t0: float
    scalar: bool
    args: tuple[object, ...]
    is_rule: bool = False

    @property
    def is_complex(self) -> bool:
        return self.y0.dtype.kind == "c"

    def state(self, rows: Floats) -> Floats:
        """Return a copy of the state that the lanes' rows stand for."""
        return rows[: len(self.y0)] + 1j * rows[len(self.y0) :] if self.is_complex else rows.copy()


def as_rows(values: Floats) -> Floats:
    return np.concatenate([values.real, values.imag]) if values.dtype.kind == "c" else values


def wrong_shape(name: str, found: tuple[object, ...], wanted: str) -> ValueError:
    return ValueError(
        f"{name} returned shape {found}, but for this state it must return {wanted}; {HINT}"
    )


class Coefficient(ABC):
    """`found` is the shape that it gave for a path at the start; `shape` is what that means."""

    found: tuple[int, ...]

    def __init__(self, name: str, function: Function, form: Form) -> None:
        self.name, self._form = name, form
        self.per_path = function if isinstance(function, PerPath) else None
        self._function = self.per_path.function if self.per_path else function
        self._dtype = _FLOAT if form.is_rule else form.y0.dtype
        self._earliest = first_usable_time(self._at_start, form.t0)

    @abstractmethod
    def _trial(self, t: float) -> Floats:
        """Call the function at the first start."""

    def _args(self, path_index: Ints | int | None) -> tuple[object, ...]:
        if self.per_path is None or path_index is None:
            return self._form.args
        return (*self._form.args, *self.per_path._values_of(path_index))

    def _at_start(self, times: Floats) -> Floats:
        values = []
        for t in times:
            try:
                values.append(self._trial(t).real.sum())
            except ArithmeticError:
                values.append(np.nan)
        return np.array(values)

    def require(self, shape: tuple[int, ...]) -> None:
        self.shape, lone = shape, len(self._form.y0) == 1 or not shape
        if self.found != shape and not (lone and prod(self.found) == prod(shape)):
            raise wrong_shape(self.name, self.found, f"shape {shape} for each path")

    def _numbers(self, values: Floats) -> Floats:
        if values.dtype.kind == "c" and self._dtype.kind != "c":
            raise ValueError(
                f"{self.name} returned complex values for a real state; make y0 complex"
            )
        if values.dtype.kind not in "biufc":
            raise ValueError(
                f"{self.name} must return numbers of a regular shape, got {values!r:.60}"
            )
        return values.astype(self._dtype)

    def values(self, y: Floats, t: Floats, path_index: PathIndex) -> Floats:
        """Return a new array of shape (*shape, k), or (*shape, 1) if all paths agree."""
        return self._values(y.copy(), np.maximum(t, self._earliest), path_index)

    @abstractmethod
    def _values(self, y: Floats, t: Floats, path_index: PathIndex) -> Floats:
        """As `values`, but the arguments may be spoilt."""

    def add(
        self,
        program: Program,
        y: Floats,
        t: Floats,
        out: Floats,
        path_index: PathIndex,
        column: int | None = None,
    ) -> None:
        """Add a pass that fills `out`, or one column of it."""
        target, form = out if column is None else out[:, column], self._form

        def evaluate(n: int) -> None:
            times, own = np.maximum(t[:n], self._earliest), among(path_index, slice(n))
            target[..., :n] = as_rows(self._values(form.state(y[:, :n]), times, own))

        is_plain = not (form.is_complex or self.per_path or self._earliest > -np.inf)
        program.call(self._stripped(y, t, target, evaluate) if is_plain else evaluate)

    @abstractmethod
    def _stripped(self, y: Floats, t: Floats, out: Floats, general: _Pass) -> _Pass:
        """Return a pass that does little more than the user's own loop would."""


class PathByPath(Coefficient):
    def __init__(self, name: str, function: Function, form: Form) -> None:
        super().__init__(name, function, form)
        self.found = self._trial(max(form.t0, self._earliest)).shape

    def _trial(self, t: float) -> Floats:
        y = self._form.y0[0] if self._form.scalar else self._form.y0.copy()
        return self._numbers(stack(self._function(y, np.float64(t), *self._args(0)), 1))

    def _values(self, y: Floats, t: Floats, path_index: PathIndex) -> Floats:
        out, function = np.empty((*self.shape, len(t)), self._dtype), self._function
        args = self._form.args
        is_number = out.size == len(t)
        for k, point in enumerate(zip(y[0] if self._form.scalar else y.T.copy(), t, strict=True)):
            result = function(*point, *(args if path_index is None else self._args(path_index[k])))
            out[..., k] = (
                result if is_number and isinstance(result, float) else self._conformed(result)
            )
        return out

    def _conformed(self, result: object) -> Floats:
        try:
            values = plain(result)
        except ValueError:  # such as [y, 0] for an array y of length 1
            values = stack(result, 1)
        values = values if values.dtype == self._dtype else self._numbers(values)
        lone = len(self._form.y0) == 1 or not self.shape
        if values.shape != self.shape and not (lone and values.size == prod(self.shape)):
            raise wrong_shape(self.name, values.shape, f"shape {self.shape}")
        return values.reshape(self.shape)

    def _stripped(self, y: Floats, t: Floats, out: Floats, general: _Pass) -> _Pass:
        if len(t) > 1:
            return general
        user, args, shape, conformed = self._function, self._form.args, self.shape, self._conformed
        function = (lambda y, t: user(y, t, *args)) if args else user
        target, first, ndarray = out[..., 0], out[(0,) * (out.ndim - 1)], np.ndarray
        state = partial(y[0].__getitem__, 0) if self._form.scalar else y[:, 0].copy

        def of_array(n: int) -> None:
            result = function(state(), t[0])
            fits = type(result) is ndarray and result.shape == shape and result.dtype is _FLOAT
            target[...] = result if fits else conformed(result)

        def of_number(n: int) -> None:
            result = function(state(), t[0])
            first[0] = result if isinstance(result, float) else conformed(result).item()

        return of_number if target.size == 1 else of_array


class OnBlocks(Coefficient):
    """Two trial calls tell its path axis, which is the last, from its other axes."""

    def __init__(self, name: str, function: Function, form: Form) -> None:
        self._lengths = [k for k in (7, 11, 13) if k != len(form.y0)][:2]
        self._arrays: type[Floats] = np.ndarray
        try:
            super().__init__(name, function, form)
            few, many = (self._trial(max(form.t0, self._earliest), k) for k in (0, 1))
        except (TypeError, ValueError, IndexError) as error:
            error.add_note(
                f"This came from trying {name} on {self._lengths[0]} paths at once, with the path "
                f"axis last. Write it for that, or use vectorized=False; {HINT}."
            )
            raise
        self._per_path, self._calls = few.shape != many.shape, 0
        self.found = few.shape[:-1] if self._per_path else few.shape
        if self._per_path and [few.shape[-1], many.shape[-1]] != self._lengths:
            raise wrong_shape(name, few.shape, f"the {self._lengths[0]} paths on the last axis")
        one, other = (few[..., 0], many[..., 0]) if self._per_path else (few, many)
        same = np.allclose(one, other, 1e-6, 1e-12 * np.abs(form.y0).max(), equal_nan=True)
        if not (same or form.is_rule):
            raise mixing_error(name)
        if takes_powers(partial(self._trial_on, max(form.t0, self._earliest)), few):
            self._arrays = Multiplying

    def _trial_on(self, t: float, arrays: type[Floats]) -> Floats:
        trying = copy(self)
        trying._arrays = arrays
        return trying._trial(t)

    def _trial(self, t: float, which: int = 0) -> Floats:
        k = self._lengths[which]
        return self._raw(np.tile(self._form.y0[:, None], k), np.full(k, t), FIRST_PATH.repeat(k))

    def require(self, shape: tuple[int, ...]) -> None:
        """A number stands for a constant vector."""
        broadcasts = len(shape) == 1 and not (self.found or self._per_path)
        super().require(() if broadcasts else shape)
        self.shape = shape

    def _raw(self, y: Floats, t: Floats, path_index: PathIndex) -> Floats:
        y = y.view(self._arrays)
        result = self._function(y[0] if self._form.scalar else y, t, *self._args(path_index))
        return self._numbers(stack(result, len(t)))

    def _on_copies(self, y: Floats, t: Floats, path_index: PathIndex = None) -> Floats:
        return self._shaped(self._raw(y.copy(), t.copy(), path_index), len(t))

    def _shaped(self, values: Floats, k: int) -> Floats:
        wanted = (*self.found, k) if self._per_path else self.found
        if values.shape != wanted and not (self._form.is_rule and values.size in (1, k)):
            raise wrong_shape(self.name, values.shape, f"shape {wanted}")
        if values.ndim or prod(self.shape) == 1:
            return values.reshape(*self.shape, -1)
        return np.full((*self.shape, 1), values)

    def _values(self, y: Floats, t: Floats, path_index: PathIndex) -> Floats:
        self._calls += 1
        # At the start all paths may stand where mixing cannot show, such as the origin.
        if self._form.is_rule or not check_is_due(self._calls):
            return self._shaped(self._raw(y, t, path_index), len(t))
        values = self._on_copies(y, t, path_index)
        if mixes_paths(
            self._on_copies, (y, t) if path_index is None else (y, t, path_index), values
        ):  # type: ignore[arg-type]
            raise mixing_error(self.name)
        return values

    def _stripped(self, y: Floats, t: Floats, out: Floats, general: _Pass) -> _Pass:
        function, args, arrays = self._function, self._form.args, self._arrays
        source = (y[0] if self._form.scalar else y).view(arrays)
        target = out.reshape(*self.found, -1) if self._per_path else out
        is_number = not (self._per_path or self.found)

        def evaluate(n: int) -> None:
            if check_is_due(self._calls + 1):
                return general(n)
            self._calls += 1
            result, part = function(source[..., :n].copy(), t[:n].copy(), *args), target[..., :n]
            if type(result) is arrays and self._per_path:
                fits = result.shape == part.shape and result.dtype is _FLOAT
            else:
                fits = is_number and isinstance(result, float)
            if fits:
                part[...] = result
            else:
                out[..., :n] = self._shaped(self._numbers(stack(result, n)), n)

        return evaluate
