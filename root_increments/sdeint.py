"""sdeint's solvers with bounded random steps: ``from root_increments import sdeint``.

The six one-step solvers take sdeint's arguments and return its shapes, with one more keyword,
`eps`: the bound on ``|dW|`` in a step, or a rule ``eps(y, t)``. By default a step in an output
interval of length h has ``|dW| <= sqrt(5 (m + 2) h)`` for m noises.

A call that brings its own noise, and every other name of sdeint's, goes to sdeint itself.
"""

import importlib
import sys
from functools import cache, wraps
from types import ModuleType
from typing import Any

import numpy as np

from . import _checks
from ._scheme._methods import SDEINT_SOLVERS, scheme_for
from ._scheme._system import LoopedSystem
from ._solvers._sde import checked_start, checked_tspan, solve_sde
from ._solvers._single_path import solve_path
from ._stream._generator import as_generator
from ._stream._increments import checked_eps
from ._types import Floats, Seed

__all__ = ["SDEValueError", "itoEuler", "itoSRI2", "itoint", "stratHeun", "stratSRS2", "stratint"]

_FORWARDED = (
    "stratKP2iS",
    "deltaW",
    "Ikpw",
    "Jkpw",
    "Iwik",
    "Jwik",
    "integrate",
    "wiener",
    "__version__",
)


class SDEValueError(ValueError):
    """Bad input, or a path that cannot be continued.

    If sdeint has been imported, what is raised is an instance of its ``SDEValueError`` too.
    """


def itoint(
    f: Any, G: Any, y0: Any, tspan: Any, generator: Seed = None, *, eps: Any = None
) -> Floats:
    """Solve the Ito equation ``dy = f(y, t) dt + G(y, t) dW``; return shape (len(tspan), d).

    Examples
    --------
    >>> from root_increments import sdeint
    >>> sdeint.itoint(lambda y, t: -y, lambda y, t: 0.2, 1.0, np.linspace(0, 1, 11), 1).shape
    (11, 1)
    """
    return _solve("itoint", (f, G, y0, tspan), generator, eps)


def stratint(
    f: Any, G: Any, y0: Any, tspan: Any, generator: Seed = None, *, eps: Any = None
) -> Floats:
    """As `itoint`, for a Stratonovich equation."""
    return _solve("stratint", (f, G, y0, tspan), generator, eps)


def itoEuler(
    f: Any, G: Any, y0: Any, tspan: Any, dW: Any = None, generator: Seed = None, *, eps: Any = None
) -> Floats:
    """As `itoint`, by the Euler-Maruyama scheme."""
    return _solve("itoEuler", (f, G, y0, tspan), generator, eps, dW=dW)


def stratHeun(
    f: Any, G: Any, y0: Any, tspan: Any, dW: Any = None, generator: Seed = None, *, eps: Any = None
) -> Floats:
    """As `stratint`, by Heun's scheme."""
    return _solve("stratHeun", (f, G, y0, tspan), generator, eps, dW=dW)


def itoSRI2(
    f: Any,
    G: Any,
    y0: Any,
    tspan: Any,
    Imethod: Any = None,
    dW: Any = None,
    I: Any = None,  # noqa: E741
    generator: Seed = None,
    *,
    eps: Any = None,
) -> Floats:
    """As `itoint`: a Runge-Kutta scheme of strong order 1 for commutative noise."""
    method = _unless_default(Imethod, "Ikpw")
    return _solve("itoSRI2", (f, G, y0, tspan), generator, eps, Imethod=method, dW=dW, I=I)


def stratSRS2(
    f: Any,
    G: Any,
    y0: Any,
    tspan: Any,
    Jmethod: Any = None,
    dW: Any = None,
    J: Any = None,
    generator: Seed = None,
    *,
    eps: Any = None,
) -> Floats:
    """As `stratint`: a Runge-Kutta scheme of strong order 1 for commutative noise."""
    method = _unless_default(Jmethod, "Jkpw")
    return _solve("stratSRS2", (f, G, y0, tspan), generator, eps, Jmethod=method, dW=dW, J=J)


def __getattr__(name: str) -> Any:
    if name not in _FORWARDED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(_original(name), name)
    return _with_our_errors(value) if name == "stratKP2iS" else value


def _original(needed_for: str) -> ModuleType:
    try:
        return importlib.import_module("sdeint")
    except ImportError as error:
        raise ImportError(
            f"{needed_for} needs sdeint itself: install root_increments with the 'sdeint' extra, "
            "as root_increments[sdeint]"
        ) from error


def _unless_default(method: Any, default: str) -> Any:
    return None if method is getattr(sys.modules.get("sdeint"), default, None) else method


@cache
def _both_errors(theirs: type[Exception]) -> type[SDEValueError]:
    def __reduce__(self: Exception) -> tuple[Any, ...]:
        return _error, self.args

    return type(
        "SDEValueError", (SDEValueError, theirs), {"__module__": __name__, "__reduce__": __reduce__}
    )


def _error(message: str) -> SDEValueError:
    theirs = getattr(sys.modules.get("sdeint"), "SDEValueError", None)
    return (SDEValueError if theirs is None else _both_errors(theirs))(message)


@cache
def _with_our_errors(solver: Any) -> Any:
    """Let ``except sdeint.SDEValueError`` catch what sdeint itself raises."""

    @wraps(solver)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return solver(*args, **kwargs)
        except sys.modules["sdeint"].SDEValueError as error:
            raise _error(str(error)) from error

    return call


def _solve(name: str, problem: tuple[Any, ...], generator: Seed, eps: Any, **noise: Any) -> Floats:
    own_noise = {key: value for key, value in noise.items() if value is not None}
    if own_noise:
        given = ", ".join(f"{key}=" for key in own_noise)
        if eps is not None:
            raise _error(
                f"eps cannot bound the noise that comes with {given}; leave one of them out"
            )
        solver = _with_our_errors(getattr(_original(f"{name} with {given}"), name))
        return solver(*problem, generator=as_generator("generator", generator), **own_noise)
    try:
        return _solve_with_root_steps(name, *problem, generator, eps)  # type: ignore[call-arg]
    except ValueError as error:
        if _raised_here(error):
            raise _error(str(error)) from None
        raise


def _raised_here(error: Exception) -> bool:
    """Tell our own complaints from errors in the user's f and G, which pass untouched."""
    trace = error.__traceback__
    while trace is not None:
        if not trace.tb_frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
            return False
        trace = trace.tb_next
    return True


def _solve_with_root_steps(
    name: str, f: Any, G: Any, y0: Any, tspan: Any, generator: Seed, eps: Any
) -> Floats:
    calculus, method, *_ = SDEINT_SOLVERS[name]
    rng, times, start = (
        as_generator("generator", generator),
        checked_tspan(tspan),
        checked_start(y0, 1),
    )
    if callable(eps):
        y = solve_sde(
            f, G, start, times, eps=eps, method=method, calculus=calculus, rng=rng, progress=False
        ).y
    else:
        system = LoopedSystem(f, G, np.atleast_1d(start), times[0], start.ndim == 0)
        sizes = np.sqrt(5 * (system.noise_dim + 2) * np.diff(times))
        if eps is not None:
            sizes[:] = checked_eps(_checks.real("eps", eps))
        y = solve_path(
            system, scheme_for(method, calculus, False), np.atleast_1d(start), times, sizes, rng
        )
    given = np.asarray(y0).dtype
    return y.astype(given, copy=False) if given.kind in "fc" else y
