"""What the driver asks of a kind of step, and what it may add to a wave."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from .._draw._array_rqmc import ArrayRqmc
from .._geometry._conditions import reflects
from .._geometry._groups import Group
from .._lanes._paths import Lanes
from .._lanes._program import Program
from .._types import Floats
from ._recording._dates import Dates


class Extras(NamedTuple):
    dates: Dates | None = None
    rqmc: ArrayRqmc | None = None
    scores: Floats | None = None  # (3, paths): a `Score` for the flux through reflecting walls


class Stepper(ABC):
    """Lines up the passes of a wave, which moves every lane by one step."""

    noise_dim: int
    # The numbers that a lane holds for each component of its state, which limit how many fit.
    values_per_component = 1
    calls_python: bool
    # Whether a block has a high fixed cost, and so should be large.
    is_slow_to_start: bool
    # Whether a path's future depends on its time, as well as on its state.
    is_timed = True
    # If given, a time that steps must be able to cover. Those that could not are refused.
    duration: float | None = None
    # The most that a path's own delta may be, in deltas of the problem.
    delta_growth = 1.0

    @abstractmethod
    def wave(self, lanes: Lanes, extras: Extras) -> Program: ...

    @property
    @abstractmethod
    def remedy(self) -> str:
        """What would make the steps longer, or "" if no setting would."""


# A path that would need more steps than this is refused.
MOST_STEPS = 1e10


def remedy_in(region: Group) -> str:
    """Name the settings of a domain that can keep steps short."""
    remedies = []
    if any(face.declares_speed for face in region.faces()):
        remedies.append("lower max_speed")
    if region.part(reflects).members:
        remedies.append("give Reflecting a larger layer")
    return ", or ".join(remedies)
