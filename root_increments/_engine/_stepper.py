"""What the driver asks of a kind of step, and what it may add to a wave."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from .._draw._array_rqmc import ArrayRqmc
from .._geometry._conditions import reflects
from .._geometry._groups import Group
from .._lanes._paths import Lanes
from .._lanes._program import Program
from .._types import Floats, Ints
from ._recording._dates import Dates


class Extras(NamedTuple):
    floored: Ints  # (1,): counts an SDE's steps that met a jump or a pole
    dates: Dates | None = None
    rqmc: ArrayRqmc | None = None
    scores: Floats | None = None  # (3, paths): a `Score` for the flux through reflecting walls
    coarse: Ints | None = None  # (2,): counts the reactions, and those that a step was too long for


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
    # The steps between two sortings of the paths. It is over 1 if each moves a path only a little.
    steps_per_round = 1
    # If given, a time that steps must be able to cover. Those that could not are refused.
    duration: float | None = None
    # The most that a path's own delta may be, in deltas of the problem.
    delta_growth = 1.0
    # Whether results depend on a default eps or layer, and on one that the user gave.
    has_default_bias = has_given_bias = False
    # Whether the bias goes as eps**4, as long as no step meets a jump or a pole.
    has_fourth_order_bias = False
    # Whether the user has been told that the steps are short.
    has_warned = False

    @abstractmethod
    def wave(self, lanes: Lanes, extras: Extras) -> Program: ...

    @property
    @abstractmethod
    def remedy(self) -> str:
        """What would make the steps longer, or "" if no setting would."""

    def limiting_rate(self, lanes: Lanes, k: int, step: float) -> float:
        """Return the rate of the drift in lane k, if that is why its steps last `step`; or 0."""
        return 0.0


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
