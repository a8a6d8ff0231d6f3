"""Handing calls and names on to sdeint itself, and errors that both packages' users can catch."""

import importlib
import sys
from collections.abc import Callable
from functools import cache, wraps
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._checks import plain
from .._types import Floats, Function


class SDEValueError(ValueError):
    """Bad input, or a path that cannot be continued.

    If sdeint has been imported, what is raised is an instance of its ``SDEValueError`` too.
    """

    __module__ = __package__


@cache
def _both_errors(theirs: type[Exception]) -> type[SDEValueError]:
    def __reduce__(self: Exception) -> tuple[object, ...]:
        return _error, self.args

    members = {"__module__": __package__, "__reduce__": __reduce__}
    return type("SDEValueError", (SDEValueError, theirs), members)


def _error(message: str) -> SDEValueError:
    theirs = getattr(sys.modules.get("sdeint"), "SDEValueError", None)
    return (SDEValueError if theirs is None else _both_errors(theirs))(message)


def if_installed(*names: str) -> list[str]:
    """``import *`` must not fail for the names that need sdeint."""
    return list(names) if sys.modules.get("sdeint") or find_spec("sdeint") else []


def forwarder(module: str, *names: str) -> Callable[[str], Any]:
    """Return a module's `__getattr__`."""

    def look_up(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return solver_of_sdeint(name, name) if name == "stratKP2iS" else _original(name, name)

    return look_up


def _original(name: str, needed_for: str) -> Any:
    try:
        package = importlib.import_module("sdeint")
    except ImportError as error:
        raise ImportError(
            f"{needed_for} needs sdeint itself: install root_increments with the 'sdeint' extra, "
            "as root_increments[sdeint]"
        ) from error
    return getattr(package if hasattr(package, name) else package.integrate, name)


@cache
def solver_of_sdeint(name: str, needed_for: str) -> Callable[..., Floats]:
    """Return it with our errors, and safe from functions that write to arrays."""
    solver = _original(name, needed_for)

    @wraps(solver)
    def call(f: Function, G: Any, *args: object, **kwargs: object) -> Floats:
        columns = not callable(G) and np.iterable(G)
        try:
            return solver(
                _on_copies(f),
                list(map(_on_copies, G)) if columns else _on_copies(G),
                *args,
                **kwargs,
            )
        except sys.modules["sdeint"].SDEValueError as error:
            raise _error(str(error)) from error

    return call


def _on_copies(function: Function) -> Function:
    def call(y: Floats, t: float) -> Any:
        result = function(y.copy() if isinstance(y, np.ndarray) else y, t)
        return result if np.isscalar(result) else plain(result).copy()

    return call if callable(function) else function
