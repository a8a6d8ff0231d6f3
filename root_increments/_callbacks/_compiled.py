"""A `numba.njit` function of one path, wrapped in a loop over the lanes.

Only that loop is compiled for it, once for each function and types of arguments.
"""

from functools import lru_cache
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np
from numba import njit, types
from numba.core.errors import NumbaError
from numba.extending import is_jitted, overload

from .._compilation._interrupts import interrupts_deferred
from .._compilation._jit import device
from .._lanes._program import Pass, Program
from .._types import Floats, Ints
from ._callback import Callback
from ._form import Form, Place
from ._per_path import FIRST_PATH


class _Layout(NamedTuple):
    """Where in an array of rows the entries of a result go."""

    first: int
    step: int  # the rows from one entry to the next
    entries: int
    imaginary: int  # the rows from an entry to its imaginary part, or 0


def compiles(callback: Callback, form: Form) -> tuple[int, ...] | None:
    """Return the shape of the function's result, if it can be called without Python.

    One that is compiled for blocks, or has unusual results, cannot.
    """
    if not is_jitted(callback.function):
        return None
    try:
        with interrupts_deferred():  # its first call compiles it
            shape, rows = callback.settle(form.argument(form.y0), form.t0, False), np.zeros((1, 1))
        add_compiled_call(Program(), callback, form, Place(rows, rows[0], None), rows)
    except (NumbaError, TypeError):
        return None
    return shape


def add_compiled_call(
    program: Program,
    callback: Callback,
    form: Form,
    at: Place,
    out: Floats,
    column: int | None = None,
) -> None:
    """As `add_call`, for a function that `compiles`."""
    rows, step = out.reshape(-1, len(at.t)), 1 if column is None else out.shape[1]
    imaginary = len(rows) // 2 if form.is_complex and callback.shape else 0
    layout = _Layout(column or 0, step, prod(callback.shape), imaginary)
    results = [s.return_type for s in cast(Any, callback.function).nopython_signatures]
    loop = _loop(callback.function, form.scalar, form.is_complex, any(map(_is_allocated, results)))
    values = tuple(np.atleast_1d(v) for v in callback.per_path.values) if callback.per_path else ()
    path_index = FIRST_PATH if at.path_index is None else at.path_index
    call = callback.args, values, path_index, callback.earliest, np.empty_like(form.y0)
    program.add(loop, at.y, at.t, call, layout, rows)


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
def _loop(function: Any, scalar: bool, is_complex: bool, allocates: bool) -> Pass[...]:
    """Only a result that `allocates` needs numba's runtime, whose counting slows each call."""
    argument = ((_real_vector, _complex_vector), (_real_number, _complex_number))[scalar][
        is_complex
    ]

    @njit(error_model="numpy", forceinline=True, _nrt=allocates)
    def loop(n: int, y: Floats, t: Floats, call: Any, layout: _Layout, out: Floats) -> None:
        """out = function(y, t, *args, *values), lane by lane. `state` is room for one path's y."""
        args, values, path_index, earliest, state = call
        wrong = False
        for k in range(n):
            rest = args + _entries(values, path_index, k)
            result = function(argument(y, k, state), max(t[k], earliest), *rest)
            end = _put(result, out, k, layout.first, layout.step, layout.imaginary)
            wrong |= end != layout.first + layout.entries * layout.step
        if wrong:
            raise ValueError("f, G and eps must return the same shape at every call")

    return Pass(loop, cached=False)


def _entries(values: object, path_index: Ints, k: int) -> Any:
    """Return the entries of a tuple of arrays for the path in lane k."""


@overload(_entries, jit_options={"forceinline": True})
def _compiled_entries(values: Any, path_index: Any, k: Any) -> Any:
    def entries(values: Any, path_index: Any, k: Any) -> Any:
        first = values[0][min(path_index[k], len(values[0]) - 1)]
        return (first,) + _entries(values[1:], path_index, k)  # noqa: RUF005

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
