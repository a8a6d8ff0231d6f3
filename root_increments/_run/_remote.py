"""A job for workers in other processes: getting it to each of them once, and calling it off.

A small job travels with every block. A large one goes into a file in the temporary folder, and each
worker keeps what it has read. A worker that cannot see the file says so, and is sent the job.
"""

import atexit
import hashlib
import os
import pickle
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from numba import cloudpickle

from ._monitor import run_heard_by

_SECONDS_BETWEEN_LOOKS = 0.1
# Up to this many bytes, sending a job with a block costs less than the block does.
_SMALL_JOB = 1 << 18
# A worker keeps its last jobs, and with them the tables that they have built.
_JOBS_KEPT = 2
_kept: dict[str, Callable[..., Any]] = {}
_kept_lock = threading.Lock()


class Ticket(NamedTuple):
    """`path` is new for each run, since a callback may read state that has changed."""

    path: str
    digest: bytes

    @property
    def stop_file(self) -> Path:
        return Path(f"{self.path}.stop")


class JobMissing:
    """What a worker returns if it has not got the job."""


class RemoteJob:
    """Executors cannot stop a task once it is sent, so tasks look for an empty file that says so.

    Only workers that share our temporary folder see it. Others finish their block.
    """

    def __init__(self, job: Callable[..., Any]) -> None:
        try:
            folder = tempfile.gettempdir()
        except OSError:  # none is writable, so the files will never appear
            folder = os.devnull
        try:
            self.packed: bytes = cloudpickle.dumps(job)  # by value, so that lambdas travel
        except (TypeError, pickle.PicklingError) as error:
            raise TypeError(
                f"workers in other processes need callbacks that can be pickled ({error}); "
                "use a number of threads instead"
            ) from error
        path = os.path.join(folder, f"root_increments-{os.urandom(16).hex()}")
        self.ticket = Ticket(path, hashlib.sha256(self.packed).digest())
        self.is_small = len(self.packed) <= _SMALL_JOB
        if not self.is_small:
            with suppress(OSError), open(path, "xb", opener=partial(os.open, mode=0o600)) as file:
                file.write(self.packed)

    def stop(self) -> None:
        with suppress(OSError):
            self.ticket.stop_file.touch(exist_ok=False)
            atexit.register(partial(self.ticket.stop_file.unlink, missing_ok=True))

    def close(self) -> None:
        with suppress(OSError):
            os.unlink(self.ticket.path)


def _job_for(ticket: Ticket, packed: bytes | None) -> Callable[..., Any] | None:
    with _kept_lock:
        if ticket.path not in _kept:
            if packed is None:
                with suppress(OSError):
                    packed = Path(ticket.path).read_bytes()
            if packed is None or hashlib.sha256(packed).digest() != ticket.digest:
                return None
            while len(_kept) >= _JOBS_KEPT:
                del _kept[next(iter(_kept))]
            _kept[ticket.path] = pickle.loads(packed)
        return _kept[ticket.path]


def run_remotely(ticket: Ticket, packed: bytes | None, task: object) -> Any:
    due = 0.0

    def check_stop_file() -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _SECONDS_BETWEEN_LOOKS
            if os.path.exists(ticket.stop_file):
                raise CancelledError

    check_stop_file()
    if (job := _job_for(ticket, packed)) is None:
        return JobMissing()
    return run_heard_by(lambda fraction_done: check_stop_file(), job, task)
