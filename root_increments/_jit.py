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

_RELATIVE_IMPORT = re.compile(rb"^from (\.[\w.]*) import", re.MULTILINE)


@cache
def _read_source(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError:  # zipped or frozen installs cannot change under us
        return b""


def _source_files(namespace: dict[str, Any], found: set[str]) -> set[str]:
    """Return a module's file, and those of all that it imports from this package."""
    if namespace["__file__"] not in found:
        found.add(namespace["__file__"])
        for name in _RELATIVE_IMPORT.findall(_read_source(namespace["__file__"])):
            module = sys.modules.get(resolve_name(name.decode(), namespace["__package__"]))
            if module is not None and name.strip(b"."):
                _source_files(vars(module), found)
    return found


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL.

    Our calls must not pass it a Generator or get an array back: numba converts those by running
    Python code, and does not survive a Ctrl-C that arrives meanwhile.
    """
    # numba's cache only watches the function's own file, not its callees' or constants'.
    sources = b"".join(map(_read_source, sorted(_source_files(function.__globals__, set()))))
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:8]
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(**options)(function)


def device(function: Callable[..., Any]) -> Any:
    """Compile a small function that only kernels call. It cannot allocate."""
    # Without the runtime, passing arrays costs no atomic reference counts.
    options: dict[str, Any] = {"_nrt": False, "fastmath": {"contract"}}
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)
