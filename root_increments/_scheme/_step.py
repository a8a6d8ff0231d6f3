"""What a scheme is given."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from .._types import Floats
from ._system import System


class Step(NamedTuple):
    """A state, the coefficients there, and the increment; for one path or for a block."""

    y: Floats
    t: Any
    drift: Floats
    noise: Floats
    dt: Any
    dw: Floats


Scheme: TypeAlias = Callable[[System, Step], Floats]
