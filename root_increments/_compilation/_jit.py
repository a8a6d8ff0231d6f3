"""Compilation with a disk cache that is safe on read-only installs and never stale."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba

from . import _notice  # noqa: F401
from ._interrupts import interrupts_deferred
from ._vectorise import Pipeline

_RELATIVE_IMPORT = re.compile(rb"^from (\.+\w[\w.]*) import", re.MULTILINE)
# For an `overload` that only kernels call, as `device` is for a plain function.
OVERLOAD_OPTIONS = {"_nrt": False, "forceinline": True}


def require_compiler() -> None:
    """Call this before code that cannot run as plain Python, or would take hours to."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RuntimeError(
            "root_increments needs numba's compiler for this; unset NUMBA_DISABLE_JIT"
        )


@cache
def _fingerprint(name: str) -> str:
    """Hash a module's source, with that of all that it imports from this package."""
    module: Any = sys.modules[name]
    try:
        source = Path(module.__file__).read_bytes()
    except OSError:  # zipped or frozen installs cannot change under us
        source = b""
    digest = hashlib.sha256(source)
    for imported in _RELATIVE_IMPORT.findall(source):
        digest.update(_fingerprint(resolve_name(imported.decode(), module.__package__)).encode())
    return digest.hexdigest()


def kernel(function: Callable[..., Any], brief: bool = False, allocates: bool = False) -> Any:
    """Compile a function that Python calls. A `brief` one keeps the GIL.

    Our calls must not pass it a Generator or get an array back: numba converts those by running
    Python code, and does not survive a Ctrl-C that arrives meanwhile.
    """
    # numba's cache only watches the function's own file, not its callees' or constants'.
    function.__qualname__ += "_" + _fingerprint(function.__module__)[:8]
    # Nor does it tell code that checks its indices from code that does not.
    function.__qualname__ += "_checked" if numba.config.BOUNDSCHECK else ""  # type: ignore[attr-defined]
    options: dict[str, Any] = {"nogil": not brief, "_nrt": allocates, "error_model": "numpy"}
    try:
        return uninterrupted(numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache folder is writable
        return uninterrupted(numba.njit(**options)(function))


def uninterrupted(dispatcher: Any) -> Any:
    """Make a function finish loading or compiling before it hears a Ctrl-C."""
    for name in ("_compile_for_args", "compile"):  # called from Python, and from compiled code
        if hasattr(dispatcher, name):
            setattr(dispatcher, name, interrupts_deferred()(getattr(dispatcher, name)))
    return dispatcher


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """This needs numba's runtime, which makes every slice of an array cost an atomic count."""
    return kernel(function, allocates=True)


def summation(function: Callable[..., Any]) -> Any:
    """As `device`, for a long sum whose terms may be added in any order, and so as vectors."""
    return numba.njit(_nrt=False, fastmath={"contract", "reassoc"}, error_model="numpy")(function)


def device(function: Callable[..., Any]) -> Any:
    """Compile a small function that only kernels call. It cannot allocate."""
    options: dict[str, Any] = {"_nrt": False, "fastmath": {"contract"}, "pipeline_class": Pipeline}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)
