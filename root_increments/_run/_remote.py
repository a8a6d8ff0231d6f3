"""A job for workers in other processes, and a way to tell them to drop it."""

import atexit
import os
import pickle
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from numba import cloudpickle

from ._monitor import run_heard_by

_SECONDS_BETWEEN_LOOKS = 0.1
# A worker keeps its last jobs, and with them the tables that they have built.
_unpack = lru_cache(maxsize=2)(pickle.loads)


class RemoteJob:
    """Executors cannot stop a task once it is sent, so tasks look for an empty file that says so.

    Only workers that share our temporary folder see it. Others finish their block.
    """

    def __init__(self, job: Callable[..., Any]) -> None:
        try:
            folder = tempfile.gettempdir()
        except OSError:  # none is writable, so the file will never appear
            folder = os.devnull
        self._stop_file = os.path.join(folder, f"root_increments-stop-{os.urandom(16).hex()}")
        try:
            # By value, so that lambdas travel. The file's name keeps two runs apart in `_unpack`,
            # since a callback may read state that has changed.
            self.packed = cloudpickle.dumps((job, self._stop_file))
        except (TypeError, pickle.PicklingError) as error:
            raise TypeError(
                f"workers in other processes need callbacks that can be pickled ({error}); "
                "use a number of threads instead"
            ) from error

    def stop(self) -> None:
        with suppress(OSError):
            Path(self._stop_file).touch(exist_ok=False)
            atexit.register(partial(Path(self._stop_file).unlink, missing_ok=True))


def run_packed(packed: bytes, *args: Any) -> Any:
    job, stop_file = _unpack(packed)
    due = 0.0

    def check_stop_file() -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _SECONDS_BETWEEN_LOOKS
            if os.path.exists(stop_file):
                raise CancelledError

    check_stop_file()
    return run_heard_by(lambda fraction_done: check_stop_file(), job, *args)
