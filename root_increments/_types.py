"""Aliases shared by all layers."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from types import ModuleType
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]
Bools: TypeAlias = NDArray[np.bool_]

Seed: TypeAlias = (
    int
    | np.integer
    | Sequence[int]
    | NDArray[np.integer]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | np.random.RandomState
    | ModuleType
    | None
)
# A user's function. It gets arrays, or numbers if it cannot take arrays.
Function: TypeAlias = Callable[..., ArrayLike]


class DaskClient(Protocol):
    def nthreads(self) -> Any: ...


Workers: TypeAlias = int | Executor | DaskClient
