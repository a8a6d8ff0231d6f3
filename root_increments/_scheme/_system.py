"""A `Diffusion` at its start: the shapes of f and G, and the fastest way to call each."""

import warnings
from math import prod
from typing import cast

import numpy as np

from .._callbacks._callback import Callback
from .._callbacks._compiled import add_compiled_call, compiles
from .._callbacks._form import Form, Place
from .._callbacks._lane_calls import add_call
from .._callbacks._per_path import FIRST_PATH, HINT, PerPath
from .._callbacks._results import wrong_shape
from .._callbacks._unused import ignores
from .._lanes._program import Program
from .._process._diffusion import Diffusion
from .._types import Floats, Function
from ._constant_noise import checked_constant, value_if_constant, wrong_noise_shape

_STATE, _TIME = 0, 1


class System:
    """If `vectorized` is None, the functions are used on blocks where they allow it.

    Attributes
    ----------
    constant
        G if it is a constant: its diagonal (d,), or the matrix (d, m).
    is_diagonal
        Whether G is held as its diagonal.
    """

    # For exit laws that were saved without these.
    constant: Floats | None = None
    is_diagonal, is_ito = False, True

    def __init__(self, diffusion: Diffusion, form: Form, vectorized: bool | None = None) -> None:
        self.form, self._vectorized, self._args = form, vectorized, tuple(diffusion.args)
        self.is_ito, self.is_diagonal = diffusion.calculus == "ito", diffusion.noise == "diagonal"
        self._compiled: list[Callback] = []
        self._G: Callback | None = None
        self._columns: list[Callback] = []
        G, dim = diffusion.G, len(form.y0)
        # A G that is random, or that returns what f has left for it, is no constant.
        before = value_if_constant(G, form, self._args)
        self.f = self._read("f", diffusion.f, (dim,))
        after = value_if_constant(G, form, self._args)
        if isinstance(G, np.ndarray):
            self.constant = checked_constant(G, form)
        elif before is not None and after is not None and np.array_equal(before, after):
            self.constant = checked_constant(self._as_returned(before), form)
        elif callable(G):
            self._G = self._read("G", G, None)
        else:
            self._columns = [
                self._read("G", column, (dim,)) for column in cast("list[Function]", G)
            ]
        if self.constant is not None:
            self.is_diagonal, self.noise_dim = self.constant.ndim == 1, self.constant.shape[-1]
        else:
            self.noise_dim = self._G.shape[-1] if self._G else len(self._columns)
            self.is_diagonal |= dim == self.noise_dim == 1 and self._G is not None
        self._functions = [c for c in (self.f, self._G, *self._columns) if c]
        self.calls_python = any(map(self.is_in_python, self._functions))
        if diffusion.eps is None:
            self._warn_if_random()

    def _warn_if_random(self) -> None:
        """The step rule would take the randomness for a fast change, and crawl."""
        first, second = (self.coefficients_at(self.form.y0[:, None])[1] for _ in range(2))
        if not np.allclose(first, second, 1e-6, 0.0):
            warnings.warn(
                "f is random: it gave two values at the same point, so its steps will be very "
                "short; put the noise in G",
                RuntimeWarning,
                stacklevel=1,
            )

    @property
    def is_vectorized(self) -> bool:
        """Whether a user's own method takes blocks. That is never guessed."""
        return bool(self._vectorized)

    @property
    def goes_path_by_path(self) -> bool:
        """Whether some function is called in Python for one point at a time."""
        return any(self.is_in_python(c) and not c.takes_blocks for c in self._functions)

    @property
    def per_paths(self) -> list[PerPath]:
        return [function.per_path for function in self._functions if function.per_path]

    @property
    def breaks(self) -> list[Floats]:
        return [function.breaks for function in self.per_paths if function.breaks.size]

    @property
    def noise_functions(self) -> list[Callback]:
        """G itself, or its columns, or nothing if it is a constant."""
        return self._functions[1:]

    @property
    def noise_may_use_state(self) -> bool:
        return not all(ignores(g.function, _STATE) for g in self.noise_functions)

    @property
    def noise_may_use_time(self) -> bool:
        return not all(ignores(g.function, _TIME) for g in self.noise_functions)

    @property
    def drift_may_use_time(self) -> bool:
        return not ignores(self.f.function, _TIME)

    def is_in_python(self, callback: Callback) -> bool:
        return callback not in self._compiled

    def rule(self, eps: Function) -> Callback:
        """Read a step-size rule, which gets the state in the form that f does."""
        return self._read("eps", eps, ())

    def _as_returned(self, values: Floats) -> Floats:
        """A function's vector is a diagonal only if that was declared."""
        if self.is_diagonal and not values.ndim:
            return values
        return values.reshape(self._noise_shape(values.shape))

    def _noise_shape(self, found: tuple[int, ...]) -> tuple[int, ...]:
        dim = len(self.form.y0)
        if self.is_diagonal:
            if found == (dim,) or dim == prod(found) == 1:
                return (dim,)
        elif prod(found) and (found[:-1] == (dim,) or (dim == 1 and found[:-1] in ((), (1, 1)))):
            return dim, prod(found) // dim
        raise wrong_noise_shape(found, dim, self.is_diagonal)

    def _read(self, name: str, function: Function, shape: tuple[int, ...] | None) -> Callback:
        """`shape` is what it must return for each path; None for G, whose width is not known."""
        is_rule, dim = shape == (), len(self.form.y0)
        kinds = "biufc" if self.form.is_complex and not is_rule else "biuf"
        callback = Callback(name, function, (), kinds, False, "y, t", () if is_rule else self._args)
        found = self._settle(callback)
        callback.shape = shape = self._noise_shape(found) if shape is None else shape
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

    def coefficients_at(self, y: Floats) -> tuple[float, Floats]:
        """Return the size of the noise at one point (d, 1), and the drift; 0 where undefined."""
        at = Place(y, np.array([self.form.t0]), FIRST_PATH)
        try:
            noise, drift = np.abs(self.noise(at)).max(), self.drift(at)
        except (ValueError, IndexError, ArithmeticError):  # no path may ever come here
            return 0.0, np.zeros_like(y)
        return float(np.nan_to_num(noise, posinf=0.0)), np.where(np.isfinite(drift), drift, 0.0)

    def drift(self, at: Place, lenient: bool = False) -> Floats:
        """Return f, of shape (d, k). Here `at.y` is the state itself, which may be complex.

        If `lenient`, it is NaN where it raises an error.
        """
        return self._values(self.f, at, lenient)

    def noise(self, at: Place, lenient: bool = False) -> Floats:
        """As `drift`, for G: its diagonal (d, k) if it is held so, and else (d, m, k)."""
        if self.constant is not None:
            return np.broadcast_to(self.constant[..., None], (*self.constant.shape, len(at.t)))
        if self._columns:
            return np.stack([self._values(column, at, lenient) for column in self._columns], 1)
        values = self._values(self.noise_functions[0], at, lenient)
        return values.reshape(-1, len(at.t)) if self.is_diagonal else values

    def noise_matrix(self, at: Place) -> Floats:
        """As `noise`, but always of shape (d, m, k)."""
        values = self.noise(at)
        return values[:, None] * np.eye(len(values))[..., None] if self.is_diagonal else values

    def _values(self, callback: Callback, at: Place, lenient: bool) -> Floats:
        # Many points are worth the set-up of the compiled loop.
        if lenient and not (self.is_in_python(callback) or self.form.is_complex):
            y, t = np.ascontiguousarray(at.y), np.ascontiguousarray(at.t)
            values = np.empty((*callback.shape, len(t)))
            self.add_call(program := Program(), callback, Place(y, t, at.path_index), values)
            try:
                program.run(len(t))
                return values
            except (ValueError, IndexError, ArithmeticError):
                pass  # one point at a time then finds where
        return callback.evaluate((self.form.argument(at.y), at.t), at.path_index, lenient)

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
        """Add one pass for G, or one for each of its columns. `out` is as `noise` returns it."""
        if self._G:
            self.add_call(program, self._G, at, out.reshape(-1, *self._G.shape[1:], len(at.t)))
        for j, column in enumerate(self._columns):
            self.add_call(program, column, at, out, j)
