"""A list of passes, each bound to its arguments, that one compiled loop runs without the GIL.

A pass is a compiled function whose first argument, n, is the number of live lanes. The others are
fixed when it is added to a program: arrays, numbers, named tuples of those, other programs and
Python functions. In docstrings, k stands for the lanes' axis, d for the state's and m for the
noise's. An array is (k,) unless it says otherwise.
"""

import inspect
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any, Concatenate, Generic, ParamSpec, TypeAlias

import numpy as np
from numba import njit

from .._compilation._jit import device, kernel, require_compiler, uninterrupted
from .._compilation._vectorise import each
from .._types import Floats, Ints
from ._abi import BUFFER_WORDS, bind_entry, call_entry, call_python_by_id
from ._listing import listing

Arguments = ParamSpec("Arguments")
# A Python function of one whole number, which a pass may call through `call_python`.
PythonCall: TypeAlias = Callable[[int], object]

body: Any = None  # each copy of `_bind` has globals of its own, in which this is its pass
PASSES: list["Pass[...]"] = []


def _bind(buffer: Ints, *arguments: object) -> int:
    bind_entry(body, buffer.ctypes.data, arguments)  # type: ignore[call-arg]
    return buffer.ctypes.data


class Pass(Generic[Arguments]):
    """A function of the number of live lanes and of `Arguments`. It may return a new number."""

    def __init__(self, compiled: Any, cached: bool) -> None:
        self.name: str = compiled.__name__
        self.__doc__ = compiled.__doc__
        self.parameters = list(
            inspect.signature(getattr(compiled, "py_func", compiled)).parameters
        )[1:]
        bind = FunctionType(_bind.__code__, globals() | {"body": compiled})
        bind.__module__ = compiled.__module__
        bind.__qualname__ = f"{compiled.__module__.rpartition('.')[2]}.{self.name}"
        # Without the runtime a buffer holds bare pointers. The program keeps their owners alive.
        self.bind = kernel(bind, brief=True) if cached else uninterrupted(njit(_nrt=False)(bind))


def lane_pass(function: Callable[Concatenate[int, Arguments], int | None]) -> Pass[Arguments]:
    step: Pass[Arguments] = Pass(device(function), cached=True)
    PASSES.append(step)
    return step


class Bound:
    """A pass with its arguments."""

    def __init__(self, step: "Pass[...]", arguments: tuple[object, ...]) -> None:
        self.step, self._buffer = step, np.empty(BUFFER_WORDS, np.int64)
        self.rebind(arguments)

    def rebind(self, arguments: tuple[object, ...]) -> None:
        """A program arrives in the pass as its passes' addresses, and a function as its id."""
        self.arguments = arguments
        self._compiled = [
            a.addresses if type(a) is Program else id(a) if callable(a) else a for a in arguments
        ]
        self.address: int = self.step.bind(self._buffer, *self._compiled)


class Program:
    """Print one to list its passes and their arguments. Its length is the number of passes."""

    def __init__(self) -> None:
        require_compiler()
        self.passes: list[Bound] = []

    def add(
        self, step: Pass[Arguments], /, *arguments: Arguments.args, **named: Arguments.kwargs
    ) -> Bound:
        """Append a pass. A program among its arguments must be complete by now."""
        rest = [named[name] for name in step.parameters[len(arguments) :]] if named else ()
        self.passes.append(bound := Bound(step, (*arguments, *rest)))
        return bound

    def call(self, function: PythonCall) -> None:
        """Append a pass that is written in Python."""
        self.add(_python, function)

    def extend(self, other: "Program") -> None:
        self.passes += other.passes

    @property
    def addresses(self) -> Ints:
        return np.array([bound.address for bound in self.passes], np.int64)

    def run(self, n: int) -> None:
        _run(self.addresses, n, False)

    def repeat(self, keep_gil: bool = False) -> None:
        """Start with no lanes, and go round until a pass leaves none."""
        (_run_with_gil if keep_gil else _run)(self.addresses, 0, True)

    def __len__(self) -> int:
        return len(self.passes)

    def __repr__(self) -> str:
        return "\n".join(listing(self, {}))


@device
def run_passes(program: Program, n: int) -> int:
    """Run a program that a pass was given, on the first n lanes."""
    for i in range(len(program)):
        n = call_entry(program[i], n)  # type: ignore[call-arg, index]
        if n == 0:
            break
    return n


@device
def run_one_pass(program: Program, number: int, n: int) -> None:
    call_entry(program[number], n)  # type: ignore[call-arg, index]


@device
def lanes_to_search(n: int, count: int, places: int) -> range:
    """Return a range that holds `count` lanes whose numbers add up to `places`.

    A rare event is mostly in one lane of a wave, which this finds without a search.
    """
    first = np.int64(places) if count == 1 else 0
    return range(first, first + count if count <= 1 else n)


@device
def call_python(function: PythonCall, number: int) -> None:
    """Call a Python function that a pass was given."""
    call_python_by_id(function, number)  # type: ignore[call-arg]


@kernel
def _run(program: Program, n: int, again: bool) -> None:
    n = run_passes(program, n)
    while again and n:
        n = run_passes(program, n)


@partial(kernel, brief=True)
def _run_with_gil(program: Program, n: int, again: bool) -> None:
    """One path in Python's hands would spend much of its time handing the GIL to and fro."""
    _run(program, n, again)


@lane_pass
def _python(n: int, function: PythonCall) -> None:
    """Take the GIL, and call function(n)."""
    call_python(function, n)


@lane_pass
def if_any(n: int, flags: Floats, passes: Program) -> None:
    """Run the passes if any lane's flag is not 0."""
    count = 0
    for k in each(n):
        count += flags[k] != 0
    if count:
        run_passes(passes, n)


def least_of(program: Program, first: Floats, *others: Floats) -> Floats:
    """Return a row that holds each lane's least value."""
    for other in others:
        program.add(_minimum, first, other, first := np.empty_like(first))
    return first


@lane_pass
def _minimum(n: int, first: Floats, second: Floats, out: Floats) -> None:
    """out = min(first, second)."""
    for k in each(n):
        out[k] = min(first[k], second[k])


@lane_pass
def copy_rows(n: int, source: Floats, target: Floats) -> None:
    """target = source, both (rows, k)."""
    for i in range(len(target)):
        for k in each(n):
            target[i, k] = source[i, k]
