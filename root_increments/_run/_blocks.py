"""Blocks of paths, run anywhere and combined in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _checks
from .._types import Floats, Workers
from ._monitor import Fraction, run_heard_by
from ._progress import REFRESH, Progress
from ._remote import RemoteJob, run_packed
from ._workers import Pool

Job: TypeAlias = Callable[[Any], Any]
# At 100 ns each, these would keep a core busy for three years.
MOST_PATHS = 10**15
# Until it has freed one large array, glibc returns each block's memory to the system, and fetching
# it again can cost a third of a run. This touches no page.
np.empty(16 << 20, np.uint8)


class Block(NamedTuple):
    """The job gets `task`; `label` stays with the caller."""

    n_paths: int
    task: Any
    label: Any


class Runner:
    """Runs ``job(task)`` for each block. Use it in a `with` statement."""

    def __init__(self, workers: Workers, progress: bool | None, total: int) -> None:
        if total > MOST_PATHS:
            raise ValueError(
                f"n_paths asks for more than {MOST_PATHS:.0e} paths in all, which could never "
                "finish; lower it"
            )
        self.progress = Progress(progress, total)
        self._cancelled = False
        self._pending: deque[tuple[int, Block, Any]] = deque()
        self._pool = None if type(workers) is int and workers == 1 else Pool(workers)
        self._remote: RemoteJob | None = None

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *exception: object) -> None:
        self._cancelled = True
        if self._pending and self._remote:
            self._remote.stop()
        for _, _, future in self._pending:
            future.cancel()
        if self._pool:
            self._pool.close()
        self.progress.close()

    def run(self, blocks: Iterable[Block], job: Job) -> Iterator[tuple[Block, Any]]:
        """Yield each block with its result, in the order given."""
        quiet = partial(_run, job)
        self._remote = RemoteJob(quiet) if self._pool and self._pool.is_remote else None
        for index, block in enumerate(blocks):
            call: tuple[Any, ...] = (partial(self._hear, index, block.n_paths), quiet)
            if self._pool is None:
                result = run_heard_by(*call, block.task)
                self.progress.finish(index, block.n_paths)
                yield block, result
                continue
            while len(self._pending) >= self._pool.capacity():
                yield from self._collect()
            call = (run_packed, self._remote.packed) if self._remote else (run_heard_by, *call)
            self._pending.append((index, block, self._pool.submit(*call, block.task)))
        while self._pending:
            yield from self._collect()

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

    def _collect(self) -> Iterator[tuple[Block, Any]]:
        """Wait a moment for the oldest block, and yield it if it is done."""
        index, block, future = self._pending[0]
        if not future.done():
            with suppress(TimeoutError):  # one of the block's own is raised again below
                future.result(REFRESH)
            self.progress.show()
        if future.done():
            result = future.result()
            self._pending.popleft()
            self.progress.finish(index, block.n_paths)
            yield block, result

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
