"""Aliases shared by all layers."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
# Whatever numpy.random.default_rng takes.
Seed: TypeAlias = Any
