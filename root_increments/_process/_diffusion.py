"""The one description of an SDE, which every solver takes."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Floats, Function


class OutputSpacing(float):
    """As `eps`: the size with which a step nearly always lasts this long, as sdeint's do."""


@dataclass(frozen=True, eq=False)
class Diffusion:
    """Any SDE ``dX = f(X, t) dt + G(X, t) dW``, stepped as by `solve_sde`.

    Parameters
    ----------
    f : callable
        A function of arrays, with the path axis last. A `numba.njit` function is written for one
        path, and runs compiled.
    G : callable, number or array_like
        A function like f that returns a (d, m) matrix for each path, or a list of m functions for
        its columns. A constant is faster: a number or a (d,) vector for independent noises, or a
        (d, m) matrix.
    eps : float or callable, optional
        The step size, or a rule ``eps(y, t)``. The bias is of order ``eps**4``, or ``eps**2``
        beside reflecting walls. By default it adapts, and a tolerance refines it.
    refine : float
        Every default eps is divided by this. Compare 2 with 1 to check convergence.
    noise : {"general", "diagonal"}
        With "diagonal", G returns what has y's shape, and each component has a noise of its own.
    calculus : {"ito", "stratonovich"}
    method : str or callable
        As for `solve_sde`.
    args : tuple
        Further arguments for f and G.

    Examples
    --------
    >>> double_well = ri.Diffusion(lambda y, t: y - y**3, 0.9)
    """

    f: Function
    G: Function | Sequence[Function] | ArrayLike
    _: KW_ONLY
    eps: float | Function | None = None
    refine: float = 1.0
    noise: Literal["general", "diagonal"] = "general"
    calculus: Literal["ito", "stratonovich"] = "ito"
    method: str | Function = "srk"
    args: Sequence[object] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.args, tuple | list):
            raise TypeError(f"args must be a tuple, such as (value,); got {self.args!r:.60}")
        _checks.one_of("noise", self.noise, ("general", "diagonal"))
        _checks.one_of("calculus", self.calculus, ("ito", "stratonovich"))
        if not callable(self.method):
            _checks.one_of("method", self.method, ("euler", "heun", "srk"))
        if not (self.eps is None or callable(self.eps)):
            _checks.positive("eps", self.eps)
        object.__setattr__(self, "refine", _checks.positive("refine", self.refine))
        object.__setattr__(self, "G", self._checked_noise())
        form = "(y, t, *args)" if self.args else "(y, t)"
        _checks.function("f", self.f, "f" + form, 2 + len(self.args))
        if callable(self.G):
            _checks.function("G", self.G, "G" + form, 2 + len(self.args))
        for name, function in self._functions.items():
            _warn_if_time_comes_first(name, function)

    def _checked_noise(self) -> Function | list[Function] | Floats:
        if callable(self.G):
            return self.G
        is_listed = np.iterable(self.G) and not isinstance(self.G, str)
        parts = list(self.G) if is_listed else []  # type: ignore[arg-type]
        if parts and all(map(callable, parts)):
            if self.noise == "diagonal":
                raise ValueError("with noise='diagonal', G must be one function and not a list")
            return cast("list[Function]", parts)
        try:
            constant = np.array(_checks.plain(self.G))
        except ValueError:
            constant = np.array(None)
        if constant.dtype.kind not in "iufc" or constant.ndim > 2 or not constant.size:
            raise ValueError(
                "G must be a function G(y, t), a list of functions for its columns, or a constant "
                f"number, vector or matrix; got {self.G!r:.60}"
            )
        if not np.isfinite(constant).all():
            raise ValueError("G must be finite")
        if constant.ndim == 2 and self.noise == "diagonal":
            raise ValueError("with noise='diagonal', a constant G must be a number or a vector")
        return constant if constant.dtype.kind == "c" else constant.astype(np.float64)

    @property
    def _functions(self) -> dict[str, object]:
        """All that may be a function, by the name that an error should give it."""
        if isinstance(self.G, list):
            return {"f": self.f, "eps": self.eps} | {f"G[{j}]": g for j, g in enumerate(self.G)}
        return {"f": self.f, "eps": self.eps, "G": self.G}

    def _model(self, dim: int, t0: float) -> None:
        """It has no exact steps."""


def _warn_if_time_comes_first(name: str, function: object) -> None:
    """That is SciPy's order. With a scalar state it would run, and solve another equation."""
    code = getattr(getattr(function, "py_func", function), "__code__", None)
    if code and code.co_argcount >= 2 and code.co_varnames[:2] in (("t", "x"), ("t", "y")):
        warnings.warn(
            f"{name} names its arguments (t, {code.co_varnames[1]}), but is called as "
            f"{name}(y, t), with the state first; swap them",
            stacklevel=4,
        )
