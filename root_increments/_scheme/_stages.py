"""What a scheme is given: one step of all the lanes, and a way to evaluate f and G during it."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from .._draw._increment import Size
from .._lanes._paths import Lanes
from .._lanes._program import Program
from .._types import Floats
from ._evaluator import Evaluator
from ._noise import Noise
from ._step_law import StepLaw

# Adds the passes that bring the points y, at the times t, back into the domain.
Confiner: TypeAlias = Callable[[Program, Floats, Floats], None]


class Trial(NamedTuple):
    """A step that has been drawn, and is kept if it ends well."""

    dt: Floats
    dw: Floats  # (m, k)
    later: Floats  # the time at its end
    moved: Floats  # (d, k): the state there, which the scheme fills in


class Expected(NamedTuple):
    """The change of f during a step should move each component by about share * spread."""

    share: float
    spread: Floats  # (d, k)


class Stages(NamedTuple):
    """A scheme adds its passes to `program`."""

    program: Program
    lanes: Lanes
    evaluator: Evaluator
    law: StepLaw
    size: Size  # of the step that was drawn: uniform, a rim law, or Gaussian if it lands
    step: Trial
    confine: Confiner | None = None
    # Whether a point is sure to be in the domain if Euler's step could end there.
    reach_is_inside: bool = False
    expected: Expected | None = None  # if the step rule chose the step

    def inside(self, y: Floats, t: Floats, may_be_far: bool = False) -> Floats:
        """Keep the rows `y` in the domain, in place."""
        if self.confine and (may_be_far or not self.reach_is_inside):
            self.confine(self.program, t, y)
        return y

    def drift_at(self, y: Floats, t: Floats) -> Floats:
        return self.evaluator.add_drift(self.program, self.inside(y, t), t)

    def noise_at(self, y: Floats, t: Floats) -> Noise:
        """The result holds only until G is next evaluated."""
        return self.evaluator.add_noise(self.program, self.inside(y, t), t)
