"""Schemes from outside: a user's own step, or one of sdeint's solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._callbacks._form import Place, as_rows
from .._callbacks._per_path import among
from .._checks import plain
from .._lanes._program import Program
from .._types import Floats, Function, Ints
from ._schemes import Scheme
from ._stages import Stages


@dataclass(frozen=True)
class UserScheme:
    """Calls ``function(f, G, y, t, dt, dw)``, on the whole block or path by path."""

    function: Function
    vectorized: bool

    @property
    def scheme(self) -> Scheme:
        return Scheme(self._add_step, calls_python=True)

    def _add_step(self, stages: Stages) -> None:
        program, evaluator, step, confine = (
            stages.program,
            stages.evaluator,
            stages.step,
            stages.confine,
        )
        system, start, breaks = evaluator.system, evaluator.start, evaluator.breaks
        # The points that the user's step asks about are confined in the rows of their own lanes.
        times, points, confining = evaluator.rows(), evaluator.rows(len(start.y)), Program()
        if confine:
            confine(confining, times, points)

        def advance(n: int, lanes: Ints, which: int | slice) -> None:
            y = system.form.state(start.y[:, lanes])

            def given(values_at: Callable[[Place], Floats]) -> Function:
                def call(point: object, time: object) -> Floats:
                    there = plain(point).reshape(y.shape)
                    then = np.broadcast_to(plain(time), lanes.shape)
                    if confining:
                        times[:n], points[:, :n] = start.t[:n], start.y[:, :n]
                        times[lanes], points[:, lanes] = then, there
                        confining.run(n)
                        there = points[:, lanes]
                    if breaks:
                        then = then.clip(breaks.earliest[lanes], breaks.latest[lanes])
                    at = Place(
                        there.astype(y.dtype),
                        then.astype(float),
                        among(evaluator.path_index, lanes),
                    )
                    return values_at(at)[..., which].copy()

                return call

            rest = (row[..., lanes][..., which][()] for row in (start.t, step.dt, step.dw))
            result = self.function(
                given(system.drift), given(system.noise_matrix), y[:, which].copy(), *rest
            )
            step.moved[:, lanes] = as_rows(_checked(result, y[:, which]).reshape(y.shape))

        def advance_all(n: int) -> None:
            lanes, step.moved[:, :n] = np.flatnonzero(step.dt[:n] > 0), start.y[:, :n]
            if self.vectorized and lanes.size:
                advance(n, lanes, slice(None))
            for lane in () if self.vectorized else lanes[:, None]:
                advance(n, lane, 0)

        program.call(advance_all)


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
