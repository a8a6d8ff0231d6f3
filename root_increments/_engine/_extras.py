"""What a solver may add to the wave of a block."""

from dataclasses import dataclass

from .._types import Floats
from ._dates import Dates
from ._sorting import Sorting


@dataclass
class Extras:
    """`scores` has three rows over the paths, for the flux through reflecting walls."""

    dates: Dates | None = None
    sorting: Sorting | None = None
    scores: Floats | None = None
