"""Telling a person who waits that we are compiling."""

import sys
from contextlib import suppress

from numba.core import event


def someone_is_watching() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class _FirstCompile(event.Listener):
    """numba sends its event only when the cache has missed."""

    heard = False

    def on_start(self, started: event.Event) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        cached = started.data["dispatcher"].stats.cache_path is not None
        if self.heard or not (cached and module.startswith("root_increments.")):
            return
        self.heard = True
        with suppress(Exception):
            if someone_is_watching():
                print("root_increments: compiling once; later runs use the cache", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _FirstCompile())
