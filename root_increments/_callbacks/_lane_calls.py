"""A `Callback` of (y, t) as a pass over the lanes."""

from functools import partial

import numpy as np

from .._lanes._program import Program, PythonCall
from .._types import Floats
from ._callback import Callback
from ._form import Form, Place, as_rows
from ._mixing import check_is_due
from ._per_path import among

_FLOAT = np.dtype(np.float64)


def add_call(
    program: Program,
    callback: Callback,
    form: Form,
    at: Place,
    out: Floats,
    column: int | None = None,
) -> None:
    """Add a pass that fills `out`, or one column of it, with the function's values."""
    target = out if column is None else out[:, column]

    def evaluate(n: int) -> None:
        points = form.argument(form.state(at.y[:, :n])), at.t[:n]
        target[..., :n] = as_rows(callback.evaluate(points, among(at.path_index, slice(n))))

    # An SDE calls its functions at every step, so the usual results skip the general reading.
    if form.is_complex or callback.per_path or callback.earliest > -np.inf:
        program.call(evaluate)
    elif callback.takes_blocks:
        program.call(_for_blocks(callback, form.argument(at.y), at.t, target, evaluate))
    else:
        program.call(_for_one_lane(callback, form, at, target) if len(at.t) == 1 else evaluate)


def _for_blocks(
    callback: Callback, y: Floats, t: Floats, out: Floats, checked: PythonCall
) -> PythonCall:
    function, args, has_path_axis = callback.function, callback.args, callback.has_path_axis
    target = out.reshape(*callback.block_shape or (), -1) if has_path_axis else out
    is_number = not (has_path_axis or callback.block_shape)

    def evaluate(n: int) -> None:
        if check_is_due(callback.calls + 1):
            checked(n)
            return
        callback.calls += 1
        result, part = function(y[..., :n].copy(), t[:n].copy(), *args), target[..., :n]
        if is_number and isinstance(result, float):
            part[...] = result
        elif not (has_path_axis and _copy_entries(result, part)):
            out[..., :n] = callback.from_settled_block(result, n)

    return evaluate


def _copy_entries(result: object, out: Floats) -> bool:
    """Copy an array, or nested lists of rows and numbers, into `out` (..., k). Say if it fits."""
    if type(result) is np.ndarray:
        if fits := result.shape == out.shape and result.dtype is _FLOAT:
            out[...] = result
        return fits
    if out.ndim == 1:
        if is_number := isinstance(result, float | int):
            out[...] = result
        return is_number
    if not isinstance(result, list | tuple) or len(result) != len(out):
        return False
    return all(map(_copy_entries, result, out))


def _for_one_lane(callback: Callback, form: Form, at: Place, out: Floats) -> PythonCall:
    user, args, shape, read = callback.function, callback.args, callback.shape, callback.from_point
    function = (lambda y, t: user(y, t, *args)) if args else user
    target, first, ndarray, t = out[..., 0], out[(0,) * (out.ndim - 1)], np.ndarray, at.t
    state = partial(at.y[0].__getitem__, 0) if form.scalar else at.y[:, 0].copy

    def of_array(n: int) -> None:
        result = function(state(), t[0])
        fits = type(result) is ndarray and result.shape == shape and result.dtype is _FLOAT
        target[...] = result if fits else read(result)

    def of_number(n: int) -> None:
        result = function(state(), t[0])
        if type(result) is ndarray and result.size == 1 and result.dtype is _FLOAT:
            result = result.item()
        first[0] = result if isinstance(result, float) else read(result).item()

    return of_number if target.size == 1 else of_array
