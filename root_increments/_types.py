"""Aliases shared by all layers."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from types import ModuleType
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]
Bools: TypeAlias = NDArray[np.bool_]
# A number for one point or path, and an array for several.
Values: TypeAlias = float | Floats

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


class Distribution(Protocol):
    """A frozen or new-style distribution of scipy.stats."""

    def cdf(self, x: ArrayLike, /) -> ArrayLike: ...

    def support(self) -> tuple[ArrayLike, ArrayLike]: ...


class DaskClient(Protocol):
    def nthreads(self) -> object: ...


Workers: TypeAlias = int | Executor | DaskClient
