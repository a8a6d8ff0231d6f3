"""A `numba.njit` function of one path, wrapped in a loop over the lanes.

Only that loop is compiled for it, once for each function and types of arguments.
"""

from functools import lru_cache
from math import prod
from typing import Any, cast

import numpy as np
from numba import njit, types
from numba.core.errors import NumbaError
from numba.extending import is_jitted, overload

from .._callbacks._per_path import FIRST_PATH, PathIndex, PerPath
from .._compilation._interrupts import interrupts_deferred
from .._compilation._jit import device
from .._lanes._program import Pass, Program
from .._types import Floats, Function, Ints
from ._coefficient import Form, PathByPath

# The first row, the rows between entries, the entries, and the rows to their imaginary parts.
_Layout = tuple[int, int, int, int]


class Compiled(PathByPath):
    @classmethod
    def if_possible(cls, name: str, function: Function, form: Form) -> "Compiled | None":
        """A function that is compiled for blocks, or has unusual results, is called from Python."""
        if not is_jitted(function.function if isinstance(function, PerPath) else function):
            return None
        try:
            with interrupts_deferred():  # its first call compiles it
                compiled, rows = cls(name, function, form), np.zeros((1, 1))
            compiled._add(Program(), rows, rows[0], rows, FIRST_PATH, (0, 1, 1, 0))
        except (NumbaError, TypeError):
            return None
        return compiled

    def add(
        self,
        program: Program,
        y: Floats,
        t: Floats,
        out: Floats,
        path_index: PathIndex,
        column: int | None = None,
    ) -> None:
        rows, step = out.reshape(-1, len(t)), 1 if column is None else out.shape[1]
        imaginary = len(rows) // 2 if self._dtype.kind == "c" else 0
        self._add(
            program,
            y,
            t,
            rows,
            FIRST_PATH if path_index is None else path_index,
            (column or 0, step, prod(self.shape), imaginary),
        )

    def _add(
        self,
        program: Program,
        y: Floats,
        t: Floats,
        rows: Floats,
        path_index: Ints,
        layout: _Layout,
    ) -> None:
        form = self._form
        results = [s.return_type for s in cast(Any, self._function).nopython_signatures]
        loop = _loop(self._function, form.scalar, form.is_complex, any(map(_is_allocated, results)))
        values = tuple(np.atleast_1d(v) for v in self.per_path.values) if self.per_path else ()
        rest = np.empty_like(form.y0), form.args, values, path_index
        program.add(loop, y, t, self._earliest, rows, layout, *rest)


@device
def _real_number(y: Floats, k: int, state: Floats) -> float:
    return y[0, k]


@device
def _complex_number(y: Floats, k: int, state: Floats) -> complex:
    return complex(y[0, k], y[1, k])


@device
def _real_vector(y: Floats, k: int, state: Floats) -> Floats:
    for i in range(state.size):
        state[i] = y[i, k]
    return state


@device
def _complex_vector(y: Floats, k: int, state: Floats) -> Floats:
    for i in range(state.size):
        state[i] = complex(y[i, k], y[state.size + i, k])
    return state


def _is_allocated(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return any(map(_is_allocated, kind))
    return not isinstance(kind, types.Number | types.Boolean)


@lru_cache(maxsize=64)
def _loop(function: Any, scalar: bool, is_complex: bool, allocates: bool) -> Pass:
    """Only a result that `allocates` needs numba's runtime, whose counting slows each call."""
    argument = ((_real_vector, _complex_vector), (_real_number, _complex_number))[scalar][
        is_complex
    ]

    @njit(error_model="numpy", forceinline=True, _nrt=allocates)
    def loop(
        n: int,
        y: Floats,
        t: Floats,
        earliest: float,
        out: Floats,
        layout: _Layout,
        state: Floats,
        args: Any,
        values: Any,
        path_index: Ints,
    ) -> None:
        first, step, count, imaginary = layout
        wrong = False
        for k in range(n):
            result = function(
                argument(y, k, state), max(t[k], earliest), *(args + _own(values, path_index, k))
            )
            wrong |= _put(result, out, k, first, step, imaginary) != first + count * step
        if wrong:
            raise ValueError("f, G and eps must return the same shape at every call")

    return Pass(loop, cached=False)


def _own(values: object, path_index: Ints, k: int) -> Any:
    """Return the entries of a tuple of arrays for the path in lane k."""


@overload(_own, jit_options={"forceinline": True})
def _compiled_own(values: Any, path_index: Any, k: Any) -> Any:
    def entries(values: Any, path_index: Any, k: Any) -> Any:
        first = values[0][min(path_index[k], len(values[0]) - 1)]
        return (first,) + _own(values[1:], path_index, k)  # noqa: RUF005

    def none(values: Any, path_index: Any, k: Any) -> Any:
        return ()

    return entries if len(values) else none


def _put(result: object, out: Floats, k: int, row: int, step: int, imaginary: int) -> Any:
    """Write a number, an array or a nested sequence to lane k, and return the next row."""


@overload(_put, jit_options={"forceinline": True})
def _compiled_put(result: Any, out: Any, k: Any, row: Any, step: Any, imaginary: Any) -> Any:
    def number(result: Any, out: Any, k: Any, row: Any, step: Any, imaginary: Any) -> Any:
        if row + imaginary < len(out):
            out[row, k], out[row + imaginary, k] = result.real, result.imag
        return row + step

    def real(result: Any, out: Any, k: Any, row: Any, step: Any, imaginary: Any) -> Any:
        out[min(row, len(out) - 1), k] = result
        return row + step

    def array(result: Any, out: Any, k: Any, row: Any, step: Any, imaginary: Any) -> Any:
        for value in result.flat:
            row = _put(value, out, k, row, step, imaginary)
        return row

    def sequence(result: Any, out: Any, k: Any, row: Any, step: Any, imaginary: Any) -> Any:
        for part in result:
            row = _put(part, out, k, row, step, imaginary)
        return row

    def mixed(result: Any, out: Any, k: Any, row: Any, step: Any, imaginary: Any) -> Any:
        return _put(
            result[1:], out, k, _put(result[0], out, k, row, step, imaginary), step, imaginary
        )

    kinds = {
        types.Array: array,
        types.UniTuple | types.List: sequence,
        types.BaseTuple: mixed,
        types.Complex: number,
    }
    return next((write for kind, write in kinds.items() if isinstance(result, kind)), real)
