"""The places where blocks can run, as the `workers` argument names them."""

import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from numbers import Integral
from typing import Any

from .._types import Workers

_BLOCKS_PER_THREAD = 4
_SECONDS_BETWEEN_COUNTS = 0.5

_SECONDS_BETWEEN_POLLS = 0.002


class Pool:
    """Threads of our own, an Executor or a Dask client."""

    def __init__(self, workers: Workers) -> None:
        self._own = isinstance(workers, Integral) and not isinstance(workers, bool)
        self._pool: Any = ThreadPoolExecutor(_threads(workers)) if self._own else workers
        client_type = getattr(sys.modules.get("distributed"), "Client", ())
        self._is_client = isinstance(workers, client_type)
        if not (self._is_client or isinstance(self._pool, Executor)):
            raise TypeError(
                "workers must be a number of threads, a concurrent.futures.Executor or a "
                f"dask.distributed.Client; got {workers!r:.60}"
            )
        self.is_remote = not isinstance(self._pool, ThreadPoolExecutor)
        cluster: Any = getattr(workers, "_client", workers)  # a client's own Executor
        self._cluster = cluster if isinstance(cluster, client_type) else None
        self._threads, self._recount = getattr(self._pool, "_max_workers", _cores()), 0.0
        self._shared: dict[int, Any] = {}

    def submit(self, *call: Callable[..., object] | object) -> Any:
        return self._pool.submit(*call, pure=False) if self._is_client else self._pool.submit(*call)

    def wait(self, future: Any, seconds: float) -> None:
        """Dask's futures are polled, since a timeout cancels a task in the client's own loop."""
        if not self._is_client:
            wait([future], seconds)
        until = time.monotonic() + seconds
        while self._is_client and not future.done() and time.monotonic() < until:
            time.sleep(_SECONDS_BETWEEN_POLLS)

    def share(self, data: bytes) -> object:
        """Return what to pass for large data. A cluster gets them once, and keeps them."""
        if self._cluster is None:
            return data
        if id(data) not in self._shared or self._shared[id(data)].status != "finished":
            self._shared[id(data)] = self._cluster.scatter([data], hash=False)[0]
        return self._shared[id(data)]

    def has_lost_data(self) -> bool:
        """Whether shared data went down with a worker, which cancels the tasks that need them."""
        return any(future.status != "finished" for future in self._shared.values())

    def capacity(self) -> int:
        """Return how many blocks may be out. A cluster can grow at any time."""
        if self._cluster is not None and time.monotonic() >= self._recount:
            self._threads = max(sum(self._cluster.nthreads().values()), 2)
            self._recount = time.monotonic() + _SECONDS_BETWEEN_COUNTS
        return _BLOCKS_PER_THREAD * self._threads

    def close(self) -> None:
        if self._own:
            self._pool.shutdown(wait=False)


def _threads(workers: Any) -> int:
    threads = _cores() if workers == -1 else int(workers)
    if threads < 1:
        raise ValueError(f"workers must be at least 1, or -1 for all cores; got {workers}")
    return threads


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
