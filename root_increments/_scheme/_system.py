"""The coefficients f and G of an SDE, as passes over the lanes."""

from collections.abc import Sequence
from math import prod

import numpy as np

from .. import _checks
from .._barrier._radial import MAX_DIM
from .._callbacks._callback import Callback
from .._callbacks._compiled import add_compiled_call, compiles
from .._callbacks._form import Form, Place
from .._callbacks._lane_calls import add_call
from .._callbacks._per_path import FIRST_PATH, HINT, PerPath
from .._callbacks._results import wrong_shape
from .._compilation._vectorise import each
from .._lanes._program import Program, lane_pass
from .._types import Floats, Function


class System:
    """With `scalar`, the functions get a number for a state. If `vectorized` is None, they are
    used on blocks where they allow it.
    """

    def __init__(
        self,
        f: Function,
        G: Function | Sequence[Function],
        y0: Floats,
        t0: float,
        scalar: bool,
        vectorized: bool | None,
        args: Sequence[object] = (),
    ) -> None:
        form = "(y, t, *args)" if args else "(y, t)"
        _checks.function("f", f, "f" + form, 2 + len(args))
        columns = [] if callable(G) or not np.iterable(G) else list(G)
        if callable(G):
            _checks.function("G", G, "G" + form, 2 + len(args))
        elif not columns or not all(map(callable, columns)):
            raise ValueError("G must be a function G(y, t), or a list of functions for its columns")
        self.form, self._vectorized, self._args = Form(y0, t0, scalar), vectorized, tuple(args)
        self._compiled: list[Callback] = []
        self.f = self._read("f", f, (len(y0),))
        self._columns = [self._read("G", column, (len(y0),)) for column in columns]
        self._G = self._read("G", G, None) if callable(G) else None
        self.noise_dim = self._G.shape[1] if self._G else len(columns)
        self._functions = [c for c in (self.f, self._G, *self._columns) if c]
        self.calls_python = any(map(self.is_in_python, self._functions))

    @property
    def per_paths(self) -> list[PerPath]:
        return [function.per_path for function in self._functions if function.per_path]

    @property
    def breaks(self) -> list[Floats]:
        return [function.breaks for function in self.per_paths if function.breaks.size]

    def is_in_python(self, callback: Callback) -> bool:
        return callback not in self._compiled

    def rule(self, eps: Function) -> Callback:
        """Read a step-size rule, which gets the state in the form that f does."""
        return self._read("eps", eps, ())

    def _read(self, name: str, function: Function, shape: tuple[int, ...] | None) -> Callback:
        """`shape` is what it must return for each path; None for a matrix of any width."""
        is_rule, dim = shape == (), len(self.form.y0)
        kinds = "biufc" if self.form.is_complex and not is_rule else "biuf"
        callback = Callback(name, function, (), kinds, False, "y, t", () if is_rule else self._args)
        found = self._settle(callback)
        callback.shape = shape = (dim, _noise_dim(found, dim)) if shape is None else shape
        may_be_lone = (dim == 1 or is_rule) and prod(found) == prod(shape)
        # A number stands for a constant vector.
        is_constant = (
            len(shape) == 1 and callback.takes_blocks and not (found or callback.has_path_axis)
        )
        if not (found == shape or may_be_lone or is_constant):
            raise wrong_shape(name, found, f"shape {shape} for each path")
        return callback

    def _settle(self, callback: Callback) -> tuple[int, ...]:
        """Choose the fastest way to call a function that it allows, and return its shape."""
        if (shape := compiles(callback, self.form)) is not None:
            self._compiled.append(callback)
            return shape
        y, t0 = self.form.argument(self.form.y0), self.form.t0
        try:
            if self._vectorized is not False:
                return callback.settle(y, t0, on_blocks=True)
        except (TypeError, ValueError, IndexError) as error:
            error.add_note(
                f"This came from trying {callback.name} on several paths at once, with the path "
                f"axis last. Write it for that, or use vectorized=False; {HINT}."
            )
            if self._vectorized or isinstance(error, IndexError):
                raise
        return callback.settle(y, t0, on_blocks=False)

    def typical(self, length: float, horizon: float) -> tuple[float, float]:
        """Return the size of the noise and of the drift at the first start."""
        return self.sizes_at(self.form.y0[:, None])

    def sizes_at(self, y: Floats) -> tuple[float, float]:
        """Return the size of the noise and of the drift at one point (d, 1), or 0 if undefined."""
        at = Place(y, np.array([self.form.t0]), FIRST_PATH)
        try:
            values = self.noise(at), self.drift(at)
        except (ValueError, IndexError, ArithmeticError):  # no path may ever come here
            return 0.0, 0.0
        noise, drift = (float(np.nan_to_num(np.abs(v).max(), posinf=0.0)) for v in values)
        return noise, drift

    def drift(self, at: Place) -> Floats:
        """Return f, of shape (d, k). Here `at.y` is the state itself, which may be complex."""
        return self._values(self.f, at)

    def noise(self, at: Place) -> Floats:
        """As `drift`, for G, of shape (d, m, k)."""
        if self._G:
            return self._values(self._G, at)
        return np.stack([self._values(column, at) for column in self._columns], 1)

    def drift_and_variance(self, at: Place) -> tuple[Floats, Floats]:
        """Return f and the sum of G**2 of a scalar equation, (k,), with NaN where undefined."""
        values = []
        for callback in self._functions:
            if self.is_in_python(callback):
                values.append(callback.lenient(at.y[0], at.t, path_index=at.path_index))
            else:
                values.append(np.empty((*callback.shape, len(at.t))))
                self.add_call(program := Program(), callback, at, values[-1])
                program.run(len(at.t))
        return values[0][0], (values[1][0] ** 2).sum(axis=0)

    def _values(self, callback: Callback, at: Place) -> Floats:
        return callback.evaluate((self.form.argument(at.y), at.t), at.path_index)

    def add_call(
        self,
        program: Program,
        callback: Callback,
        at: Place,
        out: Floats,
        column: int | None = None,
    ) -> None:
        add = add_call if self.is_in_python(callback) else add_compiled_call
        add(program, callback, self.form, at, out, column)

    def add_noise(self, program: Program, at: Place, out: Floats) -> None:
        if self._G:
            self.add_call(program, self._G, at, out)
        for j, column in enumerate(self._columns):
            self.add_call(program, column, at, out, j)

    def add_column(self, program: Program, j: int, at: Place, out: Floats, spare: Floats) -> None:
        """Fill column j of `out`. `spare` has its shape, and may be overwritten."""
        if self._columns:
            self.add_call(program, self._columns[j], at, out, j)
        elif self.noise_dim == 1:
            self.add_noise(program, at, out)
        else:
            self.add_noise(program, at, spare)
            program.add(_copy_column, spare, j, out)


def _noise_dim(shape: tuple[int, ...], dim: int) -> int:
    if dim > 1 and (len(shape) != 2 or shape[0] != dim):
        raise wrong_shape(
            "G",
            shape,
            f"a ({dim}, m) matrix for each path, diagonal for independent noises (for many starts "
            "of a scalar equation, give y0[:, None])",
        )
    if dim == 1 and len(shape) > 1 and shape[0] != 1:
        raise wrong_shape("G", shape, "a number or a (1, m) matrix")
    m = int(np.prod(shape)) // dim
    if not 1 <= m <= MAX_DIM:
        raise ValueError(f"G must have from 1 to {MAX_DIM} columns, got {m}")
    return m


@lane_pass
def _copy_column(n: int, source: Floats, j: int, target: Floats) -> None:
    """target[:, j] = source[:, j], both (d, m, k)."""
    for i in range(len(target)):
        for k in each(n):
            target[i, j, k] = source[i, j, k]
