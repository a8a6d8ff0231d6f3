"""Compilation with a disk cache that is safe on read-only installs and never stale."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted


@cache
def _read_source(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError:  # zipped or frozen installs cannot change under us
        return b""


def _source_files(function: Callable[..., Any], found: set[str]) -> set[str]:
    """Return the file of `function` and of every compiled function its module imports."""
    if function.__code__.co_filename not in found:
        found.add(function.__code__.co_filename)
        for value in list(function.__globals__.values()):
            if is_jitted(value):
                _source_files(value.py_func, found)
    return found


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL.

    It must not take a Generator or return an array: numba converts those by running Python code,
    and does not survive a Ctrl-C that arrives meanwhile.
    """
    # numba's cache only watches the function's own file, so the name carries the callees' too.
    sources = b"".join(map(_read_source, sorted(_source_files(function, set()))))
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
