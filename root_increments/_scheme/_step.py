"""What a scheme is given."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from .._types import Floats
from ._system import System


class Step(NamedTuple):
    """A state, the coefficients there, and the increment, each with the path axis last."""

    y: Floats
    t: Floats
    drift: Floats
    noise: Floats
    dt: Floats
    dw: Floats


Scheme: TypeAlias = Callable[[System, Step], Floats]
