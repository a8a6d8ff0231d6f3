"""Schemes from outside: a user's own step, or one of sdeint's solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Floats
from ._step import Step
from ._system import System


@dataclass(frozen=True)
class UserScheme:
    """Calls ``function(f, G, y, t, dt, dw)``, on the whole block or path by path."""

    function: Callable[..., Any]
    vectorized: bool

    def __call__(self, system: System, step: Step) -> Floats:
        y, t, _, _, dt, dw = step
        if self.vectorized:
            return self._checked(self.function(*_on_block(system, y), y.copy(), t, dt, dw), y)
        f, G = _on_point(system, len(y))
        moved = [
            self._checked(self.function(f, G, y[:, i].copy(), t[i], dt[i], dw[:, i]), y[:, i])
            for i in range(len(t))
        ]
        return np.stack(moved, axis=1)

    @staticmethod
    def _checked(result: Any, y: Floats) -> Floats:
        if result is None:
            raise TypeError("method returned None; it must return the new y")
        moved = np.array(result, y.dtype)
        if moved.shape != y.shape and (len(y) > 1 or moved.size != y.size):
            raise ValueError(
                f"method returned shape {moved.shape}; it must return that of y, {y.shape}"
            )
        return moved.reshape(y.shape)


def _on_block(system: System, like: Floats) -> list[Callable[..., Floats]]:
    def wrap(method: Callable[..., Floats]) -> Callable[..., Floats]:
        def call(y: Any, t: Any) -> Floats:
            values = method(np.reshape(y, like.shape), np.broadcast_to(t, like.shape[1:]))
            return np.broadcast_to(values, values.shape[:-1] + like.shape[1:])

        return call

    return [wrap(system.drift), wrap(system.noise)]


def _on_point(system: System, dim: int) -> list[Callable[..., Floats]]:
    def wrap(method: Callable[..., Floats]) -> Callable[..., Floats]:
        return lambda y, t: method(np.reshape(y, (dim, 1)), np.array([t], float))[..., 0]

    return [wrap(system.drift), wrap(system.noise)]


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
