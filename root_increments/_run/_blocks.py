"""Blocks of paths, run anywhere and combined in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _checks
from .._types import Floats, Workers
from ._monitor import Fraction, run_heard_by
from ._progress import REFRESH, Progress
from ._remote import JobMissing, RemoteJob, run_remotely
from ._workers import Pool

Job: TypeAlias = Callable[[Any], Any]
# At 100 ns each, these would keep a core busy for three years.
MOST_PATHS = 10**15


def possible_count(total: int) -> int:
    if total > MOST_PATHS:
        raise ValueError(
            f"n_paths asks for more than {MOST_PATHS:.0e} paths in all, which could never "
            "finish; lower it"
        )
    return total


class Block(NamedTuple):
    """The job gets `task`; `label` stays with the caller."""

    n_paths: int
    task: Any
    label: Any


@dataclass
class _Pending:
    index: int
    block: Block
    future: Any
    remote: RemoteJob | None


class Runner:
    """Runs ``job(task)`` for each block. Use it in a `with` statement."""

    def __init__(self, workers: Workers, progress: bool | None, total: int) -> None:
        self.progress = Progress(progress, possible_count(total))
        self._cancelled = False
        self._pending: deque[_Pending] = deque()
        self._pool = None if type(workers) is int and workers == 1 else Pool(workers)
        self._remotes: list[tuple[Job, RemoteJob]] = []

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *exception: object) -> None:
        self._cancelled = True
        for _, remote in self._remotes:
            if self._pending:
                remote.stop()
            remote.close()
        for pending in self._pending:
            pending.future.cancel()
        if self._pool:
            self._pool.close()
        self.progress.close()

    def run(self, blocks: Iterable[Block], job: Job) -> Iterator[tuple[Block, Any]]:
        """Yield each block with its result, in the order given."""
        quiet = partial(_run, job)
        remote = self._remote(job) if self._pool and self._pool.is_remote else None
        for index, block in enumerate(blocks):
            call: tuple[Any, ...] = (partial(self._hear, index, block.n_paths), quiet)
            if self._pool is None:
                result = run_heard_by(*call, block.task)
                self.progress.finish(index, block.n_paths)
                yield block, result
                continue
            while len(self._pending) >= self._pool.capacity():
                yield from self._collect(self._pool)
            if remote:
                call = run_remotely, remote.ticket, remote.packed if remote.is_small else None
            else:
                call = run_heard_by, *call
            future = self._pool.submit(*call, block.task)
            self._pending.append(_Pending(index, block, future, remote))
        while self._pool and self._pending:
            yield from self._collect(self._pool)

    def _remote(self, job: Job) -> RemoteJob:
        """Later rounds of the same job find it on the workers."""
        if not any(job == known for known, _ in self._remotes):
            self._remotes.append((job, RemoteJob(partial(_run, job))))
        return next(remote for known, remote in self._remotes if job == known)

    def gather(
        self, total: int, size: int, task_for: Callable[[slice], Any], job: Job
    ) -> Sequence[Any]:
        """Run `total` paths in blocks of `size`, and join each of their arrays on its last axis."""
        if total <= size:
            [(_, arrays)] = self.run([Block(total, task_for(slice(0, total)), None)], job)
            return arrays
        slices = (slice(first, min(first + size, total)) for first in range(0, total, size))
        wholes: list[Floats] = []
        for block, arrays in self.run(
            (Block(s.stop - s.start, task_for(s), s) for s in slices), job
        ):
            wholes = wholes or [np.empty((*part.shape[:-1], total), part.dtype) for part in arrays]
            for whole, part in zip(wholes, arrays, strict=True):
                whole[..., block.label] = part
        return wholes

    def _collect(self, pool: Pool) -> Iterator[tuple[Block, Any]]:
        """Wait a moment for the oldest block, and yield it if it is done."""
        oldest = self._pending[0]
        if not oldest.future.done():
            pool.wait(oldest.future, REFRESH)
            self.progress.show()
        if not oldest.future.done():
            return
        lost = oldest.future.cancelled() and pool.has_lost_data()
        result = JobMissing() if lost else oldest.future.result()
        if isinstance(result, JobMissing) and (remote := oldest.remote):
            packed = pool.share(remote.packed)
            oldest.future = pool.submit(run_remotely, remote.ticket, packed, oldest.block.task)
            return
        self._pending.popleft()
        self.progress.finish(oldest.index, oldest.block.n_paths)
        yield oldest.block, result

    def _hear(self, index: int, n_paths: int, fraction_done: Fraction) -> None:
        """Called by a running block, in its own thread."""
        if self._cancelled:
            raise CancelledError
        self.progress.running[index] = n_paths, fraction_done
        if self._pool is None:
            self.progress.show()


@_checks.quietly
def _run(job: Job, task: object) -> Any:
    return job(task)
