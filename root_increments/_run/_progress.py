"""A progress bar that costs nothing until it is shown."""

import time
from contextlib import suppress
from typing import Any

from .._compilation._notice import someone_is_watching
from ._monitor import Fraction

_DELAY = 1.5
REFRESH = 0.2
_FORMAT = "{l_bar}{bar}| [{elapsed}<{remaining}]"


class Progress:
    """`total` may be revised. `running` holds each block's paths, and how far it has come."""

    def __init__(self, wanted: bool | None, total: int) -> None:
        if wanted not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, got {wanted!r:.60}")
        self._wanted, self.total = wanted, total
        self.running: dict[int, tuple[int, Fraction]] = {}
        self._done = 0
        self._bar: Any = None
        self._start = time.monotonic()
        self._due = self._start + (0.0 if wanted else _DELAY)

    def finish(self, block: int, paths: int) -> None:
        self.running.pop(block, None)
        self._done += paths
        self.show()

    def show(self) -> None:
        if self._wanted is False or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + REFRESH
        try:
            self._wanted = self._wanted or someone_is_watching()
            if self._wanted:
                self._draw()
        except Exception:  # whatever stands in for stderr, a bar must not end the run
            self._wanted = False

    def close(self) -> None:
        if self._bar is not None:
            with suppress(Exception):
                self._draw()
            with suppress(Exception):
                self._bar.close()

    def _draw(self) -> None:
        label = f"{self.total:,} path{'s' * (self.total != 1)}"
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc=label, total=self.total, bar_format=_FORMAT, smoothing=0)
            if not self._bar.disable:
                self._bar.start_t -= time.monotonic() - self._start
        started = sum(paths * part() for paths, part in list(self.running.values()))
        self._bar.total, self._bar.n = self.total, min(self._done + started, self.total)
        self._bar.set_description(label)
