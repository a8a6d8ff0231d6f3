"""A domain with time running backwards."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from .._callbacks import Callback
from .._types import Floats
from ._domains import Domain, checked_domain
from ._parameter import Moving
from ._regions import Intersection, Region


def backwards(value: Any) -> Any:
    """Reverse time in a callback, parameter or region. Anything else has no time in it."""
    if isinstance(value, Callback):
        return replace(value, backwards=True)
    if isinstance(value, Moving):
        return replace(value, callback=backwards(value.callback), breaks=-value.breaks[::-1])
    if isinstance(value, Intersection):
        return type(value)(tuple(map(backwards, value.members)))
    if isinstance(value, Region):
        return replace(value, **{name: backwards(v) for name, v in vars(value).items()})  # type: ignore[type-var]
    return value


@dataclass(frozen=True)
class Reversed(Domain):
    forwards: Domain
    _time_sign = -1.0

    def _dim(self, t0: float) -> int:
        return checked_domain(self.forwards)._dim(-t0)

    def _region(self, dim: int, sign: int, index: Iterator[int]) -> Region:
        return backwards(self.forwards._region(dim, sign, index))

    def _check_at(self, t: Floats, dim: int) -> None:
        self.forwards._check_at(-t, dim)
