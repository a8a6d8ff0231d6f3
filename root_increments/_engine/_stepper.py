"""What a solver may add to the wave of a block."""

from dataclasses import dataclass

from .._draw._array_rqmc import ArrayRqmc
from .._types import Floats
from ._recording._dates import Dates


@dataclass
class Extras:
    """`scores` has three rows over the paths, for the flux through reflecting walls."""

    dates: Dates | None = None
    rqmc: ArrayRqmc | None = None
    scores: Floats | None = None
