"""Schemes from outside: a user's own step, or one of sdeint's solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._callbacks._per_path import among
from .._checks import plain
from .._lanes._program import Program
from .._types import Floats, Function, Ints
from ._breaks import NEXT
from ._coefficient import as_rows
from ._stages import Stages


@dataclass(frozen=True)
class UserScheme:
    """Calls ``function(f, G, y, t, dt, dw)``, on the whole block or path by path."""

    function: Function
    vectorized: bool

    def __call__(self, step: Stages) -> None:
        form, system, moved = step.system.form, step.system, step.moved
        start, rows = step.y, (step.t, step.dt, step.dw)
        # The points that the user's step asks about are confined in the rows of their own lanes.
        times, points, confining = step.rows(), step.rows(len(start)), Program()
        if step.confine:
            step.confine(confining, times, points)

        def advance(n: int, lanes: Ints, each: int | slice) -> None:
            y = form.state(start[:, lanes])

            def given(values_at: Function) -> Function:
                def call(point: object, time: object) -> Floats:
                    there = plain(point).reshape(y.shape)
                    then = np.broadcast_to(plain(time), lanes.shape)
                    if confining.addresses.size:
                        times[:n], points[:, :n] = rows[0][:n], start[:, :n]
                        times[lanes], points[:, lanes] = then, there
                        confining.run(n)
                        there = points[:, lanes]
                    if step.breaks:
                        then = then.clip(*step.breaks.window[:NEXT, lanes])
                    values = plain(
                        values_at(there.astype(y.dtype), then, among(step.path_index, lanes))
                    )
                    return np.broadcast_to(values, values.shape[:-1] + lanes.shape)[
                        ..., each
                    ].copy()

                return call

            own = (row[..., lanes][..., each][()] for row in rows)
            result = self.function(
                given(system.f.values), given(system.noise), y[:, each].copy(), *own
            )
            moved[:, lanes] = as_rows(_checked(result, y[:, each]).reshape(y.shape))

        def advance_all(n: int) -> None:
            lanes, moved[:, :n] = np.flatnonzero(rows[1][:n] > 0), start[:, :n]
            if self.vectorized and lanes.size:
                advance(n, lanes, slice(None))
            for lane in () if self.vectorized else lanes[:, None]:
                advance(n, lane, 0)

        step.program.call(advance_all)


def _checked(result: object, y: Floats) -> Floats:
    if result is None:
        raise TypeError("method returned None; it must return the new y")
    moved = plain(result).astype(y.dtype)
    if moved.shape != y.shape and (len(y) > 1 or moved.size != y.size):
        raise ValueError(
            f"method returned shape {moved.shape}; it must return that of y, {y.shape}"
        )
    return moved


@dataclass(frozen=True)
class SdeintStep:
    """A solver of sdeint's as a step. `integrals` names its argument for iterated integrals."""

    solver: Callable[..., Any]
    integrals: str | None

    def __call__(self, f: Any, G: Any, y: Floats, t: float, dt: float, dw: Floats) -> Floats:
        noise = {"dW": dw[None]}
        if self.integrals:
            # sdeint's Levy areas assume a fixed step. For a stopped one, their mean of 0 is used.
            diagonal = dt * np.eye(len(dw)) if self.integrals == "I" else 0.0
            noise[self.integrals] = (np.outer(dw, dw) - diagonal)[None] / 2
        # Time restarts at 0, so that a short step is not lost to rounding.
        shifted = (lambda y, s: f(y, t + s)), (lambda y, s: G(y, t + s))
        return self.solver(*shifted, y, np.array([0.0, dt]), **noise)[-1]
