"""Blocks of paths with streams of their own, run anywhere and combined in order."""

import os
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from functools import lru_cache, partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numba import cloudpickle
from numpy.random import PCG64, Generator, SeedSequence

from .._stream._generator import as_generator
from .._types import Seed
from ._monitor import Fraction, listening
from ._progress import Progress

Job = Callable[[Any, Generator], Any]


def block_size(dim: int) -> int:
    """Paths to a block. Results depend on it, so it must not depend on the machine."""
    return max(min(1 << 14, (1 << 17) // dim), 1)


class Block(NamedTuple):
    """The job gets `task`; `label` stays with the caller."""

    n_paths: int
    task: Any
    label: Any


class Runner:
    """Runs ``job(task, rng)`` for each block. Use it in a `with` statement."""

    def __init__(
        self, job: Job, rng: Seed, workers: Any, progress: bool | None, total: int
    ) -> None:
        self._job = job
        self._progress = Progress(progress, total)
        self._cancelled = threading.Event()
        self._pending: deque[tuple[Block, Any]] = deque()
        self._own_pool: Executor | None = None
        self._submit, self._in_flight = self._connect(workers)
        # Drawing the entropy, unlike spawn, follows the generator's state and moves it on.
        self._entropy = as_generator("rng", rng).bit_generator.random_raw(4).view(np.uint32)
        self._blocks_started = 0

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *exception: Any) -> None:
        self._cancelled.set()
        for _, future in self._pending:
            future.cancel()
        if self._own_pool is not None:
            self._own_pool.shutdown(wait=False)
        self._progress.close()

    def run(self, blocks: Iterable[Block]) -> Iterator[tuple[Block, Any]]:
        """Yield each block with its result, in the order given."""
        for block in blocks:
            seed = (self._entropy, self._blocks_started)
            self._blocks_started += 1
            if self._submit is None:
                with listening(partial(self._progress.peek, block.n_paths)):
                    result = _run(self._job, block.task, seed)
                self._progress.add(block.n_paths)
                yield block, result
                continue
            self._pending.append((block, self._submit(block.task, seed)))
            if len(self._pending) >= self._in_flight:
                yield self._collect()
        while self._pending:
            yield self._collect()

    def _collect(self) -> tuple[Block, Any]:
        block, future = self._pending[0]
        result = future.result()
        self._pending.popleft()
        self._progress.add(block.n_paths)
        return block, result

    def _connect(self, workers: Any) -> tuple[Callable[..., Any] | None, int]:
        """Return a way to submit a block, or None to run it here, and how many may be out."""
        if isinstance(workers, Integral) and not isinstance(workers, bool):
            threads = _cores() if workers == -1 else int(workers)
            if threads < 1:
                raise ValueError(f"workers must be at least 1, or -1 for all cores; got {workers}")
            if threads == 1:
                return None, 0
            workers = self._own_pool = ThreadPoolExecutor(threads)
        pool: Any = workers
        if isinstance(workers, Executor):
            in_flight = 4 * getattr(pool, "_max_workers", _cores())
            if isinstance(workers, ThreadPoolExecutor):
                return partial(pool.submit, self._run_in_thread), in_flight
            return partial(pool.submit, _run_packed, _pack(self._job)), in_flight
        if isinstance(workers, getattr(sys.modules.get("distributed"), "Client", ())):
            submit = partial(pool.submit, _run_packed, _pack(self._job), pure=False)
            return submit, 4 * max(sum(pool.nthreads().values()), 2)
        raise TypeError(
            "workers must be a number of threads, a concurrent.futures.Executor or a "
            f"dask.distributed.Client; got {workers!r:.60}"
        )

    def _run_in_thread(self, task: Any, seed: Any) -> Any:
        with listening(self._stop_if_cancelled):
            return _run(self._job, task, seed)

    def _stop_if_cancelled(self, fraction_done: Fraction) -> None:
        if self._cancelled.is_set():
            raise CancelledError


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(job: Job, task: Any, seed: Any) -> Any:
    entropy, index = seed
    return job(task, Generator(PCG64(SeedSequence(entropy, spawn_key=(index,)))))


def _pack(job: Job) -> bytes:
    """Pickle by value, so that lambdas reach other processes."""
    try:
        # The token keeps two runs apart, since a callback may read state that has changed.
        return cloudpickle.dumps((job, os.urandom(16)))
    except (TypeError, pickle.PicklingError) as error:
        raise TypeError(
            f"workers in other processes need callbacks that can be pickled ({error}); "
            "use a number of threads instead"
        ) from error


# A worker keeps its last jobs, and with them the tables that they have built.
_unpack = lru_cache(maxsize=2)(pickle.loads)


def _run_packed(job: bytes, task: Any, seed: Any) -> Any:
    return _run(_unpack(job)[0], task, seed)
