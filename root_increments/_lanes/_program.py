"""A list of passes, each bound to its arrays, that one compiled loop runs without the GIL."""

from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
from numba import njit

from .._compilation._jit import device, kernel, require_compiler, uninterrupted
from .._compilation._vectorise import each
from .._types import Floats, Ints
from ._abi import BUFFER_WORDS, bind_entry, call_entry, call_python

body: Any = None  # each copy of `_bind` has globals of its own, in which this is its pass
PASSES: list["Pass"] = []


def _bind(buffer: Ints, *arguments: object) -> int:
    bind_entry(body, buffer.ctypes.data, arguments)  # type: ignore[call-arg]
    return buffer.ctypes.data


class Pass:
    """A function of the number of live lanes and of arrays. It may return a new number."""

    def __init__(self, compiled: Any, cached: bool) -> None:
        self.name = compiled.__name__
        bind = FunctionType(_bind.__code__, globals() | {"body": compiled})
        bind.__module__ = compiled.__module__
        bind.__qualname__ = f"{compiled.__module__.rpartition('.')[2]}.{self.name}"
        # Without the runtime a buffer holds bare pointers. The program keeps their owners alive.
        self.bind = kernel(bind, brief=True) if cached else uninterrupted(njit(_nrt=False)(bind))


def lane_pass(function: Callable[..., int | None]) -> Pass:
    PASSES.append(Pass(device(function), cached=True))
    return PASSES[-1]


class Bound:
    """A pass with its arguments."""

    def __init__(self, step: Pass, *arguments: object) -> None:
        self._step, self._buffer = step, np.empty(BUFFER_WORDS, np.int64)
        self.rebind(*arguments)

    def rebind(self, *arguments: object) -> None:
        self._arguments = arguments
        self.address: int = self._step.bind(self._buffer, *arguments)


class Program:
    def __init__(self) -> None:
        require_compiler()
        self._bound: list[Bound] = []
        self._kept: list[object] = []

    def add(self, step: Pass, *arguments: object) -> Bound:
        """A program or a Python function among the arguments arrives as a handle to call."""
        self._kept += arguments
        self._bound.append(Bound(step, *map(_handle, arguments)))
        return self._bound[-1]

    def call(self, function: Callable[[int], object]) -> None:
        """Add a pass that is written in Python."""
        self.add(_python, function)

    def extend(self, other: "Program") -> None:
        self._kept.append(other)
        self._bound += other._bound

    @property
    def addresses(self) -> Ints:
        return np.array([bound.address for bound in self._bound], np.int64)

    def run(self, n: int) -> None:
        _run(self.addresses, n, False)

    def repeat(self, keep_gil: bool = False) -> None:
        """Start with no lanes, and go round until a pass leaves none."""
        (_run_with_gil if keep_gil else _run)(self.addresses, 0, True)


def _handle(argument: object) -> object:
    if isinstance(argument, Program):
        return argument.addresses
    return id(argument) if callable(argument) else argument


@device
def run_passes(addresses: Ints, n: int) -> int:
    for i in range(addresses.size):
        n = call_entry(addresses[i], n)  # type: ignore[call-arg]
        if n == 0:
            break
    return n


@kernel
def _run(addresses: Ints, n: int, again: bool) -> None:
    n = run_passes(addresses, n)
    while again and n:
        n = run_passes(addresses, n)


@partial(kernel, brief=True)
def _run_with_gil(addresses: Ints, n: int, again: bool) -> None:
    """One path in Python's hands would spend much of its time handing the GIL to and fro."""
    _run(addresses, n, again)


@lane_pass
def _python(n: int, function: int) -> None:
    call_python(function, n)  # type: ignore[call-arg]


def least_of(program: Program, first: Floats, *others: Floats) -> Floats:
    """Return a row that holds each lane's least value."""
    for other in others:
        program.add(minimum, first, other, first := np.empty_like(first))
    return first


@lane_pass
def minimum(n: int, first: Floats, second: Floats, out: Floats) -> None:
    for k in each(n):
        out[k] = min(first[k], second[k])


@lane_pass
def copy_rows(n: int, source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        for k in each(n):
            target[i, k] = source[i, k]
