"""A progress bar that costs nothing until it is shown."""

import sys
import time
from typing import Any

from ._monitor import Fraction

_DELAY = 1.5
_REFRESH = 0.2


class Progress:
    def __init__(self, wanted: bool | None, total: int) -> None:
        if wanted not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, got {wanted!r:.60}")
        self._wanted, self._total = wanted, total
        self._done = 0
        self._bar: Any = None
        self._due = time.monotonic() + (0.0 if wanted else _DELAY)

    def add(self, paths: int) -> None:
        self._done += paths
        self.peek(0, None)

    def peek(self, paths: int, fraction_done: Fraction) -> None:
        """Count the finished part of a running block of `paths` too."""
        if self._wanted is False or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _REFRESH
        if self._bar is None:
            self._wanted = self._wanted or _someone_is_watching()
            if not self._wanted:
                return
            from tqdm.auto import tqdm

            self._bar = tqdm(total=self._total, initial=self._done, unit=" paths", unit_scale=True)
        done = self._done + (paths * fraction_done() if fraction_done else 0)
        self._bar.update(max(done - self._bar.n, 0))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.update(max(self._done - self._bar.n, 0))
            self._bar.close()


def _someone_is_watching() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())
