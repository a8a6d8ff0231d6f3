"""The solvers of the drop-in."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import wraps
from typing import ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._process._diffusion import OutputSpacing
from .._scheme._methods import SDEINT_SOLVERS
from .._solvers._sde import checked_start, checked_tspan, solve_sde
from .._stream._generator import as_generator
from .._types import Floats, Function, Seed
from ._forwarding import SDEValueError, _error, forwarder, if_installed, solver_of_sdeint

__all__ = ["SDEValueError", "itoEuler", "itoSRI2", "itoint", "stratHeun", "stratSRS2", "stratint"]
_FORWARDED = ("stratKP2iS", "Error", "deltaW", "Ikpw", "Jkpw", "Iwik", "Jwik")
__all__ += if_installed(*_FORWARDED)
__getattr__ = forwarder(__name__, *_FORWARDED)

# Times whose gaps agree this well are even, which forgives float32 and a few printed digits.
_EVEN = 1e-3
_Arguments = ParamSpec("_Arguments")


def _without_args(solver: Callable[_Arguments, Floats]) -> Callable[_Arguments, Floats]:
    @wraps(solver)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Floats:
        if "args" in kwargs:
            raise TypeError(
                f"{solver.__name__} takes no args=, as in sdeint; call root_increments.solve_sde "
                "with the same first four arguments and args=, or use functools.partial"
            )
        return solver(*args, **kwargs)

    return call


@_without_args
def itoint(
    f: Function,
    G: Function | Sequence[Function],
    y0: ArrayLike,
    tspan: ArrayLike,
    generator: Seed = None,
    *,
    eps: float | Function | None = None,
) -> Floats:
    """Solve the Ito equation ``dy = f(y, t) dt + G(y, t) dW``; return shape (len(tspan), d).

    As in sdeint, an even `tspan` is the grid of steps. For steps that adapt, call `solve_sde`.

    Examples
    --------
    >>> from root_increments import sdeint
    >>> sdeint.itoint(lambda y, t: -y, lambda y, t: 0.2, 1.0, np.linspace(0, 1, 11), 1).shape
    (11, 1)
    """
    return _solve("itoint", f, G, y0, tspan, generator, eps)


@_without_args
def stratint(
    f: Function,
    G: Function | Sequence[Function],
    y0: ArrayLike,
    tspan: ArrayLike,
    generator: Seed = None,
    *,
    eps: float | Function | None = None,
) -> Floats:
    """As `itoint`, for a Stratonovich equation.

    Examples
    --------
    >>> y = ri.sdeint.stratint(lambda y, t: -y, lambda y, t: 0.2, 1.0, np.linspace(0, 1, 11))
    """
    return _solve("stratint", f, G, y0, tspan, generator, eps)


@_without_args
def itoEuler(
    f: Function,
    G: Function | Sequence[Function],
    y0: ArrayLike,
    tspan: ArrayLike,
    dW: ArrayLike | None = None,
    generator: Seed = None,
    *,
    eps: float | Function | None = None,
) -> Floats:
    """As `itoint`, by the Euler-Maruyama scheme.

    Examples
    --------
    >>> y = ri.sdeint.itoEuler(lambda y, t: -y, lambda y, t: 0.2, 1.0, np.linspace(0, 1, 11))
    """
    return _solve("itoEuler", f, G, y0, tspan, generator, eps, dW=dW)


@_without_args
def stratHeun(
    f: Function,
    G: Function | Sequence[Function],
    y0: ArrayLike,
    tspan: ArrayLike,
    dW: ArrayLike | None = None,
    generator: Seed = None,
    *,
    eps: float | Function | None = None,
) -> Floats:
    """As `stratint`, by Heun's scheme.

    Examples
    --------
    >>> y = ri.sdeint.stratHeun(lambda y, t: -y, lambda y, t: 0.2, 1.0, np.linspace(0, 1, 11))
    """
    return _solve("stratHeun", f, G, y0, tspan, generator, eps, dW=dW)


@_without_args
def itoSRI2(
    f: Function,
    G: Function | Sequence[Function],
    y0: ArrayLike,
    tspan: ArrayLike,
    Imethod: Callable[..., object] | None = None,
    dW: ArrayLike | None = None,
    I: ArrayLike | None = None,  # noqa: E741
    generator: Seed = None,
    *,
    eps: float | Function | None = None,
) -> Floats:
    """As `itoint`: a Runge-Kutta scheme of strong order 1 for commutative noise.

    Examples
    --------
    >>> y = ri.sdeint.itoSRI2(lambda y, t: -y, lambda y, t: 0.2, 1.0, np.linspace(0, 1, 11))
    """
    method = _unless_default(Imethod, "Ikpw")
    return _solve("itoSRI2", f, G, y0, tspan, generator, eps, Imethod=method, dW=dW, I=I)


@_without_args
def stratSRS2(
    f: Function,
    G: Function | Sequence[Function],
    y0: ArrayLike,
    tspan: ArrayLike,
    Jmethod: Callable[..., object] | None = None,
    dW: ArrayLike | None = None,
    J: ArrayLike | None = None,
    generator: Seed = None,
    *,
    eps: float | Function | None = None,
) -> Floats:
    """As `stratint`: a Runge-Kutta scheme of strong order 1 for commutative noise.

    Examples
    --------
    >>> y = ri.sdeint.stratSRS2(lambda y, t: -y, lambda y, t: 0.2, 1.0, np.linspace(0, 1, 11))
    """
    method = _unless_default(Jmethod, "Jkpw")
    return _solve("stratSRS2", f, G, y0, tspan, generator, eps, Jmethod=method, dW=dW, J=J)


def _unless_default(method: object, default: str) -> object:
    return None if method is getattr(sys.modules.get("sdeint"), default, None) else method


def _solve(
    name: str,
    f: Function,
    G: Function | Sequence[Function],
    y0: ArrayLike,
    tspan: ArrayLike,
    generator: Seed,
    eps: float | Function | None,
    **noise: object,
) -> Floats:
    if own_noise := {key: value for key, value in noise.items() if value is not None}:
        given = ", ".join(f"{key}=" for key in own_noise)
        if eps is not None:
            raise _error(
                f"eps cannot bound the noise that comes with {given}; leave one of them out"
            )
        if not hasattr(generator, "normal"):  # sdeint's numbers depend on the kind of generator
            generator = as_generator("generator", generator)
        solver = solver_of_sdeint(name, f"{name} with {given}")
        return solver(f, G, y0, tspan, generator=generator, **own_noise)
    calculus, method, *_ = SDEINT_SOLVERS[name]
    try:
        rng, times = as_generator("generator", generator), checked_tspan(tspan)
        start = checked_start(y0, 1)
        gaps = np.diff(times)
        if eps is None and np.ptp(gaps) <= _EVEN * gaps.max():
            eps = OutputSpacing(gaps.max())
        options = {"method": method, "calculus": calculus, "progress": False}
        y = solve_sde(f, G, start, times, eps=eps, rng=rng, **options).y  # type: ignore[arg-type]
    except ValueError as error:
        if _raised_here(error):
            raise _error(str(error)) from None
        raise
    dtype = _checks.plain(y0).dtype
    return y.astype(dtype, copy=False) if dtype.kind in "fc" else y


def _raised_here(error: Exception) -> bool:
    """Tell our own complaints from errors in the user's f and G, which pass untouched."""
    trace = error.__traceback__
    while trace is not None:
        module = trace.tb_frame.f_globals.get("__name__", "")
        # NumPy's errstate wraps our solvers.
        if not (module.startswith("root_increments.") or module.endswith("._ufunc_config")):
            return False
        trace = trace.tb_next
    return True
