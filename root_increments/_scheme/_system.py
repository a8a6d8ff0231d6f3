"""The coefficients f and G of an SDE, in the shapes that schemes expect.

For k paths, y and the drift are (d, k) and the noise is (d, m, k). A coefficient that is the same
for all paths has a last axis of length 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._barrier._radial import MAX_DIM
from .._callbacks import stack
from .._mixing import check_is_due, mixes_paths, mixing_error
from .._types import Floats


class System(ABC):
    noise_dim: int

    @abstractmethod
    def drift(self, y: Floats, t: Floats) -> Floats: ...

    @abstractmethod
    def noise(self, y: Floats, t: Floats) -> Floats: ...

    def column(self, j: int, y: Floats, t: Floats) -> Floats:
        return self.noise(y, t)[:, j]


class UserSystem(System):
    """The user's own functions, as opposed to a wrapper around them."""

    @abstractmethod
    def rule(self, eps: Callable[..., Any], y: Floats, t: Floats) -> Floats:
        """Ask a step-size rule, with the state in the form that f takes."""


def _checked_functions(
    f: Any, G: Any, args: Sequence[Any]
) -> tuple[Callable[..., Any], ...] | None:
    """Return the columns of G, if it comes as a list of them."""
    form = "(y, t, *args)" if args else "(y, t)"
    _checks.function("f", f, "f" + form, 2 + len(args))
    if callable(G):
        _checks.function("G", G, "G" + form, 2 + len(args))
        return None
    columns = tuple(G) if np.iterable(G) else ()
    if not columns or not all(map(callable, columns)):
        raise ValueError("G must be a function G(y, t), or a list of functions for its columns")
    return columns


def _numbers(name: str, values: Floats, y: Floats) -> Floats:
    if values.dtype.kind == "c" and y.dtype.kind != "c":
        raise ValueError(f"{name} returned complex values for a real state; make y0 complex")
    if values.dtype.kind not in "biufc":
        raise ValueError(f"{name} must return numbers of a regular shape, got {values!r:.60}")
    return values.astype(y.dtype)


def _wrong_shape(name: str, found: tuple[Any, ...], wanted: str) -> ValueError:
    return ValueError(f"{name} returned shape {found}, but for this state it must return {wanted}")


def _noise_dim(shape: tuple[int, ...], dim: int) -> int:
    if dim > 1 and (len(shape) != 2 or shape[0] != dim):
        raise _wrong_shape(
            "G", shape, f"a ({dim}, m) matrix for each path, diagonal for independent noises"
        )
    if dim == 1 and len(shape) > 1 and shape[0] != 1:
        raise _wrong_shape("G", shape, "a number or a (1, m) matrix")
    m = int(np.prod(shape)) // dim
    if not 1 <= m <= MAX_DIM:
        raise ValueError(f"G must have from 1 to {MAX_DIM} columns, got {m}")
    return m


class LoopedSystem(UserSystem):
    """Functions of one path. With `scalar`, they get a number instead of an array of length 1."""

    def __init__(
        self, f: Any, G: Any, y0: Floats, t0: float, scalar: bool, args: Sequence[Any] = ()
    ) -> None:
        self._columns = _checked_functions(f, G, args)
        self._f, self._G, self._args = f, G, tuple(args)
        self._state: Any = 0 if scalar else slice(None)
        shape = (len(y0), len(self._columns or ()))
        if not self._columns:
            shape = stack(G(y0.copy()[self._state], t0, *args), 1).shape
        self.noise_dim = _noise_dim(shape, len(y0))
        self._vector, self._matrix = (len(y0),), (len(y0), self.noise_dim)

    def _call(
        self, name: str, function: Any, y: Floats, t: Floats, shape: tuple[int, ...]
    ) -> Floats:
        # Each result is copied at once, because some functions return the same buffer every time.
        if len(t) == 1:
            result = function(y[self._state, 0], t[0], *self._args)
            if type(result) is np.ndarray and result.shape == shape and result.dtype is y.dtype:
                return result[..., None].copy()
            if isinstance(result, float) and len(y) == shape[-1] == 1:
                return np.array(result, y.dtype, ndmin=len(shape) + 1)
            return _conformed(name, result, y, shape)[..., None].copy()
        out = np.empty((*shape, len(t)), y.dtype)
        for k, (state, time) in enumerate(zip(y[self._state].T, t, strict=True)):
            result = function(state, time, *self._args)
            plain = isinstance(result, float) and out.size == len(t)
            out[..., k] = result if plain else _conformed(name, result, y, shape)
        return out

    def drift(self, y: Floats, t: Floats) -> Floats:
        return self._call("f", self._f, y, t, self._vector)

    def noise(self, y: Floats, t: Floats) -> Floats:
        if not self._columns:
            return self._call("G", self._G, y, t, self._matrix)
        out = np.empty((*self._matrix, len(t)), y.dtype)
        for j in range(self.noise_dim):
            out[:, j] = self.column(j, y, t)
        return out

    def column(self, j: int, y: Floats, t: Floats) -> Floats:
        if self._columns:
            return self._call("G", self._columns[j], y, t, self._vector)
        return self._call("G", self._G, y, t, self._matrix)[:, j]

    def rule(self, eps: Callable[..., Any], y: Floats, t: Floats) -> Floats:
        return np.array([eps(y[self._state, k], t[k]) for k in range(len(t))])


def _conformed(name: str, result: Floats, y: Floats, shape: tuple[int, ...]) -> Floats:
    try:
        values = np.asarray(result)
    except ValueError:  # such as [y, 0] for an array y of length 1
        values = stack(result, 1)
    if values.dtype != y.dtype:
        values = _numbers(name, values, y)
    if values.shape == shape or (len(y) == 1 and values.size == shape[-1]):
        return values if values.shape == shape else values.reshape(shape)
    raise _wrong_shape(name, values.shape, f"shape {shape}")


class _ArrayFunction:
    """A function of a block. Two trial calls tell its path axis from its other axes."""

    def __init__(
        self, name: str, function: Any, y0: Floats, t0: float, scalar: bool, args: Sequence[Any]
    ) -> None:
        self.name, self._function, self._scalar, self._args = name, function, scalar, tuple(args)
        lengths = [k for k in (7, 11, 13) if k != len(y0)][:2]
        try:
            few, many = (self._raw(np.tile(y0[:, None], k), np.full(k, t0)) for k in lengths)
        except (TypeError, ValueError, IndexError) as error:
            error.add_note(
                f"This came from trying {name} on {lengths[0]} paths at once, with the path axis "
                "last. Write it for that, or use vectorized=False."
            )
            raise
        self._per_path = few.shape != many.shape
        self.shape = few.shape[:-1] if self._per_path else few.shape
        if self._per_path and [few.shape[-1:], many.shape[-1:]] != [(k,) for k in lengths]:
            raise _wrong_shape(name, few.shape, f"the {lengths[0]} paths on the last axis")
        one, other = (few[..., 0], many[..., 0]) if self._per_path else (few, many)
        if not np.allclose(one, other, 1e-6, 1e-12 * np.abs(y0).max(), equal_nan=True):
            raise mixing_error(name)
        self._calls = 0

    def _raw(self, y: Floats, t: Floats) -> Floats:
        result = self._function(y[0] if self._scalar else y, t, *self._args)
        values = result if type(result) is np.ndarray else stack(result, len(t))
        return values if values.dtype == y.dtype else _numbers(self.name, values, y)

    def _with_path_axis(self, y: Floats, t: Floats) -> Floats:
        return self._raw(y, t).reshape(*self.shape, -1)

    def __call__(self, y: Floats, t: Floats, shape: tuple[int, ...]) -> Floats:
        values = self._raw(y, t)
        wanted = (*self.shape, len(t)) if self._per_path else self.shape
        if values.shape != wanted:
            raise _wrong_shape(self.name, values.shape, f"shape {wanted}")
        self._calls += 1
        # At the start all paths may stand where mixing cannot show, such as the origin.
        if check_is_due(self._calls):
            values = values.copy()
            if mixes_paths(self._with_path_axis, (y, t), values.reshape(*self.shape, -1)):
                raise mixing_error(self.name)
        if not self.shape and shape[0] > 1:
            return np.full((*shape, 1), values)
        return (values if values.flags.carray else values.copy()).reshape(*shape, -1)

    def require_vector(self, dim: int) -> None:
        fits = self.shape == (dim,) or (not self.shape and not self._per_path)
        if not (fits or (dim == 1 and np.prod(self.shape) == 1)):
            found = (*self.shape, "k") if self._per_path else self.shape
            raise _wrong_shape(self.name, found, f"shape ({dim}, k) for k paths")


class ArraySystem(UserSystem):
    """Functions of a whole block, with the path axis last."""

    def __init__(
        self, f: Any, G: Any, y0: Floats, t0: float, scalar: bool, args: Sequence[Any] = ()
    ) -> None:
        columns = _checked_functions(f, G, args)
        self._dim, self._scalar = len(y0), scalar
        self._f = _ArrayFunction("f", f, y0, t0, scalar, args)
        self._columns = [_ArrayFunction("G", g, y0, t0, scalar, args) for g in columns or ()]
        for function in (self._f, *self._columns):
            function.require_vector(self._dim)
        self._G = None if columns else _ArrayFunction("G", G, y0, t0, scalar, args)
        shape = self._G.shape if self._G else (self._dim, len(self._columns))
        self.noise_dim = _noise_dim(shape, self._dim)

    def drift(self, y: Floats, t: Floats) -> Floats:
        return self._f(y, t, (self._dim,))

    def noise(self, y: Floats, t: Floats) -> Floats:
        if self._G:
            return self._G(y, t, (self._dim, self.noise_dim))
        return np.stack(np.broadcast_arrays(*(g(y, t, (self._dim,)) for g in self._columns)), 1)

    def column(self, j: int, y: Floats, t: Floats) -> Floats:
        return super().column(j, y, t) if self._G else self._columns[j](y, t, (self._dim,))

    def rule(self, eps: Callable[..., Any], y: Floats, t: Floats) -> Floats:
        return np.asarray(eps(y[0] if self._scalar else y, t))


def array_system(f: Any, G: Any, y0: Floats, t0: float, scalar: bool) -> UserSystem:
    """Use f and G on blocks, or path by path if they only take one."""
    try:
        return ArraySystem(f, G, y0, t0, scalar)
    except (TypeError, ValueError):
        return LoopedSystem(f, G, y0, t0, scalar)
