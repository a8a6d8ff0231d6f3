"""Blocks of paths with streams of their own, run anywhere and combined in order."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache, partial
from hashlib import blake2b
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.random import PCG64, Generator
from numpy.random.bit_generator import ISeedSequence

from .. import _checks
from .._stream._generator import as_generator
from .._types import Seed
from ._monitor import Fraction, run_heard_by
from ._progress import REFRESH, Progress
from ._remote import RemoteJob, run_packed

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
        self.progress = Progress(progress, total)
        self._cancelled = False
        self._pending: deque[tuple[int, Block, Any]] = deque()
        self._own_pool: Executor | None = None
        self._remote: RemoteJob | None = None
        self._submit, self._in_flight = self._connect(workers)
        self._entropy = _entropy_of_seed(rng) if type(rng) is int else _entropy(rng)
        self._blocks_started = 0

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *exception: Any) -> None:
        self._cancelled = True
        if self._pending and self._remote:
            self._remote.stop()
        for _, _, future in self._pending:
            future.cancel()
        if self._own_pool is not None:
            self._own_pool.shutdown(wait=False)
        self.progress.close()

    def run(self, blocks: Iterable[Block]) -> Iterator[tuple[Block, Any]]:
        """Yield each block with its result, in the order given."""
        for block in blocks:
            index = self._blocks_started
            self._blocks_started += 1
            work = block.task, (self._entropy, index)
            listener = partial(self._hear, index, block.n_paths)
            if self._submit is None:
                result = run_heard_by(listener, _run, self._job, *work)
                self.progress.finish(index, block.n_paths)
                yield block, result
                continue
            call = (
                (run_packed, self._remote.packed)
                if self._remote
                else (run_heard_by, listener, _run, self._job)
            )
            self._pending.append((index, block, self._submit(*call, *work)))
            if len(self._pending) >= self._in_flight:
                yield self._collect()
        while self._pending:
            yield self._collect()

    def gather(self, total: int, size: int, task_for: Callable[[slice], Any]) -> Sequence[Any]:
        """Run `total` paths in blocks of `size`, and join each of their arrays on its last axis."""
        if total <= size:
            [(_, arrays)] = self.run([Block(total, task_for(slice(0, total)), None)])
            return arrays
        slices = (slice(first, min(first + size, total)) for first in range(0, total, size))
        wholes: list[Any] = []
        for block, arrays in self.run(Block(s.stop - s.start, task_for(s), s) for s in slices):
            wholes = wholes or [np.empty((*part.shape[:-1], total), part.dtype) for part in arrays]
            for whole, part in zip(wholes, arrays, strict=True):
                whole[..., block.label] = part
        return wholes

    def _collect(self) -> tuple[Block, Any]:
        index, block, future = self._pending[0]
        while not future.done():
            # A TimeoutError of the block's own is raised again below.
            with suppress(TimeoutError):
                future.result(REFRESH)
            self.progress.show()
        result = future.result()
        self._pending.popleft()
        self.progress.finish(index, block.n_paths)
        return block, result

    def _connect(self, workers: Any) -> tuple[Callable[..., Any] | None, int]:
        """Return a way to submit a block, or None to run it here, and how many may be out."""
        if type(workers) is int and workers == 1:
            return None, 0
        if isinstance(workers, Integral) and not isinstance(workers, bool):
            threads = _cores() if workers == -1 else int(workers)
            if threads < 1:
                raise ValueError(f"workers must be at least 1, or -1 for all cores; got {workers}")
            if threads == 1:
                return None, 0
            workers = self._own_pool = ThreadPoolExecutor(threads)
        pool: Any = workers
        if isinstance(workers, Executor):
            if not isinstance(workers, ThreadPoolExecutor):
                self._remote = RemoteJob(partial(_run, self._job))
            return pool.submit, 4 * getattr(pool, "_max_workers", _cores())
        if isinstance(workers, getattr(sys.modules.get("distributed"), "Client", ())):
            self._remote = RemoteJob(partial(_run, self._job))
            return partial(pool.submit, pure=False), 4 * max(sum(pool.nthreads().values()), 2)
        raise TypeError(
            "workers must be a number of threads, a concurrent.futures.Executor or a "
            f"dask.distributed.Client; got {workers!r:.60}"
        )

    def _hear(self, index: int, n_paths: int, fraction_done: Fraction) -> None:
        """Called by a running block, in its own thread."""
        if self._cancelled:
            raise CancelledError
        self.progress.running[index] = n_paths, fraction_done
        if self._submit is None:
            self.progress.show()


def _entropy(rng: Seed) -> bytes:
    """Drawing the entropy, unlike spawn, follows the generator's state and moves it on."""
    if rng is None:
        return os.urandom(32)
    return as_generator("rng", rng).bit_generator.random_raw(4).tobytes()


# A fitting loop passes one seed again and again.
_entropy_of_seed = lru_cache(maxsize=16)(_entropy)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _BlockSeed(ISeedSequence):
    """The state of one block's stream: a hash of the run's entropy and the block's number.

    This is what a spawned SeedSequence does, at a cost that small calls can afford.
    """

    def __init__(self, entropy: bytes, index: int) -> None:
        self._key = entropy + index.to_bytes(8, "little")

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.frombuffer(blake2b(self._key).digest(), dtype, n_words)


@_checks.quietly
def _run(job: Job, task: Any, seed: Any) -> Any:
    return job(task, Generator(PCG64(_BlockSeed(*seed))))  # type: ignore[arg-type]
